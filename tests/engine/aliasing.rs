//! Two robots in different wings of a building, each through a corridor that is the other's twin.

use fleetmap::internal::sim::{Fleet, Sensor, World};
use fleetmap::*;

use crate::common::*;

/// Each corridor runs from x = 0 to 40 and opens into a hall of its own.
pub fn twin_corridors(period: f64, until: f64) -> Fleet {
    let mut world = World::new();
    for (seed, y) in [(1, 0.0), (2, 100.0)] {
        let hall = [
            [40.0, y + 1.5],
            [40.0, y + 8.0],
            [75.0, y + 8.0],
            [75.0, y - 8.0],
            [40.0, y - 8.0],
            [40.0, y - 1.5],
        ];
        world =
            cluttered(world.corridor([-30.0, y], [40.0, y], 3.0, period).walls(&hall), [42.0, 73.0], y, seed);
    }
    let builder = Fleet::builder(Dimension::Two, world).sensor(Sensor::planar().range(12.0));
    builder.route(&[[0.0, 0.0], [until, 0.0]]).route(&[[0.0, 100.0], [until, 100.0]]).build()
}

#[test]
fn corridors_alone_never_join_two_maps() {
    for period in [f64::INFINITY, 4.0] {
        let runs = runs_of(&twin_corridors(period, 26.0));
        let last = streamed(&runs, |snapshot| {
            assert!(snapshot.maps.iter().all(|map| map.runs.len() == 1), "piers every {period} m")
        });
        assert!(last.maps[1].apart_because.as_ref().unwrap().contains("too few other loops"));
    }
}

#[test]
fn false_loops_that_agree_with_each_other_do_not_join_two_maps() {
    let fleet = twin_corridors(4.0, 70.0);
    let runs = runs_of(&fleet);
    let mut engine = engine_with(&runs, &Settings::default());
    for sequence in 0..3 {
        let [from, to] = [0, 1].map(|robot| true_frame(&fleet, &runs[robot], sequence));
        let relative = Some(from.between(&(Pose::planar(0.0, -100.0, 0.0) * to)));
        engine.add_candidate(Candidate { from: runs[0][sequence].id, to: runs[1][sequence].id, relative });
    }
    let snapshot = optimised(&mut engine);
    assert_eq!(snapshot.maps.len(), 2);
    let offered: Vec<_> = snapshot.loops.iter().filter(|found| found.origin == LoopOrigin::Agent).collect();
    assert_eq!(offered.len(), 3);
    for found in offered {
        assert!(found.scores.overlap > 0.6 && !found.outcome.in_use(), "{found:?}");
    }
    assert_eq!(streamed(&runs, |_| {}).maps.len(), 2);
}

/// Nothing tells these robots apart until they reach their halls.
#[test]
fn a_merge_is_withdrawn_when_the_maps_turn_out_to_differ() {
    let mut world = World::new();
    for (seed, y) in [(1, 0.0), (2, 100.0)] {
        world = cluttered(world.room([0.0, y - 8.0], [110.0, y + 8.0]), [1.0, 35.0], y, 5);
        world = cluttered(world, [36.0, 108.0], y, seed);
    }
    let builder = Fleet::builder(Dimension::Two, world).sensor(Sensor::planar().range(10.0));
    let runs =
        runs_of(&builder.route(&[[3.0, 0.0], [105.0, 0.0]]).route(&[[3.0, 100.0], [105.0, 100.0]]).build());
    let mut joined = false;
    let last = streamed(&runs, |snapshot| joined |= snapshot.maps[0].runs.len() == 2);
    assert!(joined);
    let scores: Vec<_> = last
        .loops
        .iter()
        .map(|found| {
            (found.from.sequence, found.to.sequence, found.origin, found.outcome, found.scores.conflict)
        })
        .collect();
    assert_eq!(last.maps.len(), 2, "{scores:.2?}");
    let home = last.submap(runs[1][0].id).unwrap().1.map_from_keyframes[0];
    assert!(home.between(&runs[1][0].local_from_submap).log::<6>().norm() < 0.01);

    // The same if each update after the join gives way at once.
    let (mut engine, mut joined) = (Engine::new(&Settings::default()), false);
    for turn in 0..runs[0].len() {
        let submaps = runs.iter().filter_map(|run| run.get(turn));
        submaps.for_each(|submap| engine.add_submap(submap.clone()).unwrap());
        engine.update_until(Some(&|| joined), &mut |_| {});
        joined |= engine.snapshot().maps.len() == 1;
    }
    assert!(joined);
    assert_eq!(optimised(&mut engine).maps.len(), 2);
}
