//! Finds a stretch of a run that a wrong step has led astray: it is contradicted where the map has it, and fits elsewhere.
//!
//! Both are needed. A place that has changed is contradicted too, and a twin place fits elsewhere too.

use rustc_hash::FxHashSet;

use super::withdraw::GROSS_CONFLICT;
use crate::geometry::Pose;
use crate::loops::LoopOrigin;
use crate::merge::ids::{NodeId, NodePair};
use crate::merge::pose_graph::{Loop, NodeTree};
use crate::merge::search::{Verifier, evidence_of, placements};
use crate::placement::Grounds;

pub struct Stray<const D: usize, const N: usize> {
    /// Those that lie better elsewhere, and next to them those of which that cannot be told.
    pub nodes: Vec<NodeId>,
    /// The nodes whose step from the node before is to be cut.
    pub cuts: Vec<NodeId>,
    /// Where the stretch fits.
    pub elsewhere: Loop<D, N>,
}

/// What following a run one way from a suspect showed.
struct RunWalk {
    /// The nodes that were passed, the suspect first.
    nodes: Vec<NodeId>,
    /// The nats by which the nodes up to each, the suspect left out, lie better elsewhere.
    gains: Vec<f64>,
    /// Whether the last nodes lie clearly better where they are.
    has_far_side: bool,
}

impl RunWalk {
    fn best(&self) -> f64 {
        self.gains.iter().copied().fold(0.0, f64::max)
    }

    /// The nodes that may have strayed, and the cuts at the first and the last step that may be the wrong one.
    fn verdict(mut self, margin: f64) -> (Vec<NodeId>, Vec<NodeId>) {
        let least = self.best() - margin;
        let credible = |gain: &f64| *gain >= least;
        let ends = self.gains.iter().position(credible).zip(self.gains.iter().rposition(credible));
        let Some((first, last)) = ends.filter(|_| self.has_far_side) else { return (self.nodes, Vec::new()) };
        let cuts = [first, last].map(|slot| self.nodes[slot].max(self.nodes[slot + 1]));
        self.nodes.truncate(last + 1);
        (self.nodes, cuts.into())
    }
}

/// Nodes, each with a loop that found it in conflict with what the map has there. If other loops hold the node, the
/// conflict must be gross.
pub fn suspects<const D: usize, const N: usize>(verifier: Verifier<'_, D, N>) -> Vec<(NodeId, &Loop<D, N>)> {
    let Verifier { submaps, graph, layout, settings, .. } = verifier;
    let conflicts = graph.tried().filter(|found| {
        found.tried_at.is_some()
            && found.scores.conflict > settings.max_conflict
            && layout.share_a_map(found.from, found.to)
    });
    let held: FxHashSet<_> = graph.loops_in_use().flat_map(|found| [found.from, found.to]).collect();
    let ends = conflicts.flat_map(|found| [(found.to, found), (found.from, found)]);
    ends.filter(|&(node, found)| {
        (!held.contains(&node) || found.scores.conflict > GROSS_CONFLICT) && !submaps[node].is_saved_map
    })
    .collect()
}

/// The stretch round a suspect that has strayed, if one has.
pub fn stray_at<const D: usize, const N: usize>(
    suspect: NodeId,
    conflict: &Loop<D, N>,
    verifier: Verifier<D, N>,
) -> Option<Stray<D, N>> {
    let Verifier { submaps, graph, layout, settings, .. } = verifier;
    let (margin, nats) = (settings.margin, |found| evidence_of(found, verifier).nats(Grounds::Path));
    let against = nats(conflict);
    if against > -margin {
        return None;
    }
    let holding = graph.loops_in_use().filter(|found| found.touches(suspect));
    let here = against + holding.map(nats).fold(0.0, f64::max);
    if here > -margin {
        return None;
    }
    let others = layout.members(suspect);
    let best = placements(suspect, &others, Grounds::Path, verifier).into_iter().next()?;
    let (there, elsewhere) = (best.evidence.nats(Grounds::Path), best.found);
    if there < margin || graph.closes_its_cycle(&elsewhere) {
        return None;
    }
    let partner = elsewhere.seen_from(suspect).0;
    let relative = elsewhere.seen_from(partner).1.pose;
    let run: Vec<_> = submaps.submaps_of(submaps[suspect].run()).collect();
    let (slot, pose) = (run.binary_search(&suspect).ok()?, layout.pose(partner) * relative);
    let (earlier, later) = (run[..slot].iter().rev().copied().collect::<Vec<_>>(), &run[slot + 1..]);
    let walks = [&earlier[..], later].map(|ahead| walk(suspect, pose, ahead, verifier));
    let is_worth_it = there - here + walks[0].best() + walks[1].best() > 2.0 * margin;
    let far_sides: Vec<_> =
        walks.iter().filter(|walk| walk.has_far_side).filter_map(|walk| walk.nodes.last().copied()).collect();
    let [(mut nodes, mut cuts), (more, further)] = walks.map(|walk| walk.verdict(margin));
    nodes.extend(&more[1..]);
    cuts.extend(further);
    let is_ruled = graph.loops_in_use().any(|found| {
        found.origin == LoopOrigin::Operator && (nodes.contains(&found.from) || nodes.contains(&found.to))
    });
    // A cycle within one run that no loop divides does not say which of its steps is wrong.
    if !is_worth_it || is_ruled || nodes.contains(&partner) {
        return None;
    }
    cuts.extend(far_sides.into_iter().flat_map(|far_side| lone_steps([far_side, partner], &nodes, verifier)));
    Some(Stray { nodes, cuts, elsewhere })
}

