//! Takes a replaced node out of the graph, and leaves its constraints with its neighbours.
//!
//! To marginalise it would tie each neighbour to each. Here the oldest neighbour that is well known from it becomes a hub,
//! and each other one is tied to the hub through it. So the graph never gains an edge.

use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::loops::{LoopOrigin, Outcome};
use crate::merge::find::Verifier;
use crate::merge::state::{Evidence, Loop, loop_id};
use crate::solver::Edge;

/// The share of a node's capture up to which a neighbour is well known.
const WELL_KNOWN: f64 = 0.3;

/// What takes a node's place.
pub struct Fold<const D: usize, const N: usize> {
    pub hub: usize,
    pub ties: Vec<Loop<D, N>>,
    /// The nodes before and after it in its run, and the step from the last keyframe of one to the first of the other.
    pub bridged: (usize, usize),
    pub bridge: Estimate<D, N>,
}

fn estimate<const D: usize, const N: usize>(edge: &Edge<D, N>) -> Estimate<D, N> {
    Estimate::measured(edge.measured, &edge.information)
}

/// `None` if the node must stay: it ends a stretch of its run, or the operator has rejected a loop that it needs.
/// `has_left` is by node, and `poses` are `map_from_keyframe` of all keyframes.
pub fn fold<const D: usize, const N: usize>(
    node: usize,
    has_left: &[bool],
    Verifier { nodes, points, rulings, .. }: Verifier<D, N>,
    evidence: &Evidence<D, N>,
    poses: &[Pose<D>],
) -> Option<Fold<D, N>> {
    let steps = evidence.steps();
    let (onto, onward) =
        (steps.onto(node)?, steps.between_nodes().find(|step| step.from == node && !has_left[step.to])?);
    // Each neighbour, as seen from the node.
    let mut neighbours = Vec::new();
    for found in evidence.tried().iter().filter(|found| found.from == node || found.to == node) {
        let (other, relative) = if found.from == node {
            (found.to, found.relative)
        } else {
            (found.from, found.relative.inverse())
        };
        if rulings.outcome_of(found) != found.outcome {
            return None;
        }
        neighbours.extend((found.outcome.in_use() && !has_left[other]).then_some((
            other,
            relative,
            found.scores,
        )));
    }
    let scores = neighbours.first().map(|neighbour| neighbour.2).unwrap_or_default();
    let spread = |relative: &Estimate<D, N>| relative.spread(nodes[node].lever());
    let by_steps = [(onto.from, estimate(onto).inverse(), scores), (onward.to, estimate(onward), scores)];
    // A step that spans a gap says little, and its far end was tied in when the gap opened.
    let is_whole = |other: usize| nodes[other].rank().abs_diff(nodes[node].rank()) == 1;
    neighbours.extend(by_steps.iter().filter(|step| is_whole(step.0)));

    let hubs = neighbours.iter().chain(&by_steps).filter(|(other, ..)| !nodes[*other].is_rigid());
    let &(hub, node_from_hub, _) = hubs.min_by_key(|(other, relative, _)| {
        let is_vague = spread(relative) > WELL_KNOWN * nodes[node].capture();
        (is_vague, points.is_blank(*other), *other)
    })?;
    let mut ties: Vec<Loop<D, N>> = Vec::new();
    neighbours.sort_by(|a, b| spread(&a.1).total_cmp(&spread(&b.1)));
    // Without a whole step, the run may have no other tie to the hub.
    let lone = by_steps
        .iter()
        .filter(|_| !is_whole(onto.from) && !is_whole(onward.to) && nodes[hub].run() != nodes[node].run());
    for &(other, relative, scores) in
        neighbours.iter().chain(lone.min_by(|a, b| spread(&a.1).total_cmp(&spread(&b.1))))
    {
        let (from, to, through) = (hub.min(other), hub.max(other), node_from_hub.inverse().then(&relative));
        let is_tied = [(from, to)] == [(onto.from, onward.to)]
            || steps.tie(from, to)
            || evidence.between(from, to).is_some_and(|old| rulings.uses(old))
            || ties.iter().any(|tie| (tie.from, tie.to) == (from, to));
        if other == hub || is_tied {
            continue;
        }
        let tie = Loop {
            id: loop_id(nodes[from].key(), nodes[to].key()),
            from,
            to,
            runs: nodes.runs_of(from, to),
            relative: if hub < other { through } else { through.inverse() },
            origin: LoopOrigin::Nearness,
            outcome: Outcome::Accepted,
            scores,
            tried_at: None,
        };
        ties.push(Some(tie).filter(|tie| rulings.uses(tie))?);
    }

    // Over a long gap the steps' own sum drifts too far for a linear model, so the bridge is taken as met.
    let entry = &steps.onto_keyframes(onward.to)[0];
    let across =
        steps.onto_keyframes(node).iter().chain([entry]).map(estimate).reduce(|sum, step| sum.then(&step))?;
    let pose = poses[steps.onto_keyframes(node)[0].from].between(&poses[entry.to]);
    Some(Fold { hub, ties, bridged: (onto.from, onward.to), bridge: Estimate { pose, ..across } })
}
