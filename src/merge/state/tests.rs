use super::*;
use crate::geometry::Pose;
use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::merge::fixtures::{Room, is_ahead, submap};
use crate::submap::{Candidate, RunId};

#[test]
fn the_inbox_drops_repeats_and_holds_a_candidate_until_its_submaps_come() {
    let ([first, second], mut inbox) =
        ([0, 1].map(|sequence| submap(1, sequence, 0.0, Pose::identity())), Inbox::default());
    inbox.add_candidate(Candidate { from: first.id, to: second.id, relative: None });
    inbox.add_submap(first.clone().into());
    inbox.add_submap(first.into());
    assert_eq!((inbox.take_submaps(|_| true).len(), inbox.take_candidates().len()), (1, 0));
    inbox.add_submap(second.into());
    assert_eq!((inbox.take_candidates().len(), inbox.take_submaps(|_| true).len()), (0, 1));
    assert_eq!((inbox.take_candidates().len(), inbox.take_candidates().len()), (1, 0));
}

#[test]
fn runs_that_arrive_in_turn_are_each_chained_by_their_own_steps() {
    let mut room = Room::default();
    for (run, sequence, x) in [(2, 0, 0.0), (1, 0, 1.0), (2, 1, 2.0), (1, 1, -0.5)] {
        room.add(submap(run, sequence, x, Pose::identity()));
    }
    assert_eq!(room.nodes.iter().map(Node::previous).collect::<Vec<_>>(), [None, None, Some(0), Some(1)]);
    assert_eq!(room.nodes.locate(7), (2, 1));
    let steps = room.evidence.steps();
    assert_eq!(
        steps.onto_keyframes(3).iter().map(|step| (step.from, step.to)).collect::<Vec<_>>(),
        [(5, 9), (9, 10), (10, 11)]
    );
    assert!(is_ahead(&steps.onto(3).unwrap().measured, -1.5) && !room.layout.share_a_map(2, 3));
}

#[test]
fn a_map_joins_in_the_older_frame_and_goes_home_when_it_splits_off() {
    let mut room = Room::of(&[&[0.0], &[1.0, 2.0]]);
    let before = room.layout.poses().to_vec();
    let shift = room.layout.join(&room.claim(0, 2, 2.0)).unwrap();
    assert_eq!((shift.moved, shift.newcomers), (vec![1, 2], vec![0]));
    assert!(room.layout.poses()[0] == before[0] && is_ahead(&room.layout.relative(0, 1), 1.0));
    room.layout.regroup([(1, 2)]);
    assert_eq!(room.layout.send_home(&room.nodes).len(), 1);
    assert!(is_ahead(&before[2].between(&room.layout.poses()[2]), 0.0));
}

#[test]
fn a_ruling_hides_a_loop_without_changing_its_verdict() {
    let mut room = Room::of(&[&[0.0], &[1.0]]);
    room.tie(0, 1, 1.0);
    let (found, apart) = (
        &room.evidence.tried()[0],
        Rulings::new(
            Orders { decisions: vec![Decision::Separate(RunId(2), RunId(1))], bans: Vec::new() },
            |_| None,
        ),
    );
    assert_eq!(
        (apart.outcome_of(found), found.outcome),
        (Outcome::Rejected(Rejection::Operator), Outcome::Accepted)
    );
    assert_eq!(room.evidence.reconnect(&apart), []);
    assert_eq!(room.evidence.reconnect(&room.rulings), [(0, 1)]);
}

#[test]
fn a_pair_has_one_loop_and_its_agent_keeps_the_credit() {
    let mut room = Room::of(&[&[0.0], &[1.0], &[2.0]]);
    room.evidence.claim((2, 0));
    [(0, 1, 1.0), (0, 2, 5.0), (0, 2, 2.0)]
        .into_iter()
        .for_each(|(from, to, ahead)| room.tie(from, to, ahead));
    room.evidence.forget(|found| found.to == 1);
    let kept = room.evidence.between(2, 0).unwrap();
    assert!(
        room.evidence.tried().len() == 1
            && kept.origin == LoopOrigin::Agent
            && is_ahead(&kept.relative.pose, 2.0)
    );
}

#[test]
fn new_keyframes_hang_on_where_their_run_was_moved() {
    let mut room = Room::of(&[&[0.0]]);
    let mut keyframes = room.keyframes();
    let moved: Vec<_> =
        keyframes.all_in_map(&room.layout).iter().map(|pose| Pose::planar(0.1, 0.2, 0.05) * *pose).collect();
    keyframes.set_all_in_map(&room.layout, &moved);
    room.add(submap(1, 1, 1.0, Pose::identity()));
    keyframes.carry_on(&room.nodes, room.evidence.steps());
    assert!(is_ahead(&moved[2].between(&keyframes.all_in_map(&room.layout)[3]), 0.4));
}

#[test]
fn released_points_stay_with_whoever_shares_them() {
    let mut room = Room::of(&[&[0.0]]);
    let shared = room.points.clone();
    room.points.release(0, Vec::new());
    assert!(room.points.is_released(0) && room.points.is_blank(0) && room.points.keyframes(0).len() == 3);
    assert!(!shared.is_released(0) && !shared.is_blank(0));
}
