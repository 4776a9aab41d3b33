//! Loop classification and spatial windows (LEMON-Mapping, sections IV-B and V).

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::bundle::{Adjusted, Bundle, View};
use super::ledger::Loop;
use super::site::Site;
use crate::geometry::{KdTree, Pose, Vector};
use crate::loops::LoopId;
use crate::solver::Edge;

/// A cluster grows no farther from its first loop than this many window radii. So a well-travelled site
/// is many clusters, and a new loop disturbs only those near it.
const CLUSTER_EXTENT: f64 = 2.0;

/// The keyframes around one cluster of loops. Equal windows give equal results.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Window {
    loops: Vec<LoopId>,
    /// (node, keyframe within it), in rising order.
    keyframes: Vec<(usize, usize)>,
}

/// The constraints that each window gave, between keyframe numbers.
#[derive(Clone, Default)]
pub(super) struct Adjustments<const D: usize, const N: usize>(BTreeMap<Window, Arc<[Edge<D, N>]>>);

impl<const D: usize, const N: usize> Adjustments<D, N> {
    pub fn constraints(&self) -> impl Iterator<Item = &Edge<D, N>> {
        self.0.values().flat_map(|edges| edges.iter())
    }
}

/// Region growing, breadth first. `radius` is that of each centre, and `same_map` keeps maps apart.
fn clusters<const D: usize>(
    centres: &[Vector<D>],
    radius: impl Fn(usize) -> f64,
    same_map: impl Fn(usize, usize) -> bool,
) -> Vec<Vec<usize>> {
    let (tree, mut taken, mut clusters) = (KdTree::new(centres), vec![false; centres.len()], Vec::new());
    for first in 0..centres.len() {
        if std::mem::replace(&mut taken[first], true) {
            continue;
        }
        let (mut cluster, mut frontier) = (Vec::new(), VecDeque::from([first]));
        while let Some(index) = frontier.pop_front() {
            cluster.push(index);
            for next in tree.within(&centres[index], radius(first)) {
                let in_extent = (centres[next] - centres[first]).norm() <= CLUSTER_EXTENT * radius(first);
                if in_extent && same_map(first, next) && !std::mem::replace(&mut taken[next], true) {
                    frontier.push_back(next);
                }
            }
        }
        clusters.push(cluster);
    }
    clusters
}

impl<const D: usize, const N: usize> Site<D, N> {
    fn window_radius(&self, found: &Loop<D, N>) -> f64 {
        let scale = &self.nodes[found.to].place.scale;
        (scale.reach / 2.0).max(10.0 * scale.stride)
    }

    /// Each window, with the number of the keyframe nearest to the middle of its first loop.
    fn windows(&self, poses: &[Pose<D>]) -> Vec<(Window, usize)> {
        let flexible = |found: &&Loop<D, N>| {
            [found.from, found.to]
                .iter()
                .all(|&node| !self.nodes[node].is_rigid() && !self.nodes[node].place.is_blank())
        };
        let loops: Vec<_> = self.loops_in_use().filter(flexible).collect();
        let position =
            |node: usize| poses[self.nodes[node].first_keyframe + self.nodes[node].middle()].translation;
        let centres: Vec<_> =
            loops.iter().map(|found| (position(found.from) + position(found.to)) / 2.0).collect();
        let tree = KdTree::new(&poses.iter().map(|pose| pose.translation).collect::<Vec<_>>());
        let window = |cluster: Vec<usize>| {
            let ends: BTreeSet<_> =
                cluster.iter().flat_map(|&index| [loops[index].from, loops[index].to]).collect();
            // A pass that no loop ties in may be metres off, and would only blur the planes.
            let follows =
                |a: usize, b: usize| self.nodes[b].previous.is_some_and(|(previous, _)| previous == a);
            let tied =
                |node: usize| ends.iter().any(|&end| end == node || follows(end, node) || follows(node, end));
            let mut numbers: Vec<_> =
                ends.iter().flat_map(|&end| self.nodes[end].keyframe_numbers()).collect();
            numbers.extend(
                cluster
                    .iter()
                    .flat_map(|&index| tree.within(&centres[index], self.window_radius(loops[index]))),
            );
            numbers.sort_unstable();
            numbers.dedup();
            let distance = |number: &usize| (poses[*number].translation - centres[cluster[0]]).norm();
            let centre =
                numbers.iter().copied().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
            let keyframes = numbers
                .into_iter()
                .map(|number| self.locate(number))
                .filter(|&(node, _)| tied(node))
                .collect();
            (Window { loops: cluster.iter().map(|&index| loops[index].id).collect(), keyframes }, centre)
        };
        let same_map = |a: usize, b: usize| self.share_a_map(loops[a].to, loops[b].to);
        clusters(&centres, |index| self.window_radius(loops[index]), same_map)
            .into_iter()
            .map(window)
            .collect()
    }

