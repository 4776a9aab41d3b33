//! Loop classification and spatial windows (LEMON-Mapping, sections IV-B and V).

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use rayon::prelude::*;

use super::Basis;
use super::bundle::{Adjusted, Bundle, View};
use crate::geometry::{KdTree, Pose, Vector};
use crate::loops::LoopId;
use crate::merge::state::{Loop, Nodes, Renumbering};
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

impl Window {
    /// Those of its keyframes, in rising order.
    fn numbers<const D: usize>(&self, nodes: &Nodes<D>) -> Vec<usize> {
        self.keyframes
            .iter()
            .map(|&(node, keyframe)| nodes[node].keyframe_numbers().start + keyframe)
            .collect()
    }
}

/// The constraints that each window gave, between keyframe numbers.
#[derive(Clone, Default)]
pub struct Adjustments<const D: usize, const N: usize>(BTreeMap<Window, Arc<[Edge<D, N>]>>);

impl<const D: usize, const N: usize> Adjustments<D, N> {
    /// A window that loses a node is dropped, and the next pass adjusts what is left of it.
    pub fn renumber(&mut self, numbers: &Renumbering) {
        let renumbered = |(mut window, edges): (Window, Arc<[Edge<D, N>]>)| {
            for (node, _) in &mut window.keyframes {
                *node = numbers.node(*node)?;
            }
            let edges = edges.iter().map(|edge| Some(edge.between(numbers.keyframes((edge.from, edge.to))?)));
            Some((window, edges.collect::<Option<_>>()?))
        };
        self.0 = std::mem::take(&mut self.0).into_iter().filter_map(renumbered).collect();
    }

    /// The nodes that a window has adjusted, in part or whole. Some come more than once.
    pub fn nodes(&self) -> impl Iterator<Item = usize> {
        let adjusted = self.0.iter().filter(|(_, edges)| !edges.is_empty());
        adjusted.flat_map(|(window, _)| &window.keyframes).map(|&(node, _)| node)
    }

    /// Windows overlap, and those that hold the same keyframes have used the same points. So they share the weight.
    pub fn constraints<'a>(&'a self, nodes: &Nodes<D>) -> impl Iterator<Item = Edge<D, N>> + use<'a, D, N> {
        let mut windows = vec![0.0; nodes.iter().last().map_or(0, |last| last.keyframe_numbers().end)];
        let adjusted = self.0.iter().filter(|(_, edges)| !edges.is_empty());
        adjusted.flat_map(|(window, _)| window.numbers(nodes)).for_each(|number| windows[number] += 1.0);
        let shared = move |edge: &Edge<D, N>| Edge {
            information: edge.information / f64::min(windows[edge.from], windows[edge.to]),
            ..*edge
        };
        self.0.values().flat_map(|edges| edges.iter()).map(shared)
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

/// Each window, with the number of the keyframe nearest to the middle of its first loop.
fn windows<const D: usize, const N: usize>(basis: &Basis<D, N>, poses: &[Pose<D>]) -> Vec<(Window, usize)> {
    let Basis { nodes, points, steps, layout, .. } = basis;
    let flexible = |found: &&Loop<D, N>| {
        [found.from, found.to].iter().all(|&node| !nodes[node].is_finished() && points.sharpens(node))
    };
    let loops: Vec<_> = basis.loops.iter().filter(flexible).collect();
    let radius = |index: usize| {
        let scale = nodes[loops[index].to].scale();
        (scale.reach / 2.0).max(10.0 * scale.stride)
    };
    let position = |node: usize| poses[nodes[node].middle_number()].translation;
    let centres: Vec<_> =
        loops.iter().map(|found| (position(found.from) + position(found.to)) / 2.0).collect();
    let tree = KdTree::new(&poses.iter().map(|pose| pose.translation).collect::<Vec<_>>());
    let window = |cluster: Vec<usize>| {
        let ends: BTreeSet<_> =
            cluster.iter().flat_map(|&index| [loops[index].from, loops[index].to]).collect();
        // A pass that no loop ties in may be metres off, and would only blur the planes.
        let tied = |node: usize| {
            !points.is_resting(node) && ends.iter().any(|&end| end == node || steps.tie(end, node))
        };
        let mut numbers: Vec<_> = ends.iter().flat_map(|&end| nodes[end].keyframe_numbers()).collect();
        numbers.extend(cluster.iter().flat_map(|&index| tree.within(&centres[index], radius(index))));
        numbers.sort_unstable();
        numbers.dedup();
        let distance = |number: &usize| (poses[*number].translation - centres[cluster[0]]).norm();
        let centre = numbers.iter().copied().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
        let keyframes =
            numbers.into_iter().map(|number| nodes.locate(number)).filter(|&(node, _)| tied(node)).collect();
        (Window { loops: cluster.iter().map(|&index| loops[index].id).collect(), keyframes }, centre)
    };
    let same_map = |a: usize, b: usize| layout.share_a_map(loops[a].to, loops[b].to);
    clusters(&centres, radius, same_map).into_iter().map(window).collect()
}

