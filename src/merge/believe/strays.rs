//! Finds a stretch of a run that a wrong step has led astray: it is contradicted where the map has it, and fits elsewhere.
//!
//! Both are needed. A place that has changed is contradicted too, and a twin place fits elsewhere too.

use super::cycles::{CYCLE_GATE, cycle_cost};
use super::support::Surroundings;
use super::withdraw::GROSS_CONFLICT;
use crate::geometry::{KdTree, Pose};
use crate::graph::Components;
use crate::loops::LoopOrigin;
use crate::merge::find::{Breadth, placements, weight_of};
use crate::merge::state::Loop;

const BREADTH: Breadth = Breadth { partners: 6, alignments: 3 };

pub struct Stray<const D: usize, const N: usize> {
    /// Those that lie better elsewhere, and next to them those of which that cannot be told.
    pub nodes: Vec<usize>,
    /// The nodes whose step from the node before is to be cut.
    pub cuts: Vec<usize>,
    /// Where the stretch fits.
    pub elsewhere: Loop<D, N>,
}

/// What following a run one way from a suspect showed.
struct Walk {
    /// The nodes that were passed, the suspect first.
    nodes: Vec<usize>,
    /// The nats by which the nodes up to each, the suspect left out, lie better elsewhere.
    gains: Vec<f64>,
    /// Whether the last nodes lie clearly better where they are.
    has_far_side: bool,
}

impl Walk {
    fn best(&self) -> f64 {
        self.gains.iter().copied().fold(0.0, f64::max)
    }

    /// The nodes that may have strayed, and the cuts at the first and the last step that may be the wrong one.
    fn verdict(mut self, margin: f64) -> (Vec<usize>, Vec<usize>) {
        let least = self.best() - margin;
        let credible = |gain: &f64| *gain >= least;
        let ends = self.gains.iter().position(credible).zip(self.gains.iter().rposition(credible));
        let Some((first, last)) = ends.filter(|_| self.has_far_side) else { return (self.nodes, Vec::new()) };
        let cuts = [first, last].map(|slot| self.nodes[slot].max(self.nodes[slot + 1]));
        self.nodes.truncate(last + 1);
        (self.nodes, cuts.into())
    }
}

