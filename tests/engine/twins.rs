//! Twins, which share their structure, against one place whose contents have changed.

use std::sync::Arc;

use fleetmap::internal::graph::Estimate;
use fleetmap::internal::locate::{Check, Prior};
use fleetmap::internal::sim::{Fleet, Floor, Furnished, Sensor, World};
use fleetmap::*;

use crate::common::*;
use crate::locating::{Mapped, query};

fn visit(kind: Furnished, change: f64, seed: u64) -> Fleet {
    let Floor { world, route } = kind.floor(1, change);
    Fleet::builder(Dimension::Two, world).step(0.4).seed(seed).route(&route).build()
}

fn runs(visits: &[&Fleet]) -> Vec<Run> {
    let run = |(robot, fleet): (usize, &&Fleet)| {
        submaps_of(robot, Dimension::Two, fleet.scans(0), &Settings::default())
    };
    visits.iter().enumerate().map(run).collect()
}

#[test]
fn a_place_that_has_changed_a_little_is_joined_and_its_twin_is_only_possible() {
    for kind in [Furnished::Offices, Furnished::Racks, Furnished::Lanes, Furnished::Columns] {
        let runs = runs(&[&visit(kind, 0.0, 1), &visit(kind, 1.0, 2), &visit(kind, 0.15, 3)]);
        let snapshot = merged(&runs);
        let members: Vec<_> =
            snapshot.maps.iter().map(|map| Vec::from_iter(map.runs.iter().map(|run| run.id.0))).collect();
        assert_eq!(members, [vec![0, 2], vec![1]], "{kind:?}");
        assert!(snapshot.maps[1].apart_because.as_ref().unwrap().contains("possible"), "{kind:?}");
    }
}

#[test]
fn racks_and_lanes_are_joined_after_half_of_their_stock_has_turned_over() {
    for kind in [Furnished::Racks, Furnished::Lanes] {
        let snapshot = merged(&runs(&[&visit(kind, 0.0, 1), &visit(kind, 0.5, 2)]));
        assert_eq!(snapshot.maps.len(), 1, "{kind:?}: {:?}", snapshot.maps[1].apart_because);
    }
}

fn saved(run: u64, grid: FinishedGrid) -> Run {
    vec![Arc::new(Submap::of_grid(&format!("map-{run}"), RunId(run), grid))]
}

#[test]
fn a_saved_map_takes_a_later_run_or_map_of_its_place_and_neither_of_its_twin() {
    let grid = |run, fleet: &Fleet| saved(run, fleet.saved_grid(0, 0.05, |at| *at));
    for kind in [Furnished::Offices, Furnished::Wings] {
        let first = grid(1, &visit(kind, 0.0, 1));
        for (change, maps) in [(0.1, 1), (1.0, 2)] {
            let later = visit(kind, change, 2);
            for other in [runs(&[&later]).remove(0), grid(0, &later)] {
                assert_eq!(merged(&[first.clone(), other]).maps.len(), maps, "{kind:?}, {change}");
            }
        }
    }
}

#[test]
fn a_run_fits_a_map_whose_walls_are_blurred_to_half_a_metre() {
    let fleet = visit(Furnished::Wings, 0.0, 1);
    let sharp = fleet.saved_grid(0, 0.1, |at| *at);
    let (mut blurred, width) = (sharp.clone(), sharp.width as usize);
    for wall in (0..sharp.cells.len()).filter(|&cell| sharp.cells[cell] > 50) {
        (0..25).for_each(|near| blurred.cells[wall + near / 5 * width + near % 5 - 2 * width - 2] = 100);
    }
    let mut settings = Settings::default();
    settings.loops.site_is_complete = true;
    let snapshot = optimised(&mut engine_with(&[saved(1, blurred), runs(&[&fleet]).remove(0)], &settings));
    let [map] = &snapshot.maps[..] else { panic!("{:?}", snapshot.maps[1].apart_because) };
    let run = map.runs.iter().find(|run| run.id == RunId(0)).unwrap();
    for ((_, found), truth) in run.trajectory().zip(fleet.truth(0)) {
        assert!((found.translation - truth.translation).xy().norm() < 0.35, "{found:?} {truth:?}");
    }
}