/// What bundle adjustment made of a site.
pub struct Bundled<const D: usize, const N: usize> {
    pub adjustments: Adjustments<D, N>,
    /// The nodes of the new windows.
    pub touched: Vec<usize>,
    /// `map_from_keyframe` of all keyframes, each as the last new window that holds it left it.
    pub poses: Vec<Pose<D>>,
    /// A sentence on the windows that failed.
    pub note: Option<String>,
}

/// Adjusts the windows that `earlier` lacks, starting from `map_from_keyframe` of all keyframes.
pub fn adjust_windows<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    earlier: &Adjustments<D, N>,
    mut poses: Vec<Pose<D>>,
) -> Bundled<D, N> {
    let (mut adjustments, mut new) = (Adjustments::default(), Vec::new());
    for (window, centre) in BTreeMap::from_iter(windows(basis, &poses)) {
        match earlier.0.get(&window) {
            Some(constraints) => adjustments.0.extend([(window, Arc::clone(constraints))]),
            None => new.push((window, centre)),
        }
    }
    let touched: Vec<_> =
        new.iter().flat_map(|(window, _)| &window.keyframes).map(|&(node, _)| node).collect();
    // The largest go first, so that none is left to one core at the end.
    let mut order: Vec<_> = new.iter().enumerate().collect();
    order.sort_by_key(|(_, (window, _))| std::cmp::Reverse(window.keyframes.len()));
    let result_of = |(window, centre): &(Window, usize)| {
        (!basis.is_abandoned()).then(|| adjust(basis, window, &poses[*centre].translation, &poses))?
    };
    let results: BTreeMap<_, _> =
        order.into_iter().par_bridge().map(|(index, new)| (index, result_of(new))).collect();
    let failed = results.values().filter(|result| result.is_none()).count();
    tracing::debug!(windows = new.len(), keyframes = touched.len(), failed, "bundle adjustment");
    let note = (failed > 0).then(|| {
        let windows = new.len();
        format!("Bundle adjustment left {failed} of {windows} windows as they were: it found no shared planes, or strayed.")
    });
    for ((window, _), result) in new.into_iter().zip(results.into_values()) {
        let (numbers, adjusted) = (window.numbers(&basis.nodes), result.unwrap_or_default());
        numbers.iter().zip(adjusted.poses).for_each(|(&number, pose)| poses[number] = pose);
        let renumbered = adjusted.constraints.into_iter().map(|edge| Edge {
            from: numbers[edge.from],
            to: numbers[edge.to],
            ..edge
        });
        adjustments.0.insert(window, renumbered.collect());
    }
    Bundled { adjustments, touched, poses, note }
}

fn adjust<const D: usize, const N: usize>(
    Basis { nodes, points, steps, .. }: &Basis<D, N>,
    window: &Window,
    centre: &Vector<D>,
    poses: &[Pose<D>],
) -> Option<Adjusted<D, N>> {
    let members = window.keyframes.chunk_by(|a, b| a.0 == b.0).map(|of_node| of_node[0].0);
    let held: BTreeMap<_, _> =
        members.map(|node| (node, (points.keyframes(node), points.place(node)))).collect();
    let numbers = window.numbers(nodes);
    let view = |(&(node, keyframe), &number): (&(usize, usize), &usize)| {
        let (keyframes, place) = &held[&node];
        let (run, rank) = (nodes[node].run(), nodes[node].rank());
        View { points: &keyframes[keyframe].points, pose: poses[number], run, rank, place }
    };
    let slot = |number: usize| numbers.binary_search(&number).ok();
    let steps = held.keys().flat_map(|&node| steps.onto_keyframes(node));
    let steps =
        steps.filter_map(|edge| Some(Edge { from: slot(edge.from)?, to: slot(edge.to)?, ..edge.clone() }));
    let bundle =
        Bundle::new(window.keyframes.iter().zip(&numbers).map(view).collect(), steps.collect(), centre);
    if window.loops.len() == 1 { bundle.diffuse() } else { bundle.climb_hierarchy() }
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
