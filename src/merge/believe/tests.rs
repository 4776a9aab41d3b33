use super::*;
use crate::geometry::Pose;
use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::merge::fixtures::{Room, is_ahead};
use crate::merge::state::Join;

#[test]
fn only_a_loop_that_closes_its_cycle_is_admitted() {
    let mut room = Room::of(&[&[0.0, 1.0, 2.0, 3.0]]);
    let loops = vec![room.claim(0, 2, 2.01), room.claim(1, 3, 3.0)];
    assert!(admit(loops, &room.rulings, &room.layout, &mut room.evidence));
    let outcomes: Vec<_> = room.evidence.tried().iter().map(|found| found.outcome).collect();
    assert_eq!(outcomes, [Outcome::Accepted, Outcome::Rejected(Rejection::Inconsistent)]);
}

#[test]
fn the_first_graph_spreads_a_loops_error_over_the_steps() {
    let mut room = Room::of(&[&[0.0, 1.0, 2.0]]);
    room.tie(0, 2, 2.06);
    let poses = first_graph::solve(&room.evidence, &room.rulings, &room.layout);
    assert_eq!(poses[0], room.layout.poses()[0]);
    assert!(is_ahead(&poses[0].between(&poses[1]), 1.025) && is_ahead(&poses[0].between(&poses[2]), 2.05));
}

#[test]
fn a_loop_that_the_graph_cannot_meet_is_withdrawn_once_its_nodes_have_moved() {
    let mut room = Room::of(&[&[0.0, 1.0, 2.0, 3.0]]);
    room.tie(0, 2, 2.0);
    room.tie(1, 3, 2.5);
    let judge = |moved| contradicted(&[moved; 4], &room.nodes, &room.evidence, &room.rulings, &room.layout);
    assert_eq!(judge(true), [Withdrawal { pair: (1, 3), reason: Rejection::Inconsistent }]);
    assert_eq!(judge(false), []);
}

#[test]
fn a_hypothesis_needs_its_neighbours_to_agree() {
    let room = Room::of(&[&[-1.0, 0.0, 1.0], &[-0.8, 0.2, 1.2]]);
    let weighed =
        |found| weigh(found, true, room.verifier(), (&room.evidence, &Default::default()), &room.layout);
    let right = room.verifier().measure((1, 4), Pose::planar(0.2, 0.0, 0.0), 0.1, LoopOrigin::Descriptor);
    assert!(matches!(weighed(right), Weighed::Supported { agreeing, .. } if agreeing.len() >= 2));
    assert!(
        matches!(weighed(room.claim(1, 4, 2.5)), Weighed::Doubted { hypothesis, .. } if hypothesis.nats < 0.0 && !hypothesis.found.outcome.in_use())
    );
}

#[test]
fn a_long_loop_within_a_run_is_weighed_again_and_takes_its_followers_with_it() {
    for (ahead, holds) in [(0.2, true), (2.5, false)] {
        let mut room = Room::of(&[&[-1.0, 0.0, 1.0, 1.2, 0.2, -0.8], &[0.0, 1.0, 2.0]]);
        room.tie(1, 4, ahead);
        let join = Join { id: room.claim(1, 4, ahead).id, pair: (1, 4), margin: 5.0, brought: [].into() };
        assert!(revise::is_due(&join, 5, room.verifier()) && !revise::is_due(&join, 6, room.verifier()));
        let nats = revise::reweigh(&join, room.verifier(), &room.evidence, &room.layout).unwrap();
        assert_eq!(nats > 0.0, holds, "{nats}");
        let follows = |from, to| revise::follows_from(&join, &room.claim(from, to, 0.0), &room.nodes);
        assert!(follows(0, 5) && !follows(6, 8));
    }
}

#[test]
fn luck_is_nothing_where_no_other_place_fits_and_grows_with_the_map() {
    assert_eq!(rivals::best_by_luck(0, 1000), 0.0);
    assert!((rivals::best_by_luck(2, 3).exp() - 3.0).abs() < 1e-9);
    assert!((rivals::best_by_luck(2, 60).exp() - 21.0).abs() < 1e-9);
}
