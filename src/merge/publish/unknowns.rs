//! Says where a map rests on nothing: where no sensor fixed the motion, and where paths cross with no loop between them.

use std::collections::BTreeSet;

use super::PublishedPoses;
use crate::geometry::{KdTree, Vector};
use crate::merge::pose_graph::PoseGraph;
use crate::merge::submaps::{Node, SubmapStore};
use crate::words::counted;

/// The places that one sentence names.
const NAMED: usize = 3;
/// Metres within which two paths cross, and beyond which another crossing is another place.
const CROSSING: f64 = 1.0;
const ELSEWHERE: f64 = 15.0;
/// Nodes of one run that lie no further apart than this are tied well enough by their steps.
const NEIGHBOURS: usize = 3;

fn spot<const D: usize>(position: &Vector<D>) -> String {
    format!("({:.1}, {:.1})", position[0], position[1])
}

fn listed(places: &[String]) -> String {
    let more =
        (places.len() > NAMED).then(|| format!("and in {}", counted(places.len() - NAMED, "other place")));
    Vec::from_iter(places.iter().take(NAMED).cloned().chain(more)).join(", ")
}

pub fn unknowns<const D: usize, const N: usize>(
    poses: &PublishedPoses<D>,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Vec<String> {
    let is_shown =
        |node: &&Node<D>| node.life.is_whole() && !node.is_saved_map && !graph.rulings().removes(node.run());
    let nodes: Vec<_> = submaps.iter().filter(is_shown).collect();
    unfixed(&nodes, poses).into_iter().chain(crossings(&nodes, poses, graph)).collect()
}

/// A sentence for each run that has such stretches.
fn unfixed<const D: usize>(nodes: &[&Node<D>], poses: &PublishedPoses<D>) -> Vec<String> {
    let mut blind: Vec<_> = nodes.iter().filter_map(|node| Some((node, node.unfixed?))).collect();
    blind.sort_by_key(|(node, _)| (node.run(), node.rank));
    let sentence = |of_run: &[(&&Node<D>, [usize; 2])]| {
        let stretch = |stretch: &[(&&Node<D>, [usize; 2])]| {
            let ((first, [from, _]), (last, [_, to])) = (stretch[0], stretch[stretch.len() - 1]);
            let ends = [first.keyframe(from.saturating_sub(1)), last.keyframe(to)];
            let [from, to] = ends.map(|keyframe| spot(&poses.keyframe(keyframe).translation));
            format!("from {from} to {to}")
        };
        format!(
            "{}: neither its scans nor any odometry fixed its motion {}. Its map may be too short, too long or bent there.",
            of_run[0].0.robot(),
            listed(&Vec::from_iter(of_run.chunk_by(|a, b| a.0.rank + 1 == b.0.rank).map(stretch)))
        )
    };
    blind.chunk_by(|a, b| a.0.run() == b.0.run()).map(sentence).collect()
}

/// Between nodes that have no loop nearby. Their map may be off by all that they have drifted.
fn crossings<const D: usize, const N: usize>(
    nodes: &[&Node<D>],
    poses: &PublishedPoses<D>,
    graph: &PoseGraph<D, N>,
) -> Option<String> {
    let ends: BTreeSet<_> = graph.loops_in_use().flat_map(|found| [found.from, found.to]).collect();
    let tied: BTreeSet<_> =
        nodes.iter().filter(|it| ends.contains(&it.id)).map(|it| (it.run(), it.rank)).collect();
    let is_loose = |node: &&&Node<D>| {
        let around =
            (node.run(), node.rank.saturating_sub(NEIGHBOURS))..=(node.run(), node.rank + NEIGHBOURS);
        tied.range(around).next().is_none()
    };
    let loose: Vec<_> = nodes.iter().filter(is_loose).collect();
    let position = |node: &Node<D>, keyframe: usize| poses.keyframe(node.keyframe(keyframe)).translation;
    let path =
        |node: &Node<D>| Vec::from_iter((0..node.measured.len()).map(|keyframe| position(node, keyframe)));
    let middles: Vec<_> = loose.iter().map(|node| position(node, node.middle())).collect();
    let origin = *middles.first()?;
    let tree = KdTree::new(&Vec::from_iter(middles.iter().map(|middle| middle - origin)));
    let (mut found, mut places) = (Vec::<Vector<D>>::new(), Vec::new());
    for (index, (node, middle)) in loose.iter().zip(&middles).enumerate() {
        let length = node.scale.stride * node.measured.len() as f64;
        let others = tree.within(&(middle - origin), length).into_iter().filter(|&other| other < index);
        let mut others = others.map(|other| loose[other]).filter(|other| {
            graph.layout().share_a_map(node.id, other.id)
                && (other.run() != node.run() || other.rank.abs_diff(node.rank) > NEIGHBOURS)
        });
        let meeting = others.find_map(|other| {
            let theirs = path(other);
            path(node).into_iter().find(|own| theirs.iter().any(|other| (own - other).norm() < CROSSING))
        });
        if let Some(at) = meeting.filter(|at| found.iter().all(|known| (known - at).norm() > ELSEWHERE)) {
            places.push(format!("at {} in the map of {}", spot(&at), node.robot()));
            found.push(at);
        }
    }
    (!places.is_empty()).then(|| {
        format!("Paths cross with no loop between them {}. Walls may be doubled there; a loop can be added by hand.", listed(&places))
    })
}
