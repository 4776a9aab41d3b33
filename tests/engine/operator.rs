use fleetmap::internal::sim::Fleet;
use fleetmap::*;

use crate::aliasing::twin_corridors;
use crate::common::*;

fn ruled(engine: &mut Engine, decisions: &[Decision]) -> Snapshot {
    engine.set_decisions(decisions.to_vec());
    optimised(engine)
}

#[test]
fn rejecting_the_loops_between_two_robots_splits_their_map_until_it_is_undone() {
    let fleet = Fleet::builder(Dimension::Two, hall())
        .route(&[[3.0, 0.3], [40.0, 0.3]])
        .route(&[[45.0, -0.3], [8.0, -0.3]])
        .build();
    let mut engine = engine_with(&runs_of(&fleet), &Settings::default());
    let before = optimised(&mut engine);
    let between =
        before.loops.iter().filter(|found| found.from.run != found.to.run && found.outcome.in_use());
    let rejections: Vec<_> = between.map(|found| Decision::Reject(found.id)).collect();
    assert_eq!(ruled(&mut engine, &rejections[1..]).maps.len(), 1);

    for decisions in [&rejections[..], &[Decision::Separate(RunId(1), RunId(0))]] {
        let split = ruled(&mut engine, decisions);
        assert!(split.maps[1].apart_because.as_ref().unwrap().contains("operator"));
        assert!(error_of(&ruled(&mut engine, &[]), &fleet) < 0.01);
    }
    let mut never_met = engine_with(&runs_of(&fleet), &Settings::default());
    let apart = ruled(&mut never_met, &[Decision::Separate(RunId(1), RunId(0))]);
    assert!(apart.maps[1].apart_because.as_ref().unwrap().contains("operator"));
    let LoopReport { id, from, to, relative, .. } =
        **before.loops.iter().find(|found| Decision::Reject(found.id) == rejections[0]).unwrap();
    assert_eq!(
        ruled(&mut engine, &[&rejections[..], &[Decision::Accept { id, from, to, relative }]].concat())
            .maps
            .len(),
        1
    );
    assert_eq!(ruled(&mut engine, &rejections).maps.len(), 2);

    let without = ruled(&mut engine, &[Decision::RemoveRun(RunId(0))]);
    assert_eq!((without.maps.len(), without.maps[0].id, without.maps[0].runs.len()), (1, RunId(1), 1));
    assert!(error_of(&ruled(&mut engine, &[]), &fleet) < 0.01);
}

#[test]
fn an_operator_can_join_what_the_checks_leave_apart_and_take_it_back() {
    let runs = runs_of(&twin_corridors(4.0, 26.0));
    let mut engine = engine_with(&runs, &Settings::default());
    let apart = optimised(&mut engine);
    let doubted = apart
        .loops
        .iter()
        .find(|found| {
            found.from.run != found.to.run && found.outcome == Outcome::Rejected(Rejection::Unsupported)
        })
        .unwrap();
    let LoopReport { id, from, to, relative, .. } = **doubted;
    for decision in [
        Decision::Accept { id, from, to, relative },
        Decision::Add { from, to, relative },
        Decision::Hint { from, to, relative },
    ] {
        let joined = ruled(&mut engine, &[decision]);
        assert_eq!(joined.maps.len(), 1, "{decision:?}");
        let [a, b] = [from, to].map(|id| joined.submap(id).unwrap().1.map_from_submap);
        assert!(a.between(&b).between(&relative).log::<6>().norm() < 0.2, "{decision:?}");
        assert_eq!(ruled(&mut engine, &[]).maps.len(), 2, "{decision:?}");
    }
}
