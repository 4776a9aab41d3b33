//! Loop classification and spatial windows (LEMON-Mapping, sections IV-B and V).

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use rayon::prelude::*;

use super::Basis;
use super::bundle::{Adjusted, Bundle, View};
use crate::geometry::{KdTree, Pose, Vector};
use crate::loops::LoopId;
use crate::merge::ids::{KeyframeId, NodeId};
use crate::merge::pose_graph::Loop;
use crate::merge::submaps::Life;
use crate::solver::Edge;

/// A cluster grows no farther from its first loop than this many window radii. So a well-travelled site
/// is many clusters, and a new loop disturbs only those near it.
const CLUSTER_EXTENT: f64 = 2.0;

/// The keyframes around one cluster of loops. Equal windows give equal results.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Window {
    loops: Vec<LoopId>,
    /// In rising order.
    keyframes: Vec<KeyframeId>,
}

impl Window {
    /// Those of its keyframes, in rising order.
    fn vertices<const D: usize, const N: usize>(&self, basis: &Basis<D, N>) -> Vec<usize> {
        self.keyframes.iter().map(|&keyframe| basis.vertex(keyframe)).collect()
    }

    /// Most come more than once.
    fn nodes(&self) -> impl Iterator<Item = NodeId> {
        self.keyframes.iter().map(|keyframe| keyframe.node)
    }
}

/// The constraints that each window gave.
#[derive(Clone, Default)]
pub struct Adjustments<const D: usize, const N: usize>(BTreeMap<Window, Arc<[Edge<D, N, KeyframeId>]>>);

impl<const D: usize, const N: usize> Adjustments<D, N> {
    /// A window that loses a node is dropped, and the next pass adjusts what is left of it.
    pub fn retain(&mut self, stays: impl Fn(NodeId) -> bool) {
        self.0.retain(|window, _| window.nodes().all(&stays));
    }

    fn adjusted(&self) -> impl Iterator<Item = &Window> {
        self.0.iter().filter(|(_, edges)| !edges.is_empty()).map(|(window, _)| window)
    }

    /// The nodes that a window has adjusted, in part or whole. Most come more than once.
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> {
        self.adjusted().flat_map(Window::nodes)
    }

    /// Between vertices. Windows overlap, and those that hold the same keyframes have used the same points. So they share
    /// the weight.
    pub(super) fn constraints<'a>(&'a self, basis: &'a Basis<D, N>) -> impl Iterator<Item = Edge<D, N>> {
        let mut windows = vec![0.0; basis.vertex_count()];
        self.adjusted().flat_map(|window| window.vertices(basis)).for_each(|vertex| windows[vertex] += 1.0);
        let shared = move |edge: Edge<D, N>| Edge {
            information: edge.information / f64::min(windows[edge.from], windows[edge.to]),
            ..edge
        };
        self.0.values().flat_map(|edges| edges.iter()).map(|edge| basis.by_vertex(edge)).map(shared)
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

/// Each window, with the vertex of the keyframe nearest to the middle of its first loop.
fn windows<const D: usize, const N: usize>(basis: &Basis<D, N>, poses: &[Pose<D>]) -> Vec<(Window, usize)> {
    let Basis { submaps, steps, layout, .. } = basis;
    let flexible = |found: &&Loop<D, N>| {
        [found.from, found.to].iter().all(|&node| !submaps[node].is_saved_map && submaps[node].is_refined())
    };
    let loops: Vec<_> = basis.loops.iter().filter(flexible).collect();
    let radius = |at: usize| {
        let scale = submaps[loops[at].to].scale;
        (scale.reach / 2.0).max(10.0 * scale.stride)
    };
    let position = |node: NodeId| poses[basis.middle(node)].translation;
    let centres: Vec<_> =
        loops.iter().map(|found| (position(found.from) + position(found.to)) / 2.0).collect();
    let tree = KdTree::new(&poses.iter().map(|pose| pose.translation).collect::<Vec<_>>());
    let window = |cluster: Vec<usize>| {
        let ends: BTreeSet<_> =
            cluster.iter().flat_map(|&index| [loops[index].from, loops[index].to]).collect();
        // A pass that no loop ties in may be metres off, and would only blur the planes.
        let tied = |node: NodeId| {
            matches!(submaps[node].life, Life::Active)
                && ends.iter().any(|&end| end == node || steps.tie(end, node))
        };
        let mut numbers: Vec<_> = ends.iter().flat_map(|&end| basis.vertices(end)).collect();
        numbers.extend(cluster.iter().flat_map(|&index| tree.within(&centres[index], radius(index))));
        numbers.sort_unstable();
        numbers.dedup();
        let distance = |number: &usize| (poses[*number].translation - centres[cluster[0]]).norm();
        let centre = numbers.iter().copied().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
        let keyframes = numbers
            .into_iter()
            .map(|number| basis.keyframe_at(number))
            .filter(|keyframe| tied(keyframe.node))
            .collect();
        (Window { loops: cluster.iter().map(|&index| loops[index].id).collect(), keyframes }, centre)
    };
    let same_map = |one: usize, two: usize| layout.share_a_map(loops[one].to, loops[two].to);
    clusters(&centres, radius, same_map).into_iter().map(window).collect()
}

/// What bundle adjustment made of a site.
pub struct Bundled<const D: usize, const N: usize> {
    pub adjustments: Adjustments<D, N>,
    /// The nodes of the new windows.
    pub touched: Vec<NodeId>,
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
    let touched: Vec<_> = new.iter().flat_map(|(window, _)| window.nodes()).collect();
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
        let (numbers, adjusted) = (window.vertices(basis), result.unwrap_or_default());
        numbers.iter().zip(adjusted.poses).for_each(|(&number, pose)| poses[number] = pose);
        let constraints =
            adjusted.constraints.iter().map(|edge| edge.renamed(|view| window.keyframes[view])).collect();
        adjustments.0.insert(window, constraints);
    }
    Bundled { adjustments, touched, poses, note }
}

fn adjust<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    window: &Window,
    centre: &Vector<D>,
    poses: &[Pose<D>],
) -> Option<Adjusted<D, N>> {
    let members = BTreeSet::from_iter(window.nodes()).into_iter().map(|node| &basis.submaps[node]);
    let held: BTreeMap<_, _> =
        members.map(|node| (node.id, (node, node.keyframes(), node.place()))).collect();
    let view = |&keyframe: &KeyframeId| {
        let (node, keyframes, place) = &held[&keyframe.node];
        let (points, pose) = (&keyframes[keyframe.index as usize].points, poses[basis.vertex(keyframe)]);
        View { points, pose, run: node.run(), rank: node.rank, place }
    };
    let view_of = |keyframe: KeyframeId| window.keyframes.binary_search(&keyframe).ok();
    let steps = held.keys().flat_map(|&node| basis.steps.onto_keyframes(node));
    let steps = steps.filter_map(|step| Some(step.between(view_of(step.from)?, view_of(step.to)?)));
    let bundle = Bundle::new(window.keyframes.iter().map(view).collect(), steps.collect(), centre);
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
