//! Decides where a saved grid lies among the grids of another map. As for any join, the best placement must beat
//! every other one, and "somewhere not yet mapped", by the margin.

use super::rivals::{are_one, is_banned};
use crate::loops::{Moved, Outcome, Rejection};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Contender, Loop};
use crate::merge::search::{GridPair, Overlay, Verifier};

/// The placements that are kept as doubts.
const DOUBTS: usize = 4;

pub enum Overlaid<const D: usize, const N: usize> {
    /// It holds by so many nats.
    Supported(Overlay<D, N>, f64),
    /// The best placements, each with its nats over "somewhere not yet mapped".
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
    all.sort_by(|a, b| b.nats.total_cmp(&a.nats));
    let mut different: Vec<Overlay<D, N>> = Vec::new();
    for new in all {
        let is_known =
            |old: &Overlay<D, N>| old.grids != new.grids && are_one(&old.ties[0], &new.ties[0], verifier);
        if different.len() < DOUBTS && !different.iter().any(is_known) {
            different.push(new);
        }
    }
    let Some((best, pair)) =
        different.first().and_then(|best| Some((best, GridPair::of(best.grids, verifier)?)))
    else {
        return Overlaid::Doubted(Vec::new());
    };
    let (wanted, mut unmapped) = (verifier.settings.margin, pair.nats_by_luck());
    if best.cautious_nats > unmapped + wanted {
        unmapped = unmapped.max(pair.nats_of_decoy());
    }
    let margin = best.cautious_nats - different.get(1).map_or(unmapped, |rival| rival.nats.max(unmapped));
    tracing::debug!(nats = best.nats, unmapped, margin, "weighed two grids");
    if margin >= wanted && !is_banned(&best.ties[0], verifier) {
        return Overlaid::Supported(different.swap_remove(0), margin);
    }
    let doubt = |Overlay { nats, mut ties, .. }: Overlay<D, N>| Contender {
        found: Loop { outcome: Outcome::Rejected(Rejection::Unsupported), ..ties.swap_remove(0) },
        nats: nats - unmapped,
        moved: Moved::ALL,
    };
    Overlaid::Doubted(different.into_iter().map(doubt).collect())
}
