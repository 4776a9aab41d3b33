use std::sync::Arc;

use super::*;
use crate::geometry::Pose;
use crate::merge::fixtures::{Room, is_ahead, submap};
use crate::settings::JoiningField;

/// Two runs through the same spots, tied by a loop that is 3 cm too long. Their middle keyframes are 1 and 7.
fn slightly_off() -> Room {
    let mut room = Room::of(&[&[0.0, 1.0], &[0.1, 1.1]]);
    let mut loose = room.claim(0, 2, 0.13);
    loose.relative.covariance *= 100.0;
    room.layout.join(&loose);
    room.evidence.record(loose, &room.rulings);
    room
}

#[test]
fn a_window_corrects_its_loop_and_is_adjusted_only_once() {
    let room = slightly_off();
    let (basis, poses) = (room.basis(), room.keyframes().all_in_map(&room.layout));
    let first = adjust_windows(&basis, &Adjustments::default(), poses.clone());
    let solved = LastGraph::new(&basis, &first.adjustments, &[true; 4]).solve(&basis, poses.clone()).unwrap();
    assert!(!is_ahead(&poses[1].between(&poses[7]), 0.1) && is_ahead(&solved[1].between(&solved[7]), 0.1));
    assert!(
        !first.touched.is_empty() && adjust_windows(&basis, &first.adjustments, poses).touched.is_empty()
    );
}

#[test]
fn the_last_graph_moves_only_free_nodes() {
    let room = Room::of(&[&[0.0, 1.0, 2.0]]);
    let (basis, mut poses) = (room.basis(), room.keyframes().all_in_map(&room.layout));
    poses[6..].iter_mut().for_each(|pose| pose.translation.x += 0.08);
    let graph = LastGraph::new(&basis, &Adjustments::default(), &[false, true, false]);
    let solved = graph.solve(&basis, poses.clone()).unwrap();
    assert!(solved[..3] == poses[..3] && solved[6..] == poses[6..]);
    assert!(is_ahead(&poses[4].between(&solved[4]), 0.04));
}

#[test]
fn joining_alone_corrects_the_loop_too() {
    let room = slightly_off();
    let (basis, free) = (room.basis(), [true; 4]);
    let graph = LastGraph::new(&basis, &Adjustments::default(), &free);
    let joined = join_submaps(
        &basis,
        &room.keyframes(),
        (&graph, &free, &[]),
        JoiningField::Tsdf,
        &mut Grids::default(),
    );
    let poses = joined.all_in_map(&room.layout);
    assert!(is_ahead(&poses[1].between(&poses[7]), 0.1));
}

#[test]
fn of_many_views_of_one_place_the_oldest_two_and_the_newest_six_stay() {
    let mut room = Room::default();
    (0..12).for_each(|sequence| room.add(submap(1, sequence, 0.0, Pose::identity())));
    assert_eq!(age(&room.basis(), 11).replaced, [2, 3, 4, 5].map(|node| (node, Vec::new())));
    assert!(age(&room.basis(), 12).replaced.is_empty());
}

#[test]
fn the_pieces_of_a_saved_map_replace_no_view() {
    let mut room = Room::default();
    (0..6).for_each(|sequence| room.add(submap(1, sequence, 0.0, Pose::identity())));
    for sequence in 6..18 {
        let mut piece = Arc::unwrap_or_clone(submap(1, sequence, 0.0, Pose::identity()));
        piece.keyframes[0].step_information = Some(crate::geometry::Matrix::identity() * 1e16);
        room.add(piece.into());
    }
    assert!(room.nodes[6].is_finished() && age(&room.basis(), 0).replaced.is_empty());
}

#[test]
fn a_view_whose_last_walls_stay_hidden_is_kept_and_rests() {
    let mut room = Room::default();
    let mut aged_after = |sequences: std::ops::Range<u32>, beams: usize| {
        for sequence in sequences {
            let mut view = Arc::unwrap_or_clone(submap(1, sequence, 0.0, Pose::identity()));
            view.keyframes.iter_mut().for_each(|keyframe| keyframe.points.truncate(beams));
            room.add(view.into());
        }
        let aged = age(&room.basis(), 0);
        [aged.replaced.iter().any(|&(node, _)| node == 2), aged.resting.contains(&2)]
    };
    assert_eq!(aged_after(0..3, 360), [false, false]);
    assert_eq!(aged_after(3..13, 330), [false, false]);
    assert_eq!(aged_after(13..21, 330), [false, true]);
    assert_eq!(aged_after(21..22, 360), [true, false]);
}

#[test]
fn a_resting_node_keeps_its_points_and_is_in_no_window() {
    let mut room = slightly_off();
    let poses = room.keyframes().all_in_map(&room.layout);
    let is_adjusted = |room: &Room| {
        adjust_windows(&room.basis(), &Adjustments::default(), poses.clone()).touched.contains(&1)
    };
    assert!(is_adjusted(&room));
    room.points.rest(1);
    assert!(!is_adjusted(&room) && room.points.keyframes(1)[0].points.len() == 360);
}

#[test]
fn a_folded_node_leaves_its_neighbours_tied_as_well_as_they_were_through_it() {
    let mut room = Room::of(&[&[0.0], &[0.5, 1.0, 1.5], &[2.0]]);
    room.tie(0, 2, 1.0);
    room.tie(2, 4, 1.0);
    let poses = room.keyframes().all_in_map(&room.layout);
    let folded = |node| fold(node, &[false; 5], room.verifier(), &room.evidence, &poses);
    assert!([0, 1, 3].into_iter().all(|end| folded(end).is_none()));
    let (Fold { hub, mut ties }, Bridge { pair, entry }) = folded(2).unwrap();
    assert!(hub == Some(0) && pair == (1, 3) && is_ahead(&entry.pose, 0.4));
    ties.sort_by_key(|tie| tie.to);
    assert_eq!(ties.iter().map(|tie| (tie.from, tie.to)).collect::<Vec<_>>(), [(0, 1), (0, 3), (0, 4)]);
    for (tie, ahead) in ties.iter().zip([0.5, 1.5, 2.0]) {
        let through = room.evidence.path_between(&room.layout, 0, tie.to).unwrap();
        assert!(
            is_ahead(&tie.relative.pose, ahead)
                && (tie.relative.covariance - through.covariance).amax() < 1e-6
        );
    }
}

/// One loop makes an isolated window. Aligning its two passes as wholes cannot mend keyframes that are each off their own way.
#[test]
fn diffusion_mends_each_keyframe_round_an_isolated_loop() {
    let room = slightly_off();
    let (basis, mut poses) = (room.basis(), room.keyframes().all_in_map(&room.layout));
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
    let (basis, poses) = (room.basis(), room.keyframes().all_in_map(&room.layout));
    let adjustments = adjust_windows(&basis, &Adjustments::default(), poses).adjustments;
    let graph = LastGraph::new(&basis, &adjustments, &[true; 4]);
    assert!(adjustments.constraints(&basis.nodes).any(|edge| (edge.from, edge.to) == (1, 2)));
    assert_eq!(graph.edges().iter().filter(|edge| (edge.from, edge.to) == (1, 2)).count(), 1);
}
