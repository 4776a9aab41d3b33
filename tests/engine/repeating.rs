//! Sites that repeat: no map is ever wrong, and robots that stay apart are told why.

use fleetmap::internal::sim::{Fleet, Repeating, Sensor, World};
use fleetmap::*;

use crate::common::*;

/// The largest error of any pose in any map, each map aligned on its own.
fn worst_error(snapshot: &Snapshot, fleet: &Fleet) -> f64 {
    let rows = |run: &PlacedRun| (run.id.0 as usize, run.trajectory().map(|row| row.1).collect::<Vec<_>>());
    snapshot.maps.iter().map(|map| fleet.error(map.runs.iter().map(rows)).worst).fold(0.0, f64::max)
}

#[test]
fn no_map_is_wrong_at_any_moment() {
    let mut joins = 0;
    for (seed, kind) in (0..).zip(Repeating::ALL) {
        let fleet = kind.fleet(3, seed);
        let runs = runs_of(&fleet);
        let check = |snapshot: &Snapshot| assert!(worst_error(snapshot, &fleet) < 1.0, "{kind:?}");
        for snapshot in [merged(&runs), streamed(&runs, check)] {
            check(&snapshot);
            joins += 3 - snapshot.maps.len();
        }
    }
    assert!(joins >= 16, "{joins} of 24");
}

/// A colonnade with no end in sight. The first robot drives all of it, and the second a part.
fn colonnade() -> Fleet {
    let world = World::new().corridor([-40.0, 0.0], [120.0, 0.0], 3.0, 4.0);
    Fleet::builder(Dimension::Two, world)
        .route(&[[0.0, 0.0], [70.0, 0.0]])
        .route(&[[20.0, 0.2], [45.0, 0.2]])
        .build()
}

#[test]
fn a_robot_that_fits_many_places_is_told_so_also_after_a_restart() {
    let runs = runs_of(&colonnade());
    let mut engine = engine_with(&runs, &Settings::default());
    let why = optimised(&mut engine).maps[1].apart_because.clone().unwrap();
    assert!(why.contains("places are possible"), "{why}");
    let rivals = engine.sketch().maps[1].rivals.clone();
    assert!(rivals.len() > 2 && rivals.iter().all(|rival| rival.nats < 5.0));

    let mut restarted = engine_with(&runs, &Settings::default());
    restarted.restore(engine.checkpoint());
    assert_eq!(restarted.snapshot().maps[1].apart_because, Some(why));
}

#[test]
fn a_hint_moves_a_robot_that_was_merged_wrongly_also_after_a_separation() {
    let fleet = colonnade();
    let runs = runs_of(&fleet);
    let (from, to) = (runs[0][3].id, runs[1][1].id);
    let right = true_frame(&fleet, &runs[0], 3).between(&true_frame(&fleet, &runs[1], 1));
    let hint = |ahead: f64| Decision::Hint { from, to, relative: Pose::planar(ahead, 0.0, 0.0) * right };
    for between in [vec![], vec![Decision::Separate(RunId(0), RunId(1))]] {
        let (mut engine, mut decisions) = (engine_with(&runs, &Settings::default()), Vec::new());
        let mut decide = |more: &[Decision]| {
            decisions.extend(more);
            engine.set_decisions(decisions.clone());
            optimised(&mut engine)
        };
        assert!(error_of(&decide(&[hint(4.3)]), &fleet) > 1.0);
        assert_eq!(decide(&between).maps.len(), 1 + between.len());
        assert!(error_of(&decide(&[hint(0.7)]), &fleet) < 0.05);
    }
}

#[test]
fn a_rejected_merge_does_not_return_through_other_loops() {
    let fleet = Fleet::builder(Dimension::Two, hall())
        .route(&[[3.0, 0.3], [46.0, 0.3]])
        .route(&[[3.0, -0.3], [46.0, -0.3]])
        .build();
    let runs = runs_of(&fleet);
    let mut engine = engine_with(&[runs[0].clone(), runs[1][..2].to_vec()], &Settings::default());
    let joined = optimised(&mut engine);
    assert!(joined.maps[0].joins[0].margin > 5.0);
    let between =
        joined.loops.iter().filter(|found| found.from.run != found.to.run && found.outcome.in_use());
    engine.set_decisions(between.map(|found| Decision::Reject(found.id)).collect());
    runs[1][2..].iter().for_each(|submap| engine.add_submap(submap.clone()).unwrap());
    assert_eq!(optimised(&mut engine).maps.len(), 2);
    assert!(engine.sketch().maps.iter().all(|map| map.joins.is_empty()));
}