impl<const D: usize, const N: usize> Surroundings<'_, D, N> {
    /// Nodes, each with a loop that found it in conflict with what the map has there. If other loops hold the node, the
    /// conflict must be gross.
    pub fn suspects(&self) -> Vec<(usize, &Loop<D, N>)> {
        let conflicts = self.evidence.tried().iter().filter(|found| {
            found.tried_at.is_some()
                && found.scores.conflict > self.verifier.settings.max_conflict
                && self.layout.share_a_map(found.from, found.to)
        });
        let mut held = vec![false; self.verifier.nodes.len()];
        for found in self.evidence.loops_in_use(self.verifier.rulings) {
            (held[found.from], held[found.to]) = (true, true);
        }
        let ends = conflicts.flat_map(|found| [(found.to, found), (found.from, found)]);
        ends.filter(|&(node, found)| {
            (!held[node] || found.scores.conflict > GROSS_CONFLICT)
                && !self.verifier.nodes[node].is_finished()
        })
        .collect()
    }

    /// The stretch round a suspect that has strayed, if one has.
    pub fn stray_at(&self, suspect: usize, conflict: &Loop<D, N>) -> Option<Stray<D, N>> {
        let Self { verifier, evidence, layout } = *self;
        let (margin, nats) =
            (verifier.settings.margin, |found| weight_of(found, verifier, evidence, layout).nats());
        let against = nats(conflict);
        if against > -margin {
            return None;
        }
        let holding =
            evidence.loops_in_use(verifier.rulings).filter(|found| [found.from, found.to].contains(&suspect));
        let here = against + holding.map(nats).fold(0.0, f64::max);
        if here > -margin {
            return None;
        }
        let others = layout.members(layout.root(suspect));
        let (there, elsewhere) =
            placements((suspect, &others), BREADTH, verifier, evidence, layout).into_iter().next()?;
        if there <= 0.0 || cycle_cost(&elsewhere, evidence, layout) < CYCLE_GATE {
            return None;
        }
        let (partner, relative) = match elsewhere.relative.pose {
            pose if elsewhere.to == suspect => (elsewhere.from, pose),
            pose => (elsewhere.to, pose.inverse()),
        };
        let run: Vec<_> = verifier.nodes.submaps_of(verifier.nodes[suspect].run()).collect();
        let (slot, pose) = (run.binary_search(&suspect).ok()?, layout.poses()[partner] * relative);
        let (earlier, later) = (run[..slot].iter().rev().copied().collect::<Vec<_>>(), &run[slot + 1..]);
        let walks = [&earlier[..], later].map(|ahead| self.walk((suspect, pose), ahead));
        let is_worth_it = there - here + walks[0].best() + walks[1].best() > 2.0 * margin;
        let far_sides: Vec<_> = walks
            .iter()
            .filter(|walk| walk.has_far_side)
            .filter_map(|walk| walk.nodes.last().copied())
            .collect();
        let [(mut nodes, mut cuts), (more, further)] = walks.map(|walk| walk.verdict(margin));
        nodes.extend(&more[1..]);
        cuts.extend(further);
        let is_ruled = evidence.loops_in_use(verifier.rulings).any(|found| {
            found.origin == LoopOrigin::Operator && (nodes.contains(&found.from) || nodes.contains(&found.to))
        });
        // A cycle within one run that no loop divides does not say which of its steps is wrong.
        if !is_worth_it || is_ruled || nodes.contains(&partner) {
            return None;
        }
        cuts.extend(far_sides.into_iter().flat_map(|far_side| self.lone_steps([far_side, partner], &nodes)));
        Some(Stray { nodes, cuts, elsewhere })
    }

    /// The first and the last step on which alone the way between two nodes hangs, once the `strays` are gone. One run's
    /// word against another's does not say which of them is wrong.
    fn lone_steps(&self, [a, b]: [usize; 2], strays: &[usize]) -> Vec<usize> {
        let (edges, _) = self.evidence.edges(self.verifier.rulings, |node| self.layout.share_a_map(node, a));
        let ties = edges.iter().map(|edge| (edge.from, edge.to));
        let ties: Vec<_> = ties.filter(|(from, to)| !strays.contains(from) && !strays.contains(to)).collect();
        // The nodes that hang together with `a` without this tie, if `b` is not among them.
        let side_without = |tie: Option<(usize, usize)>| {
            let parts = Components::of(
                self.verifier.nodes.len(),
                ties.iter().copied().filter(|&other| Some(other) != tie),
            );
            let side = (0..parts.nodes()).filter(|&node| parts.root(node) == parts.root(a));
            (parts.root(a) != parts.root(b)).then(|| side.count())
        };
        if side_without(None).is_some() {
            return Vec::new();
        }
        let steps = ties.iter().filter(|&&(from, to)| {
            self.evidence.steps().tie(from, to) && !self.verifier.nodes[to].is_finished()
        });
        let lone: Vec<_> = steps.filter_map(|&step| Some((side_without(Some(step))?, step.1))).collect();
        [lone.iter().min(), lone.iter().max()].into_iter().flatten().map(|&(_, node)| node).collect()
    }

    /// Carries the suspect's other pose along its run's steps, until the run lies clearly better where it is.
    fn walk(&self, (suspect, mut pose): (usize, Pose<D>), ahead: &[usize]) -> Walk {
        let (steps, tree) = (self.evidence.steps(), self.layout.tree());
        let mut walk = Walk { nodes: vec![suspect], gains: vec![0.0], has_far_side: false };
        let (mut last, mut gain) = (suspect, 0.0);
        for &node in ahead {
            let Some(step) = steps.onto(node.max(last)) else { break };
            pose = pose * if node > last { step.measured } else { step.measured.inverse() };
            let (here, _) = self.fit((node, self.layout.poses()[node]), &walk.nodes, &tree);
            let there;
            (there, pose) = self.fit((node, pose), &walk.nodes, &tree);
            (last, gain) = (node, gain + there - here);
            walk.nodes.push(node);
            walk.gains.push(gain);
            if gain < walk.best() - self.verifier.settings.margin {
                walk.has_far_side = true;
                break;
            }
        }
        walk
    }

    /// The nats for a node at about this pose, against the nearest other place that is not `moving`; and its pose by that.
    fn fit(&self, (node, pose): (usize, Pose<D>), moving: &[usize], tree: &KdTree<D>) -> (f64, Pose<D>) {
        let Self { verifier, evidence, layout } = *self;
        let near = tree.within(&pose.translation, verifier.nodes[node].lever()).into_iter();
        let usable = near.filter(|&other| {
            layout.share_a_map(node, other) && verifier.may_loop(node, other) && !moving.contains(&other)
        });
        let distance = |other: &usize| (layout.poses()[*other].translation - pose.translation).norm();
        let Some(other) = usable.min_by(|a, b| distance(a).total_cmp(&distance(b))) else {
            return (0.0, pose);
        };
        let (frame, doubt) = (layout.poses()[other], verifier.nodes[node].capture() / 2.0);
        let found = verifier.measure((other, node), frame.between(&pose), doubt, LoopOrigin::Nearness);
        let measured = if other < node { found.relative.pose } else { found.relative.pose.inverse() };
        let nats = weight_of(&found, verifier, evidence, layout).nats();
        (nats, if found.outcome.in_use() { frame * measured } else { pose })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nodes_that_could_lie_on_either_side_of_the_wrong_step_are_cut_from_both() {
        let walk = |has_far_side| Walk {
            nodes: vec![9, 8, 7, 6, 5, 4],
            gains: vec![0.0, 12.0, 12.5, 11.0, 12.0, 3.0],
            has_far_side,
        };
        assert_eq!(walk(true).verdict(5.0), (vec![9, 8, 7, 6, 5], vec![8, 5]));
        assert_eq!(walk(false).verdict(5.0), (vec![9, 8, 7, 6, 5, 4], vec![]));
    }
}
