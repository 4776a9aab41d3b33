//! Maps that were saved earlier: grids that may be bent, and whole clouds.

use std::sync::Arc;

use fleetmap::internal::geometry::{KdTree, Vector, point_of, vector_of};
use fleetmap::internal::products::{self, Atlas};
use fleetmap::internal::sim::{Fleet, World, arc, offices};
use fleetmap::internal::wire;
use fleetmap::*;

use crate::common::*;

fn laid(grids: &[FinishedGrid], change: impl FnOnce(&mut Settings)) -> Engine {
    let run = |(run, grid): (u64, &FinishedGrid)| {
        vec![Arc::new(Submap::of_grid(&format!("g{run}"), RunId(run), grid.clone()))]
    };
    let mut settings = Settings::default();
    change(&mut settings);
    let mut engine = engine_with(&Vec::from_iter((0..).zip(grids).map(run)), &settings);
    engine.optimise(&mut |_| {});
    engine
}

/// Where a point in a grid's own frame lies in its map.
fn placer(engine: &Engine, run: u64) -> impl Fn(&Vector<2>) -> Vector<2> + use<> {
    let id = SubmapId { run: RunId(run), sequence: 0 };
    let (placed, warp) = (engine.sketch().submap(id).unwrap().1.clone(), engine.archive().warp(id).cloned());
    let grid_from_own = placed.submap.grid.as_ref().unwrap().submap_from_grid.convert::<2>().inverse();
    move |own| match &warp {
        Some(warp) => warp.apply(&grid_from_own.apply(own)),
        None => placed.map_from_submap.convert::<2>().apply(own),
    }
}

/// The root mean square over spots all over the offices.
fn over_the_floor(distance: impl Fn(&Vector<2>) -> f64) -> f64 {
    let spots = (1..40).flat_map(|x| [-4.0, 0.0, 4.0].map(|y| Vector::<2>::new(f64::from(x), y)));
    (spots.map(|spot| distance(&spot).powi(2)).sum::<f64>() / 117.0).sqrt()
}

fn is_bent(engine: &Engine, run: u64) -> bool {
    engine.archive().warp(SubmapId { run: RunId(run), sequence: 0 }).is_some()
}

#[test]
fn a_bent_map_bends_onto_a_straight_one_which_stays_straight_and_the_walls_are_single() {
    let (fleet, bend) = (offices(1).build(), arc(300.0));
    let grids = [fleet.saved_grid(0, 0.05, |at| *at), fleet.saved_grid(1, 0.05, &bend)];
    let gap_of = |engine: &Engine| {
        assert_eq!(engine.sketch().maps.len(), 1);
        let [straight, bent] = [0, 1].map(|run| placer(engine, run));
        [
            over_the_floor(|at| (straight(at) - bent(&bend(at))).norm()),
            over_the_floor(|at| (straight(at) - at).norm()),
        ]
    };
    let share_off_walls = |engine: &Engine| {
        let atlas = Atlas::following(&[], &engine.sketch().maps[0], &engine.archive(), &Default::default());
        let grid = products::stitch(&products::draw_slices(&atlas));
        let centre = |cell: u32| {
            Vector::from([cell % grid.width, cell / grid.width, 0].map(|at| (f64::from(at) + 0.5) * 0.05))
        };
        let walls = (0..).zip(&grid.cells).filter(|(_, cell)| **cell == 100);
        let off: Vec<_> = walls
            .map(|(cell, _)| {
                fleet.distance_to_surface(&point_of(&grid.submap_from_grid.apply(&centre(cell))))
            })
            .collect();
        off.iter().filter(|&&metres| metres > 0.12).count() as f64 / off.len() as f64
    };
    let [free, rigid, held] =
        ["", "*", "g0"].map(|rigid| laid(&grids, |settings| settings.merge.rigid = rigid.into()));
    let unjoined = laid(&grids, |settings| settings.merge.joining = false);
    let ([gap, crooked], [rigid_gap, _], off) =
        (gap_of(&free), gap_of(&rigid), [&free, &rigid].map(share_off_walls));
    println!(
        "gap {gap:.3} m, rigid {rigid_gap:.3} m, without joining {:.3} m; the straight one moves {crooked:.3} m; off walls {off:.3?}",
        gap_of(&unjoined)[0]
    );
    assert!(
        gap < 0.04
            && gap < gap_of(&unjoined)[0]
            && rigid_gap > 0.15
            && crooked < 0.06
            && off[0] < 0.03
            && off[1] > 0.1
    );
    assert!(!is_bent(&held, 0) && is_bent(&held, 1) && !is_bent(&rigid, 1) && gap_of(&held)[0] < 0.04);

    let mut restored = Engine::new(&Settings::default());
    free.sketch().maps[0].submaps().for_each(|placed| restored.add_submap(placed.submap.clone()).unwrap());
    restored.restore(free.checkpoint());
    assert!((gap_of(&restored)[0] - gap).abs() < 1e-6);
}

