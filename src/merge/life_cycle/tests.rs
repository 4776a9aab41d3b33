use std::sync::Arc;

use super::*;
use crate::geometry::{Matrix, Pose};
use crate::merge::fixtures::{Room, is_ahead, submap};
use crate::merge::input::Inbox;
use crate::submap::{Gone, RunId};

fn fates(room: &Room, first_new: u32) -> Vec<(u32, Fate)> {
    let ageing =
        Ageing { submaps: &room.submaps, layout: room.graph.layout(), rulings: room.graph.rulings() };
    ageing.after(NodeId(first_new)).into_iter().map(|aged| (aged.node.0, aged.fate)).collect()
}

fn retire(room: &mut Room, life: &mut LifeCycle, fates: impl IntoIterator<Item = (u32, Fate)>) {
    let aged = fates.into_iter().map(|(node, fate)| Aged {
        node: NodeId(node),
        fate,
        successors: vec![NodeId(0)],
        sightings: 1,
    });
    life.retire(aged.collect(), &Inbox::default().named(), &mut room.submaps, &mut room.graph);
}

fn replaced(node: u32) -> (u32, Fate) {
    (node, Fate::Replace(Vec::new()))
}

fn ids(room: &Room) -> Vec<u32> {
    room.submaps.ids().map(|node| node.0).collect()
}

#[test]
fn of_many_views_of_one_place_the_oldest_two_and_the_newest_six_stay() {
    let room = Room::of(&[&[0.0; 12]]);
    assert_eq!(fates(&room, 11), [2, 3, 4, 5].map(replaced));
    assert_eq!(fates(&room, 12), []);
}

#[test]
fn the_pieces_of_a_saved_map_replace_no_view() {
    let mut room = Room::of(&[&[0.0; 6]]);
    for sequence in 6..18 {
        let mut piece = Arc::unwrap_or_clone(submap(1, sequence, 0.0, Pose::identity()));
        piece.keyframes[0].step_information = Some(Matrix::identity() * 1e16);
        room.add(piece.into());
    }
    assert!(room.submaps[NodeId(6)].is_saved_map && fates(&room, 0).is_empty());
}

#[test]
fn a_view_whose_last_walls_stay_hidden_is_kept_and_rests() {
    let mut room = Room::default();
    let mut fate_after = |sequences: std::ops::Range<u32>, beams: usize| {
        for sequence in sequences {
            let mut view = Arc::unwrap_or_clone(submap(1, sequence, 0.0, Pose::identity()));
            view.keyframes.iter_mut().for_each(|keyframe| keyframe.points.truncate(beams));
            room.add(view.into());
        }
        fates(&room, 0).into_iter().find(|&(node, _)| node == 2)
    };
    assert_eq!(fate_after(0..3, 360), None);
    assert_eq!(fate_after(3..13, 330), None);
    assert_eq!(fate_after(13..21, 330), Some((2, Fate::Rest)));
    assert_eq!(fate_after(21..22, 360), Some(replaced(2)));
}

#[test]
fn marginalising_ties_the_neighbours_as_well_as_they_were_through_it() {
    let mut room = Room::of(&[&[0.0], &[0.5, 1.0, 1.5], &[2.0]]);
    room.tie(0, 2, 1.0);
    room.tie(2, 4, 1.0);
    let through = [1, 3, 4].map(|to| room.graph.path_between(NodeId(0), NodeId(to)).unwrap());
    let stays = [0, 1, 3].map(|end| {
        marginalise::marginalise(NodeId(end), &Default::default(), &room.submaps, &room.graph).is_none()
    });
    let marginal =
        marginalise::marginalise(NodeId(2), &Default::default(), &room.submaps, &room.graph).unwrap();
    let ((before, after), entry) = marginal.bridge.unwrap();
    assert!(
        stays == [true; 3]
            && [marginal.hub, before, after] == [0, 1, 3].map(NodeId)
            && is_ahead(&entry.pose, 0.4)
    );
    assert_eq!(marginal.ties.len(), 3);
    for ((to, ahead), through) in [(1, 0.5), (3, 1.5), (4, 2.0)].into_iter().zip(through) {
        let tie = marginal.ties.iter().find(|tie| tie.pair() == (NodeId(0), NodeId(to))).unwrap();
        assert!(
            is_ahead(&tie.relative.pose, ahead)
                && (tie.relative.covariance - through.covariance).amax() < 1e-6
        );
    }
}

#[test]
fn a_submap_comes_back_from_each_state_with_its_id_its_pose_and_its_points() {
    let gone = || Fate::Replace(vec![Gone { centre: [3.0, 0.0, 0.0], radius: 0.5 }]);
    // The last node of a run cannot be trimmed, so it stays replaced.
    for (node, fate, left) in [(2, gone(), 5), (4, replaced(4).1, 5), (2, replaced(2).1, 2)] {
        let (mut room, mut life) = (Room::of(&[&[0.0, 0.5, 1.0, 1.5, 2.0]]), LifeCycle::default());
        let (poses, id) = (room.keyframe_poses(), SubmapId { run: RunId(1), sequence: node });
        let others = [1, 3].into_iter().filter(|_| left == 2).map(replaced);
        retire(&mut room, &mut life, others.chain([(node, fate)]));
        assert!(
            room.submaps.len() == left && room.submaps.get(NodeId(node)).is_none_or(|node| node.is_blank())
        );

        let named = Named { submaps: vec![id], tied: vec![id], ..Inbox::default().named() };
        life.restore(&named, &mut room.submaps, &mut room.graph);
        room.graph.apply(vec![crate::merge::pose_graph::Edit::Solve], &room.submaps);
        let back = &room.submaps[NodeId(node)];
        assert!(back.key.submap == id && back.is_refined() && back.keyframes()[0].points.len() == 360);
        assert_eq!(room.graph.steps().between_nodes().count(), room.submaps.len() - 1);
        for keyframe in room.submaps.iter().map(|node| node.last_keyframe()) {
            let now = room.graph.keyframes().pose(room.graph.layout(), keyframe);
            assert!(is_ahead(&poses[3 * keyframe.node.0 as usize + 2].between(&now), 0.0));
        }
        assert_eq!(life.successions.broken(|other| other == id), RunPairs::new());
    }
}

#[test]
fn a_run_that_has_ended_leaves_whole_and_its_ends_come_back_when_it_goes_on() {
    let (mut room, mut life) = (Room::of(&[&[0.0], &[0.5, 1.0, 1.5]]), LifeCycle::default());
    room.add(Arc::new(crate::submap::Submap {
        robot: "robot 2".into(),
        ..Arc::unwrap_or_clone(submap(3, 0, 2.0, Pose::identity()))
    }));
    room.tie(0, 1, 0.5);
    retire(&mut room, &mut life, [1, 2, 3].map(replaced));
    assert_eq!(ids(&room), [0, 4]);
    let named = Named { continued: [RunId(2)].into(), ..Inbox::default().named() };
    life.restore(&named, &mut room.submaps, &mut room.graph);
    assert_eq!(ids(&room), [0, 1, 3, 4]);
    assert!(room.graph.layout().share_a_map(NodeId(0), NodeId(3)) && is_ahead(&room.relative(0, 3), 1.5));
}

#[test]
fn released_points_stay_with_whoever_shares_them() {
    let mut room = Room::of(&[&[0.0]]);
    let shared = room.submaps.clone();
    retire(&mut room, &mut LifeCycle::default(), [replaced(0)]);
    assert!(room.submaps[NodeId(0)].is_blank() && room.submaps[NodeId(0)].keyframes().len() == 3);
    assert!(shared[NodeId(0)].is_refined());
}
