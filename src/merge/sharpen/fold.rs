//! Takes a replaced node out of the graph, and leaves its constraints with its neighbours.
//!
//! To marginalise it would tie each neighbour to each. Here the oldest neighbour that is well known from it becomes a hub,
//! and each other one is tied to the hub through it. So the graph never gains an edge.

use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::loops::Scores;
use crate::merge::find::Verifier;
use crate::merge::state::{Evidence, Loop};

/// The share of a node's capture up to which a neighbour is well known.
const WELL_KNOWN: f64 = 0.3;

/// What takes a node's place.
pub struct Fold<const D: usize, const N: usize> {
    /// `None` if it had no neighbour that can be one.
    pub hub: Option<usize>,
    pub ties: Vec<Loop<D, N>>,
}

/// What takes its place in its run.
pub struct Bridge<const D: usize, const N: usize> {
    /// The nodes before and after it, and the step from the last keyframe of one to the first of the other.
    pub pair: (usize, usize),
    pub entry: Estimate<D, N>,
}

/// Another node, as seen from the one that leaves.
#[derive(Clone, Copy)]
struct Neighbour<const D: usize, const N: usize> {
    node: usize,
    relative: Estimate<D, N>,
    scores: Scores,
}

/// `None` if the node must stay: it ends a stretch of its run, or the operator has rejected a loop that it needs.
/// `has_left` is by node, and `poses` are `map_from_keyframe` of all keyframes.
pub fn fold<const D: usize, const N: usize>(
    node: usize,
    has_left: &[bool],
    verifier: Verifier<D, N>,
    evidence: &Evidence<D, N>,
    poses: &[Pose<D>],
) -> Option<(Fold<D, N>, Bridge<D, N>)> {
    let (nodes, steps) = (verifier.nodes, evidence.steps());
    let (onto, onward) =
        (steps.onto(node)?, steps.between_nodes().find(|step| step.from == node && !has_left[step.to])?);
    let mut neighbours = by_loops(node, has_left, verifier, evidence)?;
    let scores = neighbours.first().map(|neighbour| neighbour.scores).unwrap_or_default();
    let by_steps = [(onto.from, Estimate::of(onto).inverse()), (onward.to, Estimate::of(onward))]
        .map(|(node, relative)| Neighbour { node, relative, scores });
    // A step that spans a gap says little, and its far end was tied in when the gap opened.
    let is_whole = |other: &&Neighbour<D, N>| nodes[other.node].rank().abs_diff(nodes[node].rank()) == 1;
    neighbours.extend(by_steps.iter().filter(is_whole));
    let hub = hub_of(node, neighbours.iter().chain(&by_steps), verifier)?;

    let spread = |other: &Neighbour<D, N>| other.relative.spread(nodes[node].lever());
    neighbours.sort_by(|a, b| spread(a).total_cmp(&spread(b)));
    // Without a whole step, the run may have no other tie to the hub.
    if !by_steps.iter().any(|step| is_whole(&step)) && nodes[hub.node].run() != nodes[node].run() {
        neighbours.extend(by_steps.into_iter().min_by(|a, b| spread(a).total_cmp(&spread(b))));
    }
    let pair = (onto.from, onward.to);
    neighbours.retain(|other| (hub.node.min(other.node), hub.node.max(other.node)) != pair);
    let ties = ties_to(&hub, &neighbours, verifier, evidence)?;

    // Over a long gap the steps' own sum drifts too far for a linear model, so the bridge is taken as met.
    let entry = &steps.onto_keyframes(onward.to)[0];
    let across = steps
        .onto_keyframes(node)
        .iter()
        .chain([entry])
        .map(Estimate::of)
        .reduce(|sum, step| sum.then(&step))?;
    let pose = poses[steps.onto_keyframes(node)[0].from].between(&poses[entry.to]);
    Some((Fold { hub: Some(hub.node), ties }, Bridge { pair, entry: Estimate { pose, ..across } }))
}

/// The same for a node whose whole run leaves, and is marked in `has_left`.
pub fn fold_alone<const D: usize, const N: usize>(
    node: usize,
    has_left: &[bool],
    verifier: Verifier<D, N>,
    evidence: &Evidence<D, N>,
) -> Option<Fold<D, N>> {
    let neighbours = by_loops(node, has_left, verifier, evidence)?;
    Some(match hub_of(node, neighbours.iter(), verifier) {
        Some(hub) => Fold { hub: Some(hub.node), ties: ties_to(&hub, &neighbours, verifier, evidence)? },
        None => Fold { hub: None, ties: Vec::new() },
    })
}

/// `None` if the operator has ruled on one of its loops.
fn by_loops<const D: usize, const N: usize>(
    node: usize,
    has_left: &[bool],
    Verifier { rulings, .. }: Verifier<D, N>,
    evidence: &Evidence<D, N>,
) -> Option<Vec<Neighbour<D, N>>> {
    let mut neighbours = Vec::new();
    for found in evidence.tried().iter().filter(|found| found.from == node || found.to == node) {
        if rulings.outcome_of(found) != found.outcome {
            return None;
        }
        let (node, relative) = if found.from == node {
            (found.to, found.relative)
        } else {
            (found.from, found.relative.inverse())
        };
        if found.outcome.in_use() && !has_left[node] {
            neighbours.push(Neighbour { node, relative, scores: found.scores });
        }
    }
    Some(neighbours)
}

fn hub_of<'a, const D: usize, const N: usize>(
    node: usize,
    neighbours: impl Iterator<Item = &'a Neighbour<D, N>>,
    Verifier { nodes, points, .. }: Verifier<D, N>,
) -> Option<Neighbour<D, N>> {
    neighbours.filter(|other| !nodes[other.node].is_finished()).copied().min_by_key(|other| {
        let is_vague = other.relative.spread(nodes[node].lever()) > WELL_KNOWN * nodes[node].capture();
        (is_vague, points.is_blank(other.node), other.node)
    })
}

/// Ties those to the hub that are not yet. `None` if the operator has banned such a tie.
fn ties_to<const D: usize, const N: usize>(
    hub: &Neighbour<D, N>,
    neighbours: &[Neighbour<D, N>],
    Verifier { nodes, rulings, .. }: Verifier<D, N>,
    evidence: &Evidence<D, N>,
) -> Option<Vec<Loop<D, N>>> {
    let mut ties: Vec<Loop<D, N>> = Vec::new();
    for other in neighbours.iter().filter(|other| other.node != hub.node) {
        let through = hub.relative.inverse().then(&other.relative);
        let tie = Loop::tie(nodes, (hub.node, other.node), through, other.scores);
        let is_tied = evidence.steps().tie(tie.from, tie.to)
            || evidence.between(tie.from, tie.to).is_some_and(|old| rulings.uses(old))
            || ties.iter().any(|old| old.id == tie.id);
        if !is_tied {
            ties.push(Some(tie).filter(|tie| rulings.uses(tie))?);
        }
    }
    Some(ties)
}
