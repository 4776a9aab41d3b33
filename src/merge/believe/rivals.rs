//! The other ways in which a hypothesis's smaller side could lie.

use super::cycles::{CYCLE_GATE, cycle_cost};
use super::support::{Sides, Surroundings};
use crate::graph::Estimate;
use crate::merge::find::{Breadth, placements};
use crate::merge::state::{Contender, Loop};

const BREADTH: Breadth = Breadth { partners: 6, alignments: 3 };
/// The rivals that are weighed by all that both sides saw.
const WEIGHED: usize = 3;
/// The cost per degree of freedom from which two placements are not one.
const DIFFERENT: f64 = 5.0;

/// The nats that the best false placement in a map of `places` reaches by luck, if the search met `fitting` of them.
/// It asks a few places only, and the others hold as many each. One in `n` false placements reaches `ln n`.
pub(super) fn best_by_luck(fitting: usize, places: usize) -> f64 {
    (fitting as f64 * (places as f64 / BREADTH.partners as f64).max(1.0)).ln_1p()
}

impl<const D: usize, const N: usize> Surroundings<'_, D, N> {
    /// The end of a hypothesis that is in the smaller map; within one map, the newer end.
    fn subject_of(&self, hypothesis: &Loop<D, N>) -> usize {
        let size = |node: usize| self.layout.size_of_map(node);
        if size(hypothesis.from) < size(hypothesis.to) { hypothesis.from } else { hypothesis.to }
    }

    /// Whether two hypotheses put the same two sides together in the same way, for all that the graph knows.
    pub fn are_one(&self, a: &Loop<D, N>, b: &Loop<D, N>) -> bool {
        let path = |from: usize, to: usize| {
            let path = self.evidence.path_between(self.layout, from, to)?;
            Some(Estimate { pose: self.layout.relative(from, to), ..path })
        };
        let closes = |(near, far, across): (usize, usize, Estimate<D, N>)| {
            let round = path(a.from, near)?.then(&across).then(&path(far, a.to)?);
            let node = &self.verifier.nodes[a.to];
            let is_near = node.distance(&round.pose, &a.relative.pose) < node.capture();
            Some(is_near || round.disagreement(&a.relative).0 < DIFFERENT * N as f64)
        };
        let is_join = !self.layout.share_a_map(a.from, a.to);
        let ways = [(b.from, b.to, b.relative), (b.to, b.from, b.relative.inverse())];
        // Within one map both ends connect to both, and only the way round that shares a node means anything.
        let shares = |way: &(usize, usize, _)| is_join || way.0 == a.from || way.1 == a.to;
        ways.into_iter().filter(shares).filter_map(closes).any(|closes| closes)
    }

    pub fn is_banned(&self, join: &Loop<D, N>) -> bool {
        self.verifier.rulings.banned().iter().any(|banned| self.are_one(join, banned))
    }

    /// The best other placements of the hypothesis's subject in its partner's map, the best first.
    pub fn rivals_of(&self, hypothesis: &Loop<D, N>) -> Vec<Contender<D, N>> {
        let Self { verifier, evidence, layout } = *self;
        let subject = self.subject_of(hypothesis);
        let partner = if subject == hypothesis.to { hypothesis.from } else { hypothesis.to };
        let others = layout.members(layout.root(partner));
        let mut rivals: Vec<Contender<D, N>> = Vec::new();
        for (nats, found) in placements((subject, &others), BREADTH, verifier, evidence, layout) {
            let is_new = || {
                std::iter::once(hypothesis)
                    .chain(rivals.iter().map(|rival| &rival.found))
                    .all(|known| !self.are_one(known, &found))
            };
            // One that its own two places speak against is no rival of one that they speak for.
            let is_vetoed = verifier.nodes.fixes_rule_out((found.from, found.to), &found.relative.pose);
            if nats > -1.0 && !is_vetoed && cycle_cost(&found, evidence, layout) < CYCLE_GATE && is_new() {
                let weight = self.gather(&found, Sides::Maps).weight;
                rivals.push(Contender { found, nats: weight.nats(), moved: weight.moved() });
            }
            if rivals.len() == WEIGHED {
                break;
            }
        }
        rivals.sort_by(|a, b| b.nats.total_cmp(&a.nats));
        rivals
    }
}
