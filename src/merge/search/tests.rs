use super::*;
use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::merge::fixtures::{Room, is_ahead};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::Edit;

#[test]
fn a_revisit_is_paired_with_the_closest_place_of_the_earlier_pass() {
    let room = Room::of(&[&[-2.0, -1.0, 0.0, 1.0, 2.0, -0.9]]);
    let Nearby { loops, seeds } = nearby(&[NodeId(5)], room.verifier());
    assert_eq!((loops.len(), seeds.len()), (1, 0));
    assert!(
        loops[0].from == NodeId(1) && loops[0].outcome.in_use() && is_ahead(&loops[0].relative.pose, 0.1)
    );
}

#[test]
fn a_similar_place_in_another_map_is_aligned_with_no_guess() {
    let room = Room::of(&[&[0.0], &[1.5]]);
    let seeds = similar_places(&[NodeId(1)], room.verifier());
    let trials = try_seeds(&seeds, room.verifier());
    let [(seed, Trial::Hypothesis(found))] = &trials[..] else { panic!("one hypothesis is expected") };
    assert!(
        seed.origin == LoopOrigin::Descriptor
            && found.outcome.in_use()
            && is_ahead(&found.relative.pose, 1.5)
    );
}

#[test]
fn recall_measures_a_rejected_loop_again_from_the_map_and_not_for_ever() {
    let mut room = Room::of(&[&[0.0, 1.0, 0.2]]);
    let mut wrong = room.claim(0, 2, 3.0);
    wrong.require(false, Rejection::Inconsistent);
    room.apply(Edit::Record(wrong));
    let mut recalls = Recalls::default();
    let [first, _, third] = [(); 3].map(|()| recall(&mut recalls, room.verifier()));
    assert!(first[0].outcome == Outcome::Recalled && is_ahead(&first[0].relative.pose, 0.2));
    assert!(third.is_empty());
}