#[test]
fn a_third_robot_that_maps_the_true_place_undoes_a_narrow_join_to_its_twin() {
    // Two halls side by side, whose west ends are bare and alike. A passage links the first one's to the second's east end.
    let hall = |world: World, y: f64| {
        let outline = [[0.0, 2.0], [0.0, 7.0], [9.0, 8.0], [62.0, 8.0], [62.0, 2.0]];
        let world = world.walls(&outline.map(|[u, v]| [u, y + v]));
        world.walls(
            &[[0.0, -1.0], [-1.0, -6.0], [14.0, -5.0], [19.0, -8.0], [62.0, -8.0], [62.0, -2.0]]
                .map(|[u, v]| [u, y + v]),
        )
    };
    let passage = cluttered(cluttered(World::new(), [-4.0, 70.0], 17.0, 1), [36.0, 60.0], 34.0, 2);
    let fleet = Fleet::builder(Dimension::Two, hall(hall(passage, 0.0), 34.0))
        .sensor(Sensor::planar().range(12.0))
        .step(0.4)
        .route(&[[22.0, 0.0], [-6.0, 0.5], [-6.0, 17.0], [15.0, 17.0]])
        .route(&[[2.0, 34.5], [58.0, 34.0]])
        .route(&[
            [22.0, 0.5],
            [-6.0, 0.5],
            [-6.0, 17.0],
            [73.0, 17.0],
            [73.0, 34.0],
            [38.0, 34.0],
            [73.0, 34.5],
            [73.0, 17.5],
            [-6.0, 17.5],
        ])
        .build();
    let (runs, mut settings) = (runs_of(&fleet), Settings::default());
    settings.loops.margin = 0.2;
    let mut engine = engine_with(&runs[..2], &settings);
    assert!(error_of(&optimised(&mut engine), &fleet) > 5.0);
    for submap in &runs[2] {
        engine.add_submap(submap.clone()).unwrap();
        engine.update(&mut |_| {});
    }
    assert!(error_of(&optimised(&mut engine), &fleet) < 0.2);
}

#[test]
fn rocks_that_are_seen_from_two_sides_have_not_moved() {
    let random = &mut fastrand::Rng::with_seed(1);
    let mut rock = |world: World, number: i32| {
        let (x, y) = (f64::from(number % 6) * 11.0, f64::from(number / 6) * 11.0);
        let mut corners = Vec::from_iter((0..7).map(|corner| {
            let ((sin, cos), radius) =
                ((f64::from(corner) * 0.9 + 0.6 * random.f64()).sin_cos(), 2.0 + 2.0 * random.f64());
            [x + radius * cos, y + radius * sin]
        }));
        corners.push(corners[0]);
        world.walls(&corners)
    };
    let fleet = Fleet::builder(Dimension::Three, (0..24).fold(World::new(), &mut rock))
        .sensor(Sensor::spinning().range(30.0))
        .step(0.8)
        .route(&[[0.0, 16.5], [55.0, 16.5]])
        .route(&[[49.5, 33.0], [49.5, 16.5], [16.5, 16.5], [16.5, 0.0]])
        .build();
    let runs =
        [0, 1].map(|robot| submaps_of(robot, Dimension::Three, fleet.scans(robot), &Settings::default()));
    let snapshot = merged(&runs);
    let [join] = &snapshot.maps[0].joins[..] else { panic!("{:?}", snapshot.maps[1].apart_because) };
    assert!(join.margin > 7.0, "{}", join.margin);
}

