//! An engine whose input keeps coming.

use fleetmap::internal::merge::Scope;
use fleetmap::internal::sim::Fleet;
use fleetmap::*;

use crate::common::*;

fn corrections(snapshot: &Snapshot) -> Vec<Pose<3>> {
    snapshot.maps.iter().flat_map(|map| &map.runs).map(|run| run.map_from_odom).collect()
}

#[test]
fn a_new_submap_moves_only_its_neighbourhood() {
    let fleet = Fleet::new(Dimension::Two, 25, 1);
    let mut runs = runs_of(&fleet);
    let late = runs[24].split_off(5);
    let mut engine = engine_with(&runs, &Settings::default());
    engine.update(&mut |_| {});
    let (mut before, mut moved_at_all) = (engine.snapshot(), 0);
    for submap in late {
        engine.add_submap(submap).unwrap();
        engine.update(&mut |_| {});
        let after = engine.snapshot();
        let has_moved = |old: &&PlacedSubmap| {
            after.submap(old.submap.id).unwrap().1.map_from_submap != old.map_from_submap
        };
        let (moved, all) =
            (before.maps[0].submaps().filter(has_moved).count(), before.maps[0].submaps().count());
        assert!(2 * moved <= all, "{moved} of {all}");
        (before, moved_at_all) = (after, moved_at_all + moved);
    }
    assert!(moved_at_all > 0 && error_of(&before, &fleet) < 0.05);
}

#[test]
fn updates_go_on_while_a_pass_runs_and_a_dropped_pass_loses_nothing() {
    let fleet = Fleet::new(Dimension::Two, 2, 2);
    let runs = runs_of(&fleet);
    let early: Vec<_> = runs.iter().map(|run| run[..run.len() - 2].to_vec()).collect();
    let [mut overtaken, mut dropped, mut plain] = [(); 3].map(|()| engine_with(&early, &Settings::default()));

    dropped.update(&mut |_| {});
    drop(dropped.begin_pass(Scope::Changes).unwrap());
    let first = optimised(&mut plain);
    assert_eq!(corrections(&optimised(&mut dropped)), corrections(&first));
    assert!(first.optimised && plain.begin_pass(Scope::Site).is_none());

    overtaken.update(&mut |_| {});
    let mut pass = overtaken.begin_pass(Scope::Site).unwrap();
    for engine in [&mut overtaken, &mut plain] {
        runs.iter().flatten().for_each(|submap| engine.add_submap(submap.clone()).unwrap());
        engine.update(&mut |_| {});
    }
    pass.run(&mut |_| {});
    overtaken.end_pass(pass);
    // It is as if the pass had ended before the new submaps came.
    let (late, in_order) = (overtaken.snapshot(), plain.snapshot());
    assert!(!late.optimised);
    for (late, in_order) in corrections(&late).iter().zip(corrections(&in_order)) {
        assert!(late.between(&in_order).log::<6>().norm() < 1e-9);
    }
    assert!(error_of(&optimised(&mut overtaken), &fleet) < 0.01);
}

#[test]
fn a_pass_that_nobody_awaits_any_more_stops_and_does_not_count() {
    let mut engine = engine_with(
        &runs_of(&Fleet::warehouse(Dimension::Two, 2, 1).scan_limit(100).build()),
        &Settings::default(),
    );
    engine.update(&mut |_| {});
    for is_awaited in [false, true] {
        let (mut pass, mut stages) = (engine.begin_pass(Scope::Changes).unwrap(), Vec::new());
        let _claim = Some(pass.claim()).filter(|_| is_awaited);
        pass.run(&mut |stage| stages.push(stage));
        assert_eq!([stages.contains(&Stage::Joining), engine.end_pass(pass)], [is_awaited; 2]);
    }
}
