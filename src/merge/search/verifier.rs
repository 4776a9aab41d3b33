//! Measures the loop between two nodes.

use super::KnownKinds;
use crate::geometry::Pose;
use crate::loops::{LoopOrigin, Outcome, Rejection, verify};
use crate::merge::ids::{NodeId, NodePair};
use crate::merge::pose_graph::{Layout, Loop, PoseGraph, Rulings};
use crate::merge::submaps::SubmapStore;
use crate::placement::{Encounter, Evidence, Grounds};
use crate::settings::LoopSettings;

/// What holds still while loops are searched for.
#[derive(Clone, Copy)]
pub struct Verifier<'a, const D: usize, const N: usize> {
    pub submaps: &'a SubmapStore<D>,
    pub graph: &'a PoseGraph<D, N>,
    /// The graph's.
    pub layout: &'a Layout<D>,
    pub rulings: &'a Rulings<D, N>,
    pub kinds: &'a KnownKinds,
    pub settings: &'a LoopSettings,
}

impl<'a, const D: usize, const N: usize> Verifier<'a, D, N> {
    pub fn new(
        submaps: &'a SubmapStore<D>,
        graph: &'a PoseGraph<D, N>,
        kinds: &'a KnownKinds,
        settings: &'a LoopSettings,
    ) -> Self {
        Self { submaps, graph, layout: graph.layout(), rulings: graph.rulings(), kinds, settings }
    }

    /// Whether a loop between two nodes could add anything, and is allowed.
    pub fn may_loop(&self, a: NodeId, b: NodeId) -> bool {
        let (first, second) = (&self.submaps[a], &self.submaps[b]);
        let tied =
            first.run() == second.run() && (first.rank.abs_diff(second.rank) < 2 || first.is_saved_map);
        // Grids are laid on each other as wholes.
        let are_grids = first.is_grid() && second.is_grid();
        !(tied || are_grids || first.is_blank() || second.is_blank())
            && self.rulings.allows(first.run(), second.run())
    }

    /// What is known of a hypothesis between two nodes, besides their walls.
    pub fn grounds(&self, a: NodeId, b: NodeId) -> Grounds {
        if self.layout.share_a_map(a, b) {
            return Grounds::Path;
        }
        // Two lesser maps may be twins of each other, however complete the site's is.
        let largest = || self.layout.sizes().into_values().max();
        let is_mapped =
            self.settings.site_is_complete && largest() == Some(self.layout.size_of_larger_map(a, b));
        if is_mapped { Grounds::Mapped } else { Grounds::Walls }
    }

    /// Verifies `a_from_b`, which may be `doubt` metres off.
    pub fn measure(&self, (a, b): NodePair, a_from_b: Pose<D>, doubt: f64, origin: LoopOrigin) -> Loop<D, N> {
        let (from, to, guess) = if a < b { (a, b, a_from_b) } else { (b, a, a_from_b.inverse()) };
        let (nodes, places) =
            ([from, to].map(|node| &self.submaps[node]), [from, to].map(|node| self.submaps[node].place()));
        let verdict = verify(&places[0], &places[1], guess, doubt, self.settings);
        let has_only_changed = || {
            let kinds = [0, 1].map(|side| nodes[side].payload.kinds.of::<D, N>(&places[side]));
            let seen = Encounter::new(places, kinds, &verdict.relative.pose, Default::default());
            Evidence::of(&Encounter::counts([&seen])).fit >= self.settings.margin
        };
        let rejection = verdict.rejection.filter(|_| !(verdict.is_registered && has_only_changed()));
        let outcome = rejection.map_or(Outcome::Accepted, Outcome::Rejected);
        Loop { origin, outcome, ..Loop::new(self.submaps, (from, to), verdict.relative, verdict.scores) }
    }

    /// The same for a transform that the graph does not know, which satellite fixes may rule out.
    pub fn hypothesis(&self, pair: NodePair, a_from_b: Pose<D>, origin: LoopOrigin) -> Loop<D, N> {
        let mut found = self.measure(pair, a_from_b, self.submaps[pair.0].capture(), origin);
        found.require(
            !self.submaps.fixes_rule_out(found.pair(), &found.relative.pose),
            Rejection::Inconsistent,
        );
        found
    }

    /// Verifies a pair from the poses that the first graph gives them, if it knows them well enough.
    pub fn measure_in_map(&self, (from, to): NodePair, origin: LoopOrigin) -> Option<Loop<D, N>> {
        let spread = self.graph.path_between(from, to)?.spread(self.submaps[to].lever());
        let expected = self.layout.relative(from, to);
        let sure = spread <= 1.5 * self.submaps[from].capture().max(self.submaps[to].capture());
        sure.then(|| Loop {
            tried_at: Some(expected),
            ..self.measure((from, to), expected, 2.0 * spread, origin)
        })
    }
}
