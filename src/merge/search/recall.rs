//! Loop recall (LEMON-Mapping, section IV-C).

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::Verifier;
use crate::loops::{LoopId, Outcome};
use crate::merge::pose_graph::Loop;

/// One update tries a loop this often at most, so that recall and withdrawal cannot chase each other.
const RECALLS: u8 = 2;

/// How often the running update has tried to recall each loop.
pub type Recalls = FxHashMap<LoopId, u8>;

/// Registers rejected loops again where the optimised poses bring their paths together. Their first
/// transform is not used: it may be why they were rejected.
pub fn recall<const D: usize, const N: usize>(
    counts: &mut Recalls,
    verifier: Verifier<D, N>,
) -> Vec<Loop<D, N>> {
    let Verifier { submaps, graph, layout, settings, .. } = verifier;
    let is_due = |old: &&Loop<D, N>| {
        if old.outcome.in_use()
            || counts.get(&old.id).is_some_and(|&count| count >= RECALLS)
            || !layout.share_a_map(old.from, old.to)
            || !verifier.may_loop(old.from, old.to)
        {
            return false;
        }
        let (scale, now) = (submaps[old.to].scale, layout.relative(old.from, old.to));
        old.tried_at.is_none_or(|then| (then.translation - now.translation).norm() > 3.0 * scale.voxel)
            && now.translation.norm() < 2.0 * scale.reach
            && submaps[old.to].place().path_distance(&submaps[old.from].place(), &now)
                < settings.recall_distance
    };
    let again = |old: &Loop<D, N>| {
        let mut new = verifier.measure_in_map(old.pair(), old.origin)?;
        if new.outcome.in_use() {
            new.outcome = Outcome::Recalled;
        }
        Some(new)
    };
    let loops: Vec<_> =
        Vec::from_iter(graph.tried()).into_par_iter().filter(is_due).filter_map(again).collect();
    loops.iter().for_each(|found| *counts.entry(found.id).or_default() += 1);
    loops
}
