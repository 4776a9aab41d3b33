use super::*;
use crate::geometry::Pose;
use crate::loops::{LoopOrigin, Rejection};
use crate::merge::fixtures::{Room, pair};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::Edit;

#[test]
fn a_loop_that_the_graph_cannot_meet_is_withdrawn_once_its_nodes_have_moved() {
    let mut room = Room::of(&[&[0.0, 1.0, 2.0, 3.0]]);
    room.tie(0, 2, 2.0);
    room.tie(1, 3, 2.5);
    let judge = |moved| contradicted(&room.submaps.ids().take(moved).collect(), &room.submaps, &room.graph);
    assert!(matches!(judge(4)[..], [Edit::Withdraw(ends, Rejection::Inconsistent)] if ends == pair(1, 3)));
    assert!(judge(0).is_empty());
}

#[test]
fn a_hypothesis_needs_its_neighbours_to_agree() {
    let mut room = Room::of(&[&[-1.0, 0.0, 1.0], &[-0.8, 0.2, 1.2]]);
    // The room is bare.
    room.settings.site_is_complete = true;
    let weighed = |found| weigh(found, true, room.verifier());
    let right = room.verifier().measure(pair(1, 4), Pose::planar(0.2, 0.0, 0.0), 0.1, LoopOrigin::Descriptor);
    assert!(matches!(weighed(right), Weighed::Supported { agreeing, .. } if agreeing.len() >= 2));
    assert!(
        matches!(weighed(room.claim(1, 4, 2.5)), Weighed::Doubted { hypothesis, .. } if hypothesis.evidence.unchanged < 0.0 && !hypothesis.found.outcome.in_use())
    );
}

#[test]
fn a_long_loop_within_a_run_is_weighed_again_and_takes_its_followers_with_it() {
    for (ahead, holds) in [(0.2, true), (2.5, false)] {
        let mut room = Room::of(&[&[-1.0, 0.0, 1.0, 1.2, 0.2, -0.8], &[0.0, 1.0, 2.0]]);
        room.tie(1, 4, ahead);
        let join = room.graph.findings().joins[0].clone();
        assert!(
            revise::is_due(&join, NodeId(5), &room.submaps)
                && !revise::is_due(&join, NodeId(6), &room.submaps)
        );
        assert_eq!(revise::is_disproved(&join, room.verifier()), !holds);
        let follows = |from, to| revise::follows_from(&join, &room.claim(from, to, 0.0), &room.submaps);
        assert!(follows(0, 5) && !follows(6, 8));
    }
}
