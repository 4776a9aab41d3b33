//! Works out what stands in for a node that leaves the graph.
//!
//! Exact marginalisation would tie each neighbour to each. Here the oldest neighbour that is well known from the node becomes
//! a hub, and each other one is tied to the hub through it. So the graph never gains an edge.

use rustc_hash::FxHashSet;

use crate::graph::Estimate;
use crate::loops::Scores;
use crate::merge::ids::{NodeId, NodePair, ordered};
use crate::merge::pose_graph::{Layout, Loop, PoseGraph};
use crate::merge::submaps::SubmapStore;

/// The share of a node's capture up to which a neighbour is well known.
const WELL_KNOWN: f64 = 0.3;

pub struct Marginal<const D: usize, const N: usize> {
    /// The node that it is anchored to.
    pub hub: NodeId,
    pub ties: Vec<Loop<D, N>>,
    /// Across the gap in its run, unless that leaves whole.
    pub bridge: Option<(NodePair, Estimate<D, N>)>,
}

/// Another node, as seen from the one that leaves.
#[derive(Clone, Copy)]
struct Neighbour<const D: usize, const N: usize> {
    node: NodeId,
    relative: Estimate<D, N>,
    scores: Scores,
}

/// The node's whole run leaves if the node is among those that are `leaving` already.
///
/// `None` if it must stay: it ends a stretch of its run, an operator has ruled on one of its loops or of its ties, or its
/// place would lose its satellite fixes.
pub fn marginalise<const D: usize, const N: usize>(
    index: NodeId,
    leaving: &FxHashSet<NodeId>,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Option<Marginal<D, N>> {
    let (node, steps) = (&submaps[index], graph.steps());
    let mut neighbours = by_loops(index, leaving, graph)?;
    let (scores, mut by_steps) =
        (neighbours.first().map(|first| first.scores).unwrap_or_default(), Vec::new());
    if !leaving.contains(&index) {
        let (onto, onward) = (steps.onto(index)?, steps.onto(submaps.after(node.key.submap)?)?);
        let ends = [(onto.from, Estimate::of(onto).inverse()), (onward.to, Estimate::of(onward))];
        by_steps.extend(ends.map(|(node, relative)| Neighbour { node, relative, scores }));
    }
    let gap = by_steps.first().zip(by_steps.last()).map(|(before, after)| (before.node, after.node));
    // A step that spans a gap says little, and its far end was tied in when the gap opened.
    let is_whole = |other: &&Neighbour<D, N>| submaps[other.node].rank.abs_diff(node.rank) == 1;
    neighbours.extend(by_steps.iter().filter(is_whole));
    let spread = |other: &Neighbour<D, N>| other.relative.spread(node.lever());
    let candidates = neighbours.iter().chain(&by_steps).filter(|other| !submaps[other.node].is_saved_map);
    let hub = candidates.copied().min_by_key(|other| {
        (spread(other) > WELL_KNOWN * node.capture(), submaps[other.node].is_blank(), other.node)
    });

    let (hub, ties) = if let Some(hub) = hub {
        neighbours.sort_by(|a, b| spread(a).total_cmp(&spread(b)));
        // Without a whole step, the run may have no other tie to the hub.
        if !by_steps.iter().any(|step| is_whole(&step)) && submaps[hub.node].run() != node.run() {
            neighbours.extend(by_steps.iter().min_by(|a, b| spread(a).total_cmp(&spread(b))));
        }
        neighbours.retain(|other| Some(ordered(hub.node, other.node)) != gap);
        (hub.node, ties_to(&hub, &neighbours, submaps, graph)?)
    } else {
        let near = nearest(index, submaps, graph.layout());
        (near.into_iter().find(|other| !leaving.contains(other))?, Vec::new())
    };
    let bridge = gap.map(|pair| (pair, across(index, pair.1, graph)));
    let keeps_fixes = node.fixes.middle().is_none() || submaps[hub].fixes.middle().is_some();
    keeps_fixes.then_some(Marginal { hub, ties, bridge })
}

/// The submaps of keyframes in a node's map, the nearest first.
pub fn nearest<const D: usize>(node: NodeId, submaps: &SubmapStore<D>, layout: &Layout<D>) -> Vec<NodeId> {
    let mut others = layout.members(node);
    others.retain(|&other| !submaps[other].is_saved_map);
    let distance = |other: &NodeId| layout.relative(node, *other).translation.norm();
    others.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
    others
}

/// From the last keyframe before a node onto the first of the `next`. Over a long gap the steps' own sum drifts too far for
/// a linear model, so the pose is taken as met.
fn across<const D: usize, const N: usize>(
    node: NodeId,
    next: NodeId,
    graph: &PoseGraph<D, N>,
) -> Estimate<D, N> {
    let (own, entry) = (graph.steps().onto_keyframes(node), &graph.steps().onto_keyframes(next)[0]);
    let sum =
        own[1..].iter().chain([entry]).fold(Estimate::of(&own[0]), |sum, step| sum.then(&Estimate::of(step)));
    let [first, last] =
        [own[0].from, entry.to].map(|keyframe| graph.keyframes().pose(graph.layout(), keyframe));
    Estimate { pose: first.between(&last), ..sum }
}

/// `None` if the operator has ruled on one of its loops.
fn by_loops<const D: usize, const N: usize>(
    end: NodeId,
    leaving: &FxHashSet<NodeId>,
    graph: &PoseGraph<D, N>,
) -> Option<Vec<Neighbour<D, N>>> {
    let mut neighbours = Vec::new();
    for found in graph.tried().filter(|found| found.touches(end)) {
        if graph.rulings().outcome_of(found) != found.outcome {
            return None;
        }
        let (node, relative) = found.seen_from(end);
        if found.outcome.in_use() && !leaving.contains(&node) {
            neighbours.push(Neighbour { node, relative, scores: found.scores });
        }
    }
    Some(neighbours)
}

/// Ties those to the hub that are not yet. `None` if the operator has banned such a tie.
fn ties_to<const D: usize, const N: usize>(
    hub: &Neighbour<D, N>,
    neighbours: &[Neighbour<D, N>],
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Option<Vec<Loop<D, N>>> {
    let mut ties: Vec<Loop<D, N>> = Vec::new();
    for other in neighbours.iter().filter(|other| other.node != hub.node) {
        let through = hub.relative.inverse().then(&other.relative);
        let tie = Loop::new(submaps, (hub.node, other.node), through, other.scores);
        let is_tied = graph.steps().tie(tie.from, tie.to)
            || graph.between(tie.from, tie.to).is_some_and(|old| graph.rulings().uses(old))
            || ties.iter().any(|old| old.id == tie.id);
        if !is_tied {
            ties.push(Some(tie).filter(|tie| graph.rulings().uses(tie))?);
        }
    }
    Some(ties)
}
