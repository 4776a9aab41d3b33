//! Decides where a saved grid lies among the grids of another map. As for any join, the best placement must beat
//! every other one, and "somewhere not yet mapped", by the margin.

use super::rivals::{are_one, is_banned};
use crate::loops::{Outcome, Rejection};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Contender, Loop};
use crate::merge::search::{GridPair, Overlay, Verifier};
use crate::placement::best_of;

/// The placements that are kept as doubts.
const DOUBTS: usize = 4;

pub enum Overlaid<const D: usize, const N: usize> {
    /// It holds by so many nats.
    Supported(Overlay<D, N>, f64),
    /// The best placements.
    Doubted(Vec<Contender<D, N>>),
}

/// `others` are the grids of one map.
pub fn weigh_overlays<const D: usize, const N: usize>(
    grid: NodeId,
    others: &[NodeId],
    verifier: Verifier<D, N>,
) -> Overlaid<D, N> {
    let pairs = others.iter().filter_map(|&other| GridPair::of((other, grid), verifier));
    let mut all: Vec<_> = pairs.flat_map(|pair| pair.overlays()).collect();
    let grounds = verifier.grounds(grid, others[0]);
    all.sort_by(|a, b| b.evidence.nats(grounds).total_cmp(&a.evidence.nats(grounds)));
    let mut different: Vec<Overlay<D, N>> = Vec::new();
    for new in all {
        let is_known =
            |old: &Overlay<D, N>| old.grids != new.grids && are_one(&old.ties[0], &new.ties[0], verifier);
        if !different.iter().any(is_known) {
            different.push(new);
        }
    }
    if let Some((best, margin)) =
        best_of(&Vec::from_iter(different.iter().map(|overlay| overlay.evidence)), grounds)
    {
        tracing::debug!(evidence = ?different[best].evidence, margin, all = ?Vec::from_iter(different.iter().map(|overlay| overlay.evidence.fit)), "weighed two grids");
        if margin >= verifier.settings.margin && !is_banned(&different[best].ties[0], verifier) {
            return Overlaid::Supported(different.swap_remove(best), margin);
        }
    }
    let doubt = |Overlay { evidence, mut ties, .. }: Overlay<D, N>| Contender {
        found: Loop { outcome: Outcome::Rejected(Rejection::Unsupported), ..ties.swap_remove(0) },
        evidence,
    };
    Overlaid::Doubted(different.into_iter().take(DOUBTS).map(doubt).collect())
}
