//! Measures the loop between two nodes.

use crate::geometry::Pose;
use crate::loops::{LoopOrigin, Outcome, Rejection, verify};
use crate::merge::state::{Evidence, Layout, Loop, Nodes, Points, Rarities, Rulings, loop_id};
use crate::settings::LoopSettings;

/// What holds still while loops are searched for.
#[derive(Clone, Copy)]
pub struct Verifier<'a, const D: usize, const N: usize> {
    pub nodes: &'a Nodes<D>,
    pub points: &'a Points<D>,
    pub rarities: &'a Rarities,
    pub rulings: &'a Rulings<D, N>,
    pub settings: &'a LoopSettings,
}

impl<const D: usize, const N: usize> Verifier<'_, D, N> {
    /// Whether a loop between two nodes could add anything, and is allowed.
    pub fn may_loop(&self, a: usize, b: usize) -> bool {
        let (first, second) = (&self.nodes[a], &self.nodes[b]);
        let tied =
            first.run() == second.run() && (first.rank().abs_diff(second.rank()) < 2 || first.is_finished());
        // Grids are laid on each other as wholes.
        let are_grids = first.is_grid() && second.is_grid();
        !(tied || are_grids || self.points.is_blank(a) || self.points.is_blank(b))
            && self.rulings.allows(first.run(), second.run())
    }

    /// Verifies `a_from_b`, which may be `doubt` metres off.
    pub fn measure(
        &self,
        (a, b): (usize, usize),
        a_from_b: Pose<D>,
        doubt: f64,
        origin: LoopOrigin,
    ) -> Loop<D, N> {
        let (from, to, guess) = if a < b { (a, b, a_from_b) } else { (b, a, a_from_b.inverse()) };
        let verdict = verify(&self.points.place(from), &self.points.place(to), guess, doubt, self.settings);
        Loop {
            id: loop_id(self.nodes[from].key(), self.nodes[to].key()),
            from,
            to,
            runs: self.nodes.runs_of(from, to),
            relative: verdict.relative,
            origin,
            outcome: verdict.rejection.map_or(Outcome::Accepted, Outcome::Rejected),
            scores: verdict.scores,
            tried_at: None,
        }
    }

    /// The same for a transform that the graph does not know, which satellite fixes may rule out.
    pub fn hypothesis(&self, pair: (usize, usize), a_from_b: Pose<D>, origin: LoopOrigin) -> Loop<D, N> {
        let mut found = self.measure(pair, a_from_b, self.nodes[pair.0].capture(), origin);
        found.require(
            !self.nodes.fixes_rule_out((found.from, found.to), &found.relative.pose),
            Rejection::Inconsistent,
        );
        found
    }

    /// Verifies a pair from the poses that the first graph gives them, if it knows them well enough.
    pub fn measure_in_map(
        &self,
        (from, to): (usize, usize),
        origin: LoopOrigin,
        evidence: &Evidence<D, N>,
        layout: &Layout<D>,
    ) -> Option<Loop<D, N>> {
        let spread = evidence.path_between(layout, from, to)?.spread(self.nodes[to].lever());
        let expected = layout.relative(from, to);
        let sure = spread <= 1.5 * self.nodes[from].capture().max(self.nodes[to].capture());
        sure.then(|| Loop {
            tried_at: Some(expected),
            ..self.measure((from, to), expected, 2.0 * spread, origin)
        })
    }
}
