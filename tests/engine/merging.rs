use std::sync::Arc;

use fleetmap::internal::geometry::point_of;
use fleetmap::internal::sim::{Fleet, Sensor};
use fleetmap::*;

use crate::common::*;

#[test]
fn a_fleet_merges_the_same_way_twice_and_as_well_when_streamed() {
    let fleet = Fleet::new(Dimension::Two, 3, 1);
    let runs = runs_of(&fleet);
    let (first, second) = (merged(&runs), merged(&runs));
    assert!(error_of(&first, &fleet) < 0.01);
    assert_eq!(first.loops, second.loops);
    assert_eq!(first.maps[0].runs[2].map_from_odom, second.maps[0].runs[2].map_from_odom);

    let (mut revision, start) = (0, runs[0][0].local_from_submap);
    let last = streamed(&runs, |snapshot| {
        assert!(snapshot.revision > revision);
        revision = snapshot.revision;
        let held = snapshot.submap(runs[0][0].id).unwrap().1.map_from_keyframes[0];
        assert!(held.between(&start).log::<6>().norm() < 0.01, "the map left its oldest run's frame");
    });
    assert!(error_of(&last, &fleet) < 0.01);
}

#[test]
fn robots_that_pass_in_opposite_directions_merge_with_any_3d_sensor() {
    let narrow = Sensor::spinning().field_of_view(70.0).beams(90);
    for sensor in
        [Sensor::spinning(), Sensor::spinning().tilt(20.0), Sensor::spinning().rings(6, -15.0, 15.0), narrow]
    {
        let builder = Fleet::builder(Dimension::Three, hall()).route(&[[3.0, 0.5], [40.0, 0.5]]);
        let fleet = builder.route_with(&[[47.0, -0.5], [10.0, -0.5]], sensor.clone()).build();
        let snapshot = merged(&runs_of(&fleet));
        assert!(error_of(&snapshot, &fleet) < 0.02, "{sensor:?}");
    }
}

#[test]
fn a_tilted_robots_map_is_level() {
    let builder = Fleet::builder(Dimension::Three, hall()).sensor(Sensor::spinning().tilt(20.0));
    let snapshot = merged(&runs_of(&builder.route(&[[3.0, 0.0], [20.0, 0.0]]).build()));
    let heights: Vec<_> = snapshot.maps[0].runs[0].trajectory().map(|row| row.1.translation.z).collect();
    assert!((heights[0] - heights[heights.len() - 1]).abs() < 0.1);
}

#[test]
fn a_true_loop_that_was_rejected_is_recalled_and_a_false_one_is_not() {
    let fleet = Fleet::builder(Dimension::Two, hall())
        .route(&[[3.0, 0.3], [47.0, 0.3]])
        .route(&[[3.0, -0.3], [47.0, -0.3]])
        .build();
    let runs = runs_of(&fleet);
    let candidate = |a: usize, b: usize, relative| Candidate {
        from: runs[0][a].id,
        to: runs[1][b].id,
        relative: Some(relative),
    };
    let candidates = [candidate(1, 1, Pose::planar(2.0, 3.0, 2.0)), candidate(0, 2, Pose::identity())];
    let outcomes = |recall| {
        let mut settings = Settings::default();
        settings.merge.recall = recall;
        let mut engine = engine_with(&runs, &settings);
        candidates.into_iter().for_each(|candidate| engine.add_candidate(candidate));
        let snapshot = optimised(&mut engine);
        assert!(error_of(&snapshot, &fleet) < 0.01);
        candidates.map(|asked| {
            snapshot
                .loops
                .iter()
                .find(|found| (found.from, found.to) == (asked.from, asked.to))
                .unwrap()
                .clone()
        })
    };
    assert!(outcomes(false).iter().all(|found| !found.outcome.in_use()));
    let [true_loop, false_loop] = outcomes(true);
    assert_eq!((true_loop.outcome, true_loop.origin), (Outcome::Recalled, LoopOrigin::Agent));
    let truth = true_frame(&fleet, &runs[0], 1).between(&true_frame(&fleet, &runs[1], 1));
    assert!(true_loop.relative.between(&truth).log::<6>().norm() < 0.03);
    assert!(!false_loop.outcome.in_use());
}

