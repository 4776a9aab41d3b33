//! Joins and decisions that are taken back leave nothing behind.

use std::sync::Arc;

use fleetmap::internal::merge::Scope;
use fleetmap::internal::sim::{Fleet, Sensor, World};
use fleetmap::*;

use crate::common::*;
use crate::living::laps;

/// A few laps, and many of another robot.
fn lapped_by_another() -> (Vec<Run>, Engine) {
    let mut runs = runs_of(&laps(2, 12));
    runs[0].truncate(6);
    let mut engine = engine_with(&runs, &Settings::default());
    engine.update(&mut |_| {});
    (runs, engine)
}

/// Parts the two robots as a withdrawn join does, with no new merge.
fn part(engine: &mut Engine) {
    let mut decisions = Vec::new();
    while engine.sketch().maps.len() == 1 {
        let loops = engine.sketch().loops;
        let between = loops.iter().filter(|found| found.from.run != found.to.run && found.outcome.in_use());
        decisions.extend(between.map(|found| Decision::Reject(found.id)));
        engine.set_decisions(decisions.clone());
        engine.update_until(None, &mut |_| {});
    }
}

fn is_whole(engine: &Engine, run: &Run) -> bool {
    run.iter().all(|submap| engine.archive().is_whole(submap.id))
}

#[test]
fn a_join_that_is_withdrawn_during_a_pass_retires_nothing_of_the_other_map() {
    let (runs, mut engine) = lapped_by_another();
    let mut pass = engine.begin_pass(Scope::Site).unwrap();
    pass.run(&mut |_| {});
    part(&mut engine);
    assert!(engine.end_pass(pass) && !engine.is_stale());
    assert!(is_whole(&engine, &runs[0]) && !is_whole(&engine, &runs[1]));
}

#[test]
fn a_join_that_is_withdrawn_later_gives_back_what_it_had_replaced() {
    let (runs, mut engine) = lapped_by_another();
    engine.optimise(&mut |_| {});
    assert!(!is_whole(&engine, &runs[0]));
    part(&mut engine);
    assert!(engine.is_stale());
    let mut restored = engine_with(&runs, &Settings::default());
    restored.restore(serde_json::from_str(&serde_json::to_string(&engine.checkpoint()).unwrap()).unwrap());
    assert!(restored.is_stale());
    let revision = engine.sketch().revision;
    let parted = optimised(&mut engine);
    assert!(parted.maps.len() == 2 && parted.revision > revision && is_whole(&engine, &runs[0]));
}

/// Three robots in a colonnade. The last two have met, and fit many places along the first one's path.
#[test]
fn undoing_a_hint_or_rejecting_its_loop_takes_back_all_that_followed_from_it() {
    let world = World::new().corridor([-40.0, 0.0], [120.0, 0.0], 3.0, 4.0);
    let fleet = Fleet::builder(Dimension::Two, world).route(&[[0.0, 0.0], [70.0, 0.0]]);
    let fleet = fleet.route(&[[10.0, -0.2], [60.0, -0.2]]).route(&[[20.0, 0.2], [45.0, 0.2]]).build();
    let runs = runs_of(&fleet);
    let hint = |robot: usize, off: f64| {
        let right = true_frame(&fleet, &runs[0], 3).between(&true_frame(&fleet, &runs[robot], 1));
        Decision::Hint {
            from: runs[0][3].id,
            to: runs[robot][1].id,
            relative: Pose::planar(off, 0.0, 0.0) * right,
        }
    };
    let mut engine = engine_with(&runs, &Settings::default());
    for (decisions, maps) in
        [(vec![hint(1, 0.0)], 2), (vec![hint(1, 0.0), hint(2, 4.0)], 1), (vec![hint(1, 0.0)], 2)]
    {
        engine.set_decisions(decisions);
        assert_eq!(optimised(&mut engine).maps.len(), maps);
    }
    let mut decisions = vec![hint(1, 0.0), hint(2, 4.0)];
    engine.set_decisions(decisions.clone());
    let loops = optimised(&mut engine).loops;
    let hinted = loops.iter().find(|found| found.origin == LoopOrigin::Operator && found.to.run == RunId(2));
    decisions.push(Decision::Reject(hinted.unwrap().id));
    engine.set_decisions(decisions);
    assert_eq!(optimised(&mut engine).maps.len(), 2);
}

/// Two aisles that begin alike. Farther on, one is twice as wide.
#[test]
fn a_hint_that_the_evidence_opposes_joins_nothing_and_a_note_says_so() {
    let aisle = |robot: u64| {
        let first = World::new().corridor([-20.0, 0.0], [28.0, 0.0], 3.0, 4.0);
        Fleet::builder(
            Dimension::Two,
            first.corridor([28.0, 0.0], [80.0, 0.0], 3.0 + 3.0 * robot as f64, 4.0),
        )
        .sensor(Sensor::planar().range(10.0))
        .route(&[[0.0, 0.0], [60.0, 0.0]])
        .build()
    };
    let runs = [0, 1]
        .map(|robot| submaps_of(robot, Dimension::Two, aisle(robot as u64).scans(0), &Settings::default()));
    let [from, to]: [&Arc<Submap>; 2] = [&runs[0][2], &runs[1][2]];
    let relative = true_frame(&aisle(0), &runs[0], 2)
        .between(&aisle(1).truth(0)[runs[1][..2].iter().map(|submap| submap.scans.len()).sum::<usize>()]);
    let mut engine = engine_with(&runs, &Settings::default());
    engine.set_decisions(vec![Decision::Hint { from: from.id, to: to.id, relative }]);
    let snapshot = optimised(&mut engine);
    assert_eq!(snapshot.maps.len(), 2);
    assert_eq!(snapshot.notes, ["A hint for r1 is not followed: walls stand in the other's free space."]);
    let hinted = snapshot.loops.iter().find(|found| found.origin == LoopOrigin::Operator).unwrap();
    assert!(
        hinted.scores.conflict < Settings::default().loops.max_conflict,
        "its own two places do not tell"
    );
}

#[test]
fn a_hinted_run_in_a_long_backlog_waits_for_its_hint() {
    let fleet = laps(3, 40);
    let runs = runs_of(&fleet);
    let (first, last) = (runs[0].len() / 2, runs[2].len() - 1);
    let relative = true_frame(&fleet, &runs[0], first).between(&true_frame(&fleet, &runs[2], last));
    let hint = Decision::Hint { from: runs[0][first].id, to: runs[2][last].id, relative };
    let mut engine = engine_with(&runs, &Settings::default());
    engine.set_decisions(vec![hint]);
    let snapshot = optimised(&mut engine);
    assert!(error_of(&snapshot, &fleet) < 0.01 && snapshot.notes.is_empty());
    let joins = &snapshot.maps[0].joins;
    assert!(joins.iter().any(|join| join.ends == [runs[0][first].id, runs[2][last].id]), "{joins:?}");
}