#[test]
fn crops_at_right_angles_of_unlike_resolutions_and_furniture_merge_and_do_not_bend() {
    let refurnished = |world: World| {
        (0..6).fold(world, |world, at| world.block([4.0 + 6.0 * f64::from(at), -4.0], [0.7, 0.7, 1.0], 0.4))
    };
    let (fleet, later) = (offices(2).build(), offices(2).change_world(refurnished).build());
    let turned = Pose::<2>::planar(30.0, -70.0, std::f64::consts::FRAC_PI_2);
    let rows = |mut grid: FinishedGrid, from: f64| {
        let skipped = (from / grid.resolution) as u32;
        grid.cells.drain(..(skipped * grid.width) as usize);
        let submap_from_grid =
            grid.submap_from_grid * Pose::planar(0.0, f64::from(skipped) * grid.resolution, 0.0);
        FinishedGrid { height: grid.height - skipped, submap_from_grid, ..grid }
    };
    let [coarse, fine] = [0.1, 0.03].map(|resolution| later.saved_grid(1, resolution, |at| turned.apply(at)));
    let engine = laid(&[fleet.saved_grid(0, 0.05, |at| *at), rows(coarse, 12.0), rows(fine, 24.0)], |_| ());
    assert!(engine.sketch().maps.len() == 1 && !is_bent(&engine, 0) && !is_bent(&engine, 1));
    for run in [1, 2] {
        let (placer, spot) = (placer(&engine, run), Vector::<2>::new(33.0, 2.0));
        assert!((placer(&turned.apply(&spot)) - spot).norm() < 0.05);
    }
    let sketch = engine.sketch();
    assert!(
        sketch
            .loops
            .iter()
            .any(|found| found.outcome.in_use() && [found.from.run.0, found.to.run.0] == [1, 2])
    );
}

#[test]
fn bending_makes_no_other_floor_fit() {
    let grids = [3, 4, 5].map(|seed| offices(seed).build().saved_grid(0, 0.05, |at| *at));
    let mirrored = offices(3).build().saved_grid(1, 0.05, |at| Vector::<2>::new(at.x, -at.y));
    assert_eq!(laid(&[&grids[..], &[mirrored]].concat(), |_| ()).sketch().maps.len(), 4);
}

#[test]
fn a_bare_room_fits_two_ways_and_stays_apart_until_a_hint_says_which() {
    let room = Fleet::builder(Dimension::Two, World::new().room([0.0, 0.0], [14.0, 9.0])).step(1.0);
    let fleet = room.route(&[[2.0, 4.0], [12.0, 5.0]]).route(&[[2.0, 5.0], [12.0, 4.0]]).build();
    let mut engine = laid(&[0, 1].map(|robot| fleet.saved_grid(robot, 0.05, |at| *at)), |_| ());
    let sketch = engine.sketch();
    assert!(
        sketch.maps[1].apart_because.as_ref().is_some_and(|why| why.contains("places are possible")),
        "{:?}",
        sketch.maps[1].apart_because
    );
    let [from, to] = [0, 1].map(|run| SubmapId { run: RunId(run), sequence: 0 });
    engine.set_decisions(vec![Decision::Hint { from, to, relative: Pose::planar(1.0, -0.5, 0.1) }]);
    assert_eq!(optimised(&mut engine).maps.len(), 1);
    assert!(placer(&engine, 1)(&Vector::zeros()).norm() < 0.05);
}

#[test]
fn whole_clouds_with_utm_coordinates_merge_with_each_other_and_a_robot_and_lose_no_point() {
    let routes = [[3.0, 32.0], [16.0, 47.0], [10.0, 40.0]];
    let fleet = routes
        .iter()
        .fold(Fleet::builder(Dimension::Three, hall()), |fleet, &[from, to]| {
            fleet.route(&[[from, 0.0], [to, 0.0]])
        })
        .build();
    let frames = [Pose::planar(512_345.6, 5_412_345.6, 1.0), Pose::planar(-400.0, 300.0, -2.0)];
    let clouds = [0, 1].map(|robot| fleet.saved_cloud(robot, &frames[robot]));
    let sent = |submap: Submap| {
        let bytes = wire::encode(&submap, &[], Default::default()).unwrap();
        Arc::new(wire::decode(&bytes, &submap.robot).unwrap().submap)
    };
    let mut runs = [0, 1]
        .map(|index| {
            Vec::from_iter(
                clouds[index].clone().into_submaps("cloud", RunId(7 + index as u64)).into_iter().map(sent),
            )
        })
        .to_vec();
    runs.push(submaps_of(2, Dimension::Three, fleet.scans(2), &Settings::default()));
    let snapshot = merged(&runs);
    assert_eq!(snapshot.maps.len(), 1, "{:?}", snapshot.maps.last().unwrap().apart_because);
    let rows: Vec<Vec<_>> = snapshot.maps[0].runs.iter().map(|run| run.trajectory().collect()).collect();
    assert!(rows[..2].iter().all(|rows| rows.len() == 1 && rows[0].0 == Stamp(0)));
    assert!((rows[0][0].1.translation + Vector::from([512e3, 5412e3, 0.0])).norm() < 1e-3);
    let [first, second] = [0, 1].map(|index| rows[index][0].1 * frames[index]);
    for ((_, found), truth) in rows[2].iter().zip(fleet.truth(2)) {
        assert!(
            [first, second]
                .iter()
                .all(|frame| ((*frame * truth).translation - found.translation).norm() < 0.05)
        );
    }
    let atlas = Atlas::new(&snapshot.maps[0], &Default::default());
    let drawn = products::draw_all(&atlas).flat_map(|part| part.clouds).flat_map(|cloud| cloud.points);
    let drawn = KdTree::new(&Vec::from_iter(drawn.map(|point| vector_of::<3>(&point))));
    for (cloud, rows) in clouds.iter().zip(&rows) {
        let lost =
            cloud.points.iter().filter(|point| drawn.nearest(&rows[0].1.apply(point), 0.3).is_none()).count();
        assert!(100 * lost < cloud.points.len(), "{lost} of {}", cloud.points.len());
    }
}