#[test]
fn a_restored_engine_has_the_same_maps_and_carries_on() {
    let fleet = Fleet::new(Dimension::Two, 2, 2);
    let runs = runs_of(&fleet);
    let early: Vec<_> = runs.iter().map(|run| run[..run.len() - 2].to_vec()).collect();
    let mut engine = engine_with(&early, &Settings::default());
    let before = optimised(&mut engine);

    let mut restored = engine_with(&early, &Settings::default());
    restored.restore(serde_json::from_str(&serde_json::to_string(&engine.checkpoint()).unwrap()).unwrap());
    let after = optimised(&mut restored);
    assert!(after.revision > before.revision);
    assert_eq!(after.loops.len(), before.loops.len());
    let correction = |snapshot: &Snapshot| snapshot.run(RunId(1)).unwrap().1.map_from_odom;
    assert!(correction(&before).between(&correction(&after)).log::<6>().norm() < 1e-6);

    runs.iter().flatten().for_each(|submap| restored.add_submap(submap.clone()).unwrap());
    assert!(error_of(&optimised(&mut restored), &fleet) < 0.01);
}

#[test]
fn a_saved_grid_anchors_a_robot() {
    let fleet = Fleet::builder(Dimension::Two, hall()).route(&[[5.0, 0.0], [40.0, 0.0]]).build();
    let (width, height) = (1020, 340);
    let centre =
        |cell: u32| [(cell % width) as f32 * 0.05 - 0.475, (cell / width) as f32 * 0.05 - 8.475, 0.0];
    let mut cells = vec![-1; (width * height) as usize];
    for (scan, pose) in fleet.scans(0).iter().zip(fleet.truth(0)).step_by(5) {
        for end in scan.points.iter().map(|point| pose.apply(&fleetmap::internal::geometry::vector_of(point)))
        {
            for share in (0..=400).map(|step| f64::from(step) / 400.0) {
                let [x, y, _] = point_of(&pose.translation.lerp(&end, share));
                let cell = ((y + 8.5) / 0.05) as u32 * width + ((x + 0.5) / 0.05) as u32;
                if cells[cell as usize] < 0 {
                    cells[cell as usize] =
                        if fleet.distance_to_surface(&centre(cell)) < 0.035 { 100 } else { 0 };
                }
            }
        }
    }
    let grid = FinishedGrid {
        submap_from_grid: Pose::planar(-0.5, -8.5, 0.0),
        resolution: 0.05,
        width,
        height,
        cells,
    };
    let snapshot =
        merged(&[vec![Arc::new(Submap::of_grid("old", RunId(7), grid))], runs_of(&fleet).remove(0)]);
    assert_eq!((snapshot.maps.len(), snapshot.maps[0].id), (1, RunId(7)));
    for ((_, pose), truth) in snapshot.maps[0].runs[1].trajectory().zip(fleet.truth(0)) {
        assert!((pose.translation - truth.translation).norm() < 0.06);
    }
}

#[test]
fn bad_submaps_are_refused_and_change_nothing() {
    let fleet = Fleet::builder(Dimension::Two, hall()).route(&[[3.0, 0.0], [6.0, 0.0]]).build();
    let runs = runs_of(&fleet);
    let mut engine = engine_with(&runs, &Settings::default());
    let before = optimised(&mut engine);
    type Spoiler = fn(&mut Submap);
    let spoilers: [(Spoiler, &str); 4] = [
        (|submap| submap.dimension = Dimension::Three, "input.flatten"),
        (|submap| submap.keyframes[0].points[0][1] = f32::NAN, "not finite"),
        (|submap| submap.scans[0].keyframe = 99, "keyframe is missing"),
        (|submap| submap.keyframes.clear(), "either keyframes or a grid"),
    ];
    for (spoil, expected) in spoilers {
        let mut submap = Submap { id: SubmapId { run: RunId(9), sequence: 0 }, ..(*runs[0][0]).clone() };
        spoil(&mut submap);
        assert!(engine.add_submap(Arc::new(submap)).unwrap_err().to_string().contains(expected));
    }
    engine.add_submap(runs[0][0].clone()).unwrap();
    assert_eq!(optimised(&mut engine).revision, before.revision);
}

#[test]
fn a_search_that_keeps_giving_way_places_every_submap_at_once_and_ends_in_one_map() {
    let fleet = Fleet::new(Dimension::Two, 3, 1);
    let runs = runs_of(&fleet);
    let mut engine = engine_with(&runs, &Settings::default());
    assert!(!engine.update_until(Some(&|| true), &mut |_| {}));
    let apart = engine.snapshot();
    assert!(apart.maps.len() == 3 && !apart.optimised);
    assert_eq!(apart.maps.iter().flat_map(Map::submaps).count(), runs.iter().flatten().count());

    let asked = std::cell::Cell::new(0);
    let must_yield = || asked.replace(asked.get() + 1) > 3;
    let is_done = |_: &usize| {
        asked.set(0);
        engine.update_until(Some(&must_yield), &mut |_| {})
    };
    assert!((0..1000).find(is_done).is_some_and(|turns| turns > 1));
    assert_eq!(engine.snapshot().maps.len(), 1);
    assert!(error_of(&optimised(&mut engine), &fleet) < 0.005);
}