/// Two cluttered halls, and a colonnade between them. All robots drive all of it, but the last is moved on by two piers
/// half-way, which neither its odometry nor its scans can show.
fn with_a_wrong_step(robots: usize) -> Vec<Run> {
    let world = World::new().corridor([30.0, 0.0], [70.0, 0.0], 3.0, 4.0);
    let world = cluttered(cluttered(world, [0.0, 29.0], 0.0, 1), [71.0, 100.0], 0.0, 2);
    let fleet = Fleet::builder(Dimension::Two, world).sensor(Sensor::planar().range(10.0));
    let fleet = (0..robots).fold(fleet, |fleet, _| fleet.route(&[[2.0, 0.0], [98.0, 0.0]])).build();
    let (mut scans, truth) = (fleet.scans(robots - 1), fleet.truth(robots - 1));
    let [gone, back] = [46.0, 54.0].map(|x| truth.iter().position(|pose| pose.translation.x >= x).unwrap());
    let stitch = scans[gone].odom_from_sensor.unwrap() * scans[back].odom_from_sensor.unwrap().inverse();
    for index in gone..scans.len() - (back - gone) {
        let later = scans[index + back - gone].clone();
        (scans[index].points, scans[index].odom_from_sensor) =
            (later.points, later.odom_from_sensor.map(|pose| stitch * pose));
    }
    scans.truncate(scans.len() - (back - gone));
    let all = (0..robots - 1).map(|robot| fleet.scans(robot)).chain([scans]).enumerate();
    all.map(|(robot, scans)| submaps_of(robot, Dimension::Two, scans, &Settings::default())).collect()
}

/// Merged at once, the same after a restart, and as they drive.
fn three_ways(runs: &[Run]) -> [Snapshot; 3] {
    let [mut engine, mut restarted] = [(); 2].map(|()| engine_with(runs, &Settings::default()));
    let whole = optimised(&mut engine);
    restarted.restore(engine.checkpoint());
    [whole, optimised(&mut restarted), streamed(runs, |_| {})]
}

/// From a run's first scan to its last, if one map has both.
fn length_of(run: &Run, snapshot: &Snapshot) -> Option<f64> {
    let [first, last] = [&run[0], &run[run.len() - 1]].map(|submap| snapshot.submap(submap.id).unwrap());
    let ends = [first.1.map_from_keyframes[0], *last.1.map_from_keyframes.last().unwrap()];
    (first.0.id == last.0.id).then(|| ends[0].between(&ends[1]).translation.norm())
}

#[test]
fn a_step_that_loops_on_both_sides_disprove_is_cut() {
    let runs = with_a_wrong_step(3);
    // As they drive, the wrong robot is there first, and each of the others stands against it alone.
    for (snapshot, must_be_whole) in three_ways(&runs).iter().zip([true, true, false]) {
        assert!(snapshot.notes.iter().any(|note| note.contains("path of r2 is cut")), "{:?}", snapshot.notes);
        for length in runs.iter().map(|run| length_of(run, snapshot)) {
            assert!(length.map_or(!must_be_whole, |length| (length - 96.0).abs() < 0.7), "{length:?}");
        }
    }
}

#[test]
fn where_one_robots_steps_stand_against_anothers_neither_is_believed() {
    let runs = with_a_wrong_step(2);
    for snapshot in three_ways(&runs) {
        // Each side of the wrong step may fit as well as the other, and then the runs are never joined.
        let are_apart = snapshot.maps.iter().all(|map| map.runs.len() == 1);
        assert!(are_apart || runs.iter().all(|run| length_of(run, &snapshot).is_none()));
    }
}

/// Two halls that differ in a few cabinets. One robot drives the first. The other leaves it early and drives all of the
/// second, so the two have a short overlap in truth and a long one between the twins.
#[test]
fn a_short_overlap_where_nothing_differs_stops_a_long_one_with_a_twin() {
    let floor = |world: World, y: f64, cabinets: [f64; 2]| {
        let world = cluttered(world, [1.0, 48.0], y, 1);
        cabinets.iter().fold(world, |world, &x| world.block([x, y + 1.5], [0.9, 0.5, 2.0], 0.0))
    };
    let world = floor(floor(World::new(), 0.0, [9.0, 30.0]), 30.0, [17.0, 38.0]);
    let world = cluttered(world, [-12.0, -3.0], 15.0, 3)
        .wall([-2.0, 9.0], [50.0, 9.0])
        .wall([-2.0, 39.0], [50.0, 39.0]);
    let fleet = Fleet::builder(Dimension::Two, world.wall([-16.0, -5.0], [-16.0, 35.0]))
        .sensor(Sensor::planar().range(15.0))
        .route(&[[2.0, 0.0], [46.0, 0.0]])
        .route(&[[18.0, 0.2], [-14.0, 0.2], [-14.0, 30.0], [46.0, 30.0]])
        .build();
    let snapshot = merged(&runs_of(&fleet));
    assert!(worst_error(&snapshot, &fleet) < 1.0);
    let why = snapshot.maps[1].apart_because.as_ref().unwrap();
    assert!(why.contains("2 places are possible"), "{why}");
}