#[test]
fn a_hint_or_a_complete_site_joins_a_place_whose_contents_have_all_changed() {
    let visits = [visit(Furnished::Offices, 0.0, 1), visit(Furnished::Offices, 1.0, 2)];
    let runs = runs(&visits.each_ref());
    let mut hinted = engine_with(&runs, &Settings::default());
    hinted.set_decisions(vec![Decision::Hint {
        from: runs[0][0].id,
        to: runs[1][0].id,
        relative: Pose::planar(0.5, 0.3, 0.1),
    }]);
    let mut settings = Settings::default();
    settings.loops.site_is_complete = true;
    for snapshot in [optimised(&mut hinted), optimised(&mut engine_with(&runs, &settings))] {
        let [map] = &snapshot.maps[..] else { panic!("{:?}", snapshot.maps[1].apart_because) };
        let rows = |run: &PlacedRun| (0, run.trajectory().map(|row| row.1).collect::<Vec<_>>());
        assert!(visits[0].error(map.runs.iter().map(rows)).worst < 0.1);
    }
}

#[test]
fn among_restocked_racks_a_robot_is_placed_by_a_prior_and_then_keeps_its_pose() {
    let (mapped, later) = (Mapped::of(&visit(Furnished::Racks, 0.0, 1)), visit(Furnished::Racks, 1.0, 2));
    let mut by_luck = 0;
    for (index, truth) in later.truth(0).iter().enumerate().skip(20).step_by(30) {
        for count in [1, 19] {
            let error = mapped.error(&mapped.locate(&query(&later, 0, index, count), &[]), truth);
            assert!(!error.is_ok_and(|error| error > 0.15), "{index}, {count}: {error:?}");
            by_luck += usize::from(error.is_ok());
        }
        let (scan, pose) = (query(&later, 0, index, 1), mapped.map_from_world * *truth);
        let prior =
            Prior { map_from_query: pose * Pose::planar(0.1, 0.1, 0.02), sigma: 0.25, has_height: false };
        let error = mapped.error(&mapped.locate(&scan, &[prior]), truth);
        assert!(error.is_ok_and(|error| error < 0.15), "{index}: {error:?}");
        let check = mapped.localisation_map.localisation_map.check(&scan[0], &Estimate::certain(pose));
        assert!(matches!(check, Check::Agrees(_)), "{index}: {check:?}");
    }
    // New stock may happen to stand much as the old did.
    assert!(by_luck <= 1, "{by_luck}");
}

/// A robot drives along a floor into the lift at its end, waits there, and drives back along the floor with this furniture.
fn ride(seconds: usize, furniture: u64) -> Run {
    let floor = |seed| {
        let car = [
            [0.0, 8.0],
            [0.0, 1.0],
            [-2.0, 1.0],
            [-2.0, -1.0],
            [0.0, -1.0],
            [0.0, -8.0],
            [30.0, -8.0],
            [30.0, 8.0],
            [0.0, 8.0],
        ];
        cluttered(World::new().walls(&car), [2.0, 28.0], 0.0, seed)
    };
    let route = [[26.0, 0.0], [-1.0, 0.0]];
    let sensor = fleetmap::internal::sim::Sensor::planar().field_of_view(360.0);
    let drive = |world| {
        Fleet::builder(Dimension::Two, world).sensor(sensor.clone()).drift(0.0).route(&route).build().scans(0)
    };
    let shut = drive(floor(1).wall([0.0, -1.0], [0.0, 1.0])).pop().unwrap();
    let mut scans = drive(floor(1));
    scans.extend(std::iter::repeat_n(shut, 5 * seconds).chain(drive(floor(furniture)).into_iter().rev()));
    scans
        .iter_mut()
        .enumerate()
        .for_each(|(index, scan)| scan.stamp = Stamp::from_seconds(0.2 * index as f64));
    submaps_of(0, Dimension::Two, scans, &Settings::default())
}

#[test]
fn a_ride_in_a_lift_is_an_unknown_step_and_the_same_floor_is_found_again() {
    for (seconds, furniture, maps, joins) in [(10, 2, 2, 0), (10, 1, 1, 1), (1, 1, 1, 0)] {
        let snapshot = merged(&[ride(seconds, furniture)]);
        assert_eq!(
            (snapshot.maps.len(), snapshot.maps[0].joins.len()),
            (maps, joins),
            "{seconds} s, {furniture}"
        );
    }
}