/// The first and the last step on which alone the way between two nodes hangs, once the `strays` are gone. One run's
/// word against another's does not say which of them is wrong.
fn lone_steps<const D: usize, const N: usize>(
    [a, b]: [NodeId; 2],
    strays: &[NodeId],
    verifier: Verifier<D, N>,
) -> Vec<NodeId> {
    let Verifier { submaps, graph, layout, .. } = verifier;
    let (edges, _) = graph.edges(|node| layout.share_a_map(node, a));
    let ties = edges.iter().map(|edge| (edge.from, edge.to));
    let ties: Vec<_> = ties.filter(|(from, to)| !strays.contains(from) && !strays.contains(to)).collect();
    // The nodes that hang together with `a` without this tie, if `b` is not among them.
    let side_without = |tie: Option<NodePair>| {
        let roots = layout.roots_by(ties.iter().copied().filter(|&other| Some(other) != tie));
        (roots[&a] != roots[&b]).then(|| roots.values().filter(|&&root| root == roots[&a]).count())
    };
    if side_without(None).is_some() {
        return Vec::new();
    }
    let steps = ties.iter().filter(|&&(from, to)| graph.steps().tie(from, to) && !submaps[to].is_saved_map);
    let lone: Vec<_> = steps.filter_map(|&step| Some((side_without(Some(step))?, step.1))).collect();
    [lone.iter().min(), lone.iter().max()].into_iter().flatten().map(|&(_, node)| node).collect()
}

/// Carries the suspect's other pose along its run's steps, until the run lies clearly better where it is.
fn walk<const D: usize, const N: usize>(
    suspect: NodeId,
    mut pose: Pose<D>,
    ahead: &[NodeId],
    verifier: Verifier<D, N>,
) -> RunWalk {
    let Verifier { graph, layout, settings, .. } = verifier;
    let (steps, tree) = (graph.steps(), layout.tree());
    let mut walk = RunWalk { nodes: vec![suspect], gains: vec![0.0], has_far_side: false };
    let (mut last, mut gain) = (suspect, 0.0);
    for &node in ahead {
        let Some(step) = steps.onto(node.max(last)) else { break };
        pose = pose * if node > last { step.measured } else { step.measured.inverse() };
        let (here, _) = fit(node, layout.pose(node), &walk.nodes, &tree, verifier);
        let there;
        (there, pose) = fit(node, pose, &walk.nodes, &tree, verifier);
        (last, gain) = (node, gain + there - here);
        walk.nodes.push(node);
        walk.gains.push(gain);
        if gain < walk.best() - settings.margin {
            walk.has_far_side = true;
            break;
        }
    }
    walk
}

/// The nats for a node at about this pose, against the nearest other place that is not `moving`; and its pose by that.
fn fit<const D: usize, const N: usize>(
    node: NodeId,
    pose: Pose<D>,
    moving: &[NodeId],
    tree: &NodeTree<D>,
    verifier: Verifier<D, N>,
) -> (f64, Pose<D>) {
    let Verifier { submaps, layout, .. } = verifier;
    let near = tree.within(&pose.translation, submaps[node].lever()).into_iter();
    let usable = near.filter(|&other| {
        layout.share_a_map(node, other) && verifier.may_loop(node, other) && !moving.contains(&other)
    });
    let distance = |other: &NodeId| (layout.pose(*other).translation - pose.translation).norm();
    let Some(other) = usable.min_by(|a, b| distance(a).total_cmp(&distance(b))) else {
        return (0.0, pose);
    };
    let (frame, doubt) = (layout.pose(other), submaps[node].capture() / 2.0);
    let found = verifier.measure((other, node), frame.between(&pose), doubt, LoopOrigin::Nearness);
    let measured = found.seen_from(other).1.pose;
    let nats = evidence_of(&found, verifier).nats(Grounds::Path);
    (nats, if found.outcome.in_use() { frame * measured } else { pose })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nodes_that_could_lie_on_either_side_of_the_wrong_step_are_cut_from_both() {
        let ids = |all: &[u32]| Vec::from_iter(all.iter().copied().map(NodeId));
        let walk = |has_far_side| RunWalk {
            nodes: ids(&[9, 8, 7, 6, 5, 4]),
            gains: vec![0.0, 12.0, 12.5, 11.0, 12.0, 3.0],
            has_far_side,
        };
        assert_eq!(walk(true).verdict(5.0), (ids(&[9, 8, 7, 6, 5]), ids(&[8, 5])));
        assert_eq!(walk(false).verdict(5.0), (ids(&[9, 8, 7, 6, 5, 4]), vec![]));
    }
}
