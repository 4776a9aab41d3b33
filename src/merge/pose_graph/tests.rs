use super::*;
use crate::geometry::Pose;
use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::merge::fixtures::{Room, is_ahead, pair, submap};
use crate::merge::ids::NodeId;
use crate::merge::input::{Decision, Orders};
use crate::submap::RunId;

#[test]
fn runs_that_arrive_in_turn_are_each_chained_by_their_own_steps() {
    let mut room = Room::default();
    for (run, sequence, x) in [(2, 0, 0.0), (1, 0, 1.0), (2, 1, 2.0), (1, 1, -0.5)] {
        room.add(submap(run, sequence, x, Pose::identity()));
    }
    let previous = room.submaps.iter().map(|node| Some(node.previous?.0));
    assert_eq!(Vec::from_iter(previous), [None, None, Some(0), Some(1)]);
    let (steps, last) = (room.graph.steps(), NodeId(3));
    let starts = steps.onto_keyframes(last).iter().map(|step| (step.from.node.0, step.from.index));
    assert_eq!(Vec::from_iter(starts), [(1, 2), (3, 0), (3, 1)]);
    assert!(
        is_ahead(&steps.onto(last).unwrap().measured, -1.5)
            && !room.graph.layout().share_a_map(NodeId(2), last)
    );
}

#[test]
fn a_map_joins_in_the_older_frame_and_goes_home_when_it_splits_off() {
    let mut room = Room::of(&[&[0.0], &[1.0, 2.0]]);
    let before = room.graph.layout().poses();
    room.tie(0, 2, 2.0);
    assert!(room.graph.layout().poses()[0] == before[0] && is_ahead(&room.relative(0, 1), 1.0));
    let MapChanges { split, shifts } = room.graph.apply(vec![Edit::Retract(pair(0, 2))], &room.submaps);
    assert!(split.len() == 2 && split[&NodeId(2)] == NodeId(1));
    assert!(matches!(&shifts[..], [shift] if shift.moved == [NodeId(1), NodeId(2)]));
    assert!(is_ahead(&before[2].between(&room.graph.layout().poses()[2]), 0.0));
    assert!(room.graph.findings().joins.is_empty());
}

#[test]
fn only_a_loop_that_closes_its_cycle_is_admitted() {
    let mut room = Room::of(&[&[0.0, 1.0, 2.0, 3.0]]);
    room.apply(Edit::Admit(vec![room.claim(0, 2, 2.01), room.claim(1, 3, 3.0)]));
    let outcomes: Vec<_> = room.graph.tried().map(|found| found.outcome).collect();
    assert_eq!(outcomes, [Outcome::Accepted, Outcome::Rejected(Rejection::Inconsistent)]);
}

#[test]
fn settling_spreads_a_loops_error_over_the_steps() {
    let mut room = Room::of(&[&[0.0, 1.0, 2.0]]);
    let root = room.graph.layout().pose(NodeId(0));
    room.tie(0, 2, 2.06);
    assert!(!room.graph.is_settled() && room.graph.settle().len() == 3 && room.graph.is_settled());
    assert_eq!(room.graph.layout().pose(NodeId(0)), root);
    assert!(is_ahead(&room.relative(0, 1), 1.025) && is_ahead(&room.relative(0, 2), 2.05));
}

#[test]
fn a_ruling_hides_a_loop_without_changing_its_verdict() {
    let mut room = Room::of(&[&[0.0], &[1.0]]);
    room.tie(0, 1, 1.0);
    for (decisions, maps) in [(vec![Decision::Separate(RunId(2), RunId(1))], 2), (Vec::new(), 1)] {
        room.apply(Edit::Rule(Rulings::new(Orders { decisions, bans: Vec::new() }, |_| None)));
        assert_eq!(room.graph.layout().roots().count(), maps);
        assert!(room.graph.tried().all(|found| found.outcome == Outcome::Accepted));
    }
    assert!(is_ahead(&room.relative(0, 1), 1.0));
}

#[test]
fn a_pair_has_one_loop_and_its_agent_keeps_the_credit() {
    let mut room = Room::of(&[&[0.0], &[1.0], &[2.0]]);
    room.apply(Edit::Claim(pair(2, 0)));
    [(0, 1, 1.0), (0, 2, 5.0), (0, 2, 2.0)]
        .into_iter()
        .for_each(|(from, to, ahead)| room.tie(from, to, ahead));
    room.apply(Edit::Forget([pair(0, 1)].into_iter().collect()));
    let kept = room.graph.between(NodeId(2), NodeId(0)).unwrap();
    assert!(
        room.graph.tried().count() == 1
            && kept.origin == LoopOrigin::Agent
            && is_ahead(&kept.relative.pose, 2.0)
    );
}

#[test]
fn new_keyframes_hang_on_where_a_pass_moved_their_run() {
    let mut room = Room::of(&[&[0.0]]);
    let mut refined = room.graph.keyframes().clone();
    let moved: Vec<_> =
        room.keyframe_poses().iter().map(|pose| Pose::planar(0.1, 0.2, 0.05) * *pose).collect();
    refined.set_all_in_map(room.graph.layout(), &moved);
    room.add(submap(1, 1, 1.0, Pose::identity()));
    room.graph.take_refined(&refined, NodeId(1), &room.submaps);
    assert!(is_ahead(&moved[2].between(&room.keyframe_poses()[3]), 0.4));
}
