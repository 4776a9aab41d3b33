use super::*;
use crate::geometry::Pose;
use crate::merge::fixtures::{Room, is_ahead};
use crate::merge::ids::NodeId;
use crate::merge::submaps::Life;
use crate::settings::JoiningField;

/// Two runs through the same spots, tied by a loop that is 3 cm too long. Their middle keyframes are 1 and 7.
fn slightly_off() -> Room {
    let mut room = Room::of(&[&[0.0, 1.0], &[0.1, 1.1]]);
    let mut loose = room.claim(0, 2, 0.13);
    loose.relative.covariance *= 100.0;
    room.adopt(loose);
    room
}

#[test]
fn a_window_corrects_its_loop_and_is_adjusted_only_once() {
    let room = slightly_off();
    let (basis, poses) = (room.basis(), room.keyframe_poses());
    let first = adjust_windows(&basis, &Adjustments::default(), poses.clone());
    let solved = LastGraph::new(&basis, &first.adjustments, &room.submaps.ids().collect())
        .solve(&basis, poses.clone())
        .unwrap();
    assert!(!is_ahead(&poses[1].between(&poses[7]), 0.1) && is_ahead(&solved[1].between(&solved[7]), 0.1));
    assert!(
        !first.touched.is_empty() && adjust_windows(&basis, &first.adjustments, poses).touched.is_empty()
    );
}

#[test]
fn the_last_graph_moves_only_free_nodes() {
    let room = Room::of(&[&[0.0, 1.0, 2.0]]);
    let (basis, mut poses) = (room.basis(), room.keyframe_poses());
    poses[6..].iter_mut().for_each(|pose| pose.translation.x += 0.08);
    let graph = LastGraph::new(&basis, &Adjustments::default(), &[NodeId(1)].into_iter().collect());
    let solved = graph.solve(&basis, poses.clone()).unwrap();
    assert!(solved[..3] == poses[..3] && solved[6..] == poses[6..]);
    assert!(is_ahead(&poses[4].between(&solved[4]), 0.04));
}

#[test]
fn joining_alone_corrects_the_loop_too() {
    let room = slightly_off();
    let (basis, free) = (room.basis(), room.submaps.ids().collect());
    let graph = LastGraph::new(&basis, &Adjustments::default(), &free);
    let mut joined = room.graph.keyframes().clone();
    join_submaps(
        &basis,
        &graph,
        &Bodies::of(&[], &free),
        JoiningField::Tsdf,
        &mut Grids::default(),
        &mut joined,
    );
    let poses = joined.all_in_map(room.graph.layout());
    assert!(is_ahead(&poses[1].between(&poses[7]), 0.1));
}

#[test]
fn a_resting_node_keeps_its_points_and_is_in_no_window() {
    let mut room = slightly_off();
    let poses = room.keyframe_poses();
    let is_adjusted = |room: &Room| {
        adjust_windows(&room.basis(), &Adjustments::default(), poses.clone()).touched.contains(&NodeId(1))
    };
    assert!(is_adjusted(&room));
    room.submaps.set_life(NodeId(1), Life::Resting);
    assert!(!is_adjusted(&room) && room.submaps[NodeId(1)].keyframes()[0].points.len() == 360);
}

/// One loop makes an isolated window. Aligning its two passes as wholes cannot fix keyframes that are each off their own way.
#[test]
fn diffusion_fixes_each_keyframe_round_an_isolated_loop() {
    let room = slightly_off();
    let (basis, mut poses) = (room.basis(), room.keyframe_poses());
    poses
        .iter_mut()
        .zip([1.0, -1.0, 0.0].iter().cycle())
        .for_each(|(pose, side)| pose.translation.y += 0.02 * side);
    let worst = |poses: &[Pose<2>]| {
        poses.iter().map(|pose| poses[0].between(pose).translation.y.abs()).fold(0.0, f64::max)
    };
    let bundled = adjust_windows(&basis, &Adjustments::default(), poses.clone());
    assert!(basis.loops.len() == 1 && worst(&poses) > 0.03 && worst(&bundled.poses) < 0.003);
}

#[test]
fn a_step_enters_the_last_graph_once() {
    let room = slightly_off();
    let (basis, poses) = (room.basis(), room.keyframe_poses());
    let adjustments = adjust_windows(&basis, &Adjustments::default(), poses).adjustments;
    let graph = LastGraph::new(&basis, &adjustments, &room.submaps.ids().collect());
    assert!(adjustments.constraints(&basis).any(|edge| (edge.from, edge.to) == (1, 2)));
    assert_eq!(graph.edges().iter().filter(|edge| (edge.from, edge.to) == (1, 2)).count(), 1);
}