    /// The node that holds a keyframe number, and the keyframe's index in it.
    pub fn locate(&self, number: usize) -> (usize, usize) {
        let node = self.nodes.partition_point(|node| node.first_keyframe <= number) - 1;
        (node, number - self.nodes[node].first_keyframe)
    }

    /// Adjusts the windows that are new, and forgets those that are gone. Returns the nodes of the new ones.
    pub fn adjust_windows(&mut self) -> Vec<usize> {
        let mut poses = self.keyframe_poses();
        let current: BTreeMap<_, _> = self.windows(&poses).into_iter().collect();
        self.adjustments.0.retain(|window, _| current.contains_key(window));
        let new: Vec<_> =
            current.into_iter().filter(|(window, _)| !self.adjustments.0.contains_key(window)).collect();
        let touched = new.iter().flat_map(|(window, _)| &window.keyframes).map(|&(node, _)| node).collect();
        let results: Vec<_> = new
            .par_iter()
            .with_max_len(1)
            .map(|(window, centre)| self.adjust(window, &poses[*centre].translation, &poses))
            .collect();
        let failed = results.iter().filter(|result| result.is_none()).count();
        tracing::debug!(
            windows = new.len(),
            keyframes = new.iter().map(|new| new.0.keyframes.len()).sum::<usize>(),
            failed,
            "bundle adjustment"
        );
        if failed > 0 {
            self.notes.push(format!("Bundle adjustment left {failed} of {} windows as they were: it found no shared planes, or strayed.", new.len()));
        }
        for ((window, _), result) in new.into_iter().zip(results) {
            let numbers: Vec<_> = window
                .keyframes
                .iter()
                .map(|&(node, keyframe)| self.nodes[node].first_keyframe + keyframe)
                .collect();
            let adjusted = result.unwrap_or_default();
            if !self.settings.merge.last_graph {
                numbers.iter().zip(adjusted.poses).for_each(|(&number, pose)| poses[number] = pose);
            }
            let renumbered = adjusted.constraints.into_iter().map(|edge| Edge {
                from: numbers[edge.from],
                to: numbers[edge.to],
                ..edge
            });
            self.adjustments.0.insert(window, renumbered.collect());
        }
        self.set_keyframe_poses(&poses);
        touched
    }

    fn adjust(&self, window: &Window, centre: &Vector<D>, poses: &[Pose<D>]) -> Option<Adjusted<D, N>> {
        let view = |&(index, keyframe): &(usize, usize)| {
            let node = &self.nodes[index];
            let pose = poses[node.first_keyframe + keyframe];
            View {
                points: &node.keyframes()[keyframe].points,
                pose,
                run: node.run(),
                rank: node.rank,
                place: &node.place,
            }
        };
        let slots: FxHashMap<_, _> = window
            .keyframes
            .iter()
            .enumerate()
            .map(|(slot, &(node, keyframe))| (self.nodes[node].first_keyframe + keyframe, slot))
            .collect();
        let steps =
            window.keyframes.chunk_by(|a, b| a.0 == b.0).flat_map(|of_node| self.steps_onto(of_node[0].0));
        let steps = steps.filter_map(|edge| {
            Some(Edge { from: *slots.get(&edge.from)?, to: *slots.get(&edge.to)?, ..edge })
        });
        let bundle = Bundle::new(window.keyframes.iter().map(view).collect(), steps.collect(), centre);
        if window.loops.len() == 1 { bundle.diffuse() } else { bundle.climb_hierarchy() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loops_in_a_chain_cluster_and_a_lone_one_is_isolated() {
        let centres = [0.0, 30.0, 1.8, 0.9, 2.7, 0.1].map(|x| Vector::<2>::new(x, 0.0));
        let found = clusters(&centres, |_| 1.0, |a, b| a != 5 && b != 5);
        assert_eq!(found, [vec![0, 3, 2], vec![1], vec![4], vec![5]]);
    }
}
