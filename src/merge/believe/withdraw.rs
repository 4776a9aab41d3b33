//! Finds the loops in use that later evidence contradicts.

use rustc_hash::FxHashMap;

use super::first_graph::is_unmet;
use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::merge::state::{Evidence, Layout, Loop, Nodes, Rulings};
use crate::submap::RunId;

/// The share of seen-through walls that no passing crowd or opened door explains.
pub const GROSS_CONFLICT: f64 = 0.3;

#[derive(Debug, PartialEq)]
pub struct Withdrawal {
    pub pair: (usize, usize),
    pub reason: Rejection,
}

/// The loops at `moved` nodes that the solved graph cannot meet, and all loops between runs in conflict.
pub fn contradicted<const D: usize, const N: usize>(
    moved: &[bool],
    nodes: &Nodes<D>,
    evidence: &Evidence<D, N>,
    rulings: &Rulings<D, N>,
    layout: &Layout<D>,
) -> Vec<Withdrawal> {
    let in_conflict = runs_in_conflict(nodes, evidence.tried());
    let reason = |found: &Loop<D, N>| {
        if in_conflict.contains(&found.runs) {
            return Some(Rejection::FreeSpaceConflict);
        }
        ((moved[found.from] || moved[found.to]) && is_unmet(&found.edge(), layout.poses()))
            .then_some(Rejection::Inconsistent)
    };
    let in_use = evidence.tried().iter().filter(|found| rulings.uses(found));
    in_use
        .filter_map(|found| Some(Withdrawal { pair: (found.from, found.to), reason: reason(found)? }))
        .collect()
}

/// The pairs of runs that contradict each other too often for their agreements to be believed.
fn runs_in_conflict<const D: usize, const N: usize>(
    nodes: &Nodes<D>,
    loops: &[Loop<D, N>],
) -> Vec<(RunId, RunId)> {
    let contradicts = |found: &&Loop<D, N>| {
        let misfit = matches!(
            found.outcome,
            Outcome::Rejected(Rejection::Inconsistent | Rejection::FreeSpaceConflict)
        );
        // Two whole clouds cannot bend to meet each other, so for them any misfit counts.
        let rigid = || nodes[found.from].is_finished() && nodes[found.to].is_finished();
        let from_the_map = found.tried_at.is_some() && found.origin == LoopOrigin::Nearness;
        from_the_map && (found.scores.conflict > GROSS_CONFLICT || (misfit && rigid()))
    };
    let mut tallies = FxHashMap::<_, [usize; 2]>::default();
    loops.iter().filter(contradicts).for_each(|found| tallies.entry(found.runs).or_default()[0] += 1);
    tallies.retain(|runs, [conflicts, _]| runs.0 != runs.1 && *conflicts >= 2);
    if !tallies.is_empty() {
        for found in loops.iter().filter(|found| found.outcome.in_use()) {
            tallies.entry(found.runs).and_modify(|[_, agreements]| *agreements += 1);
        }
    }
    tallies
        .into_iter()
        .filter(|(_, [conflicts, agreements])| 4 * conflicts > *agreements)
        .map(|(runs, _)| runs)
        .collect()
}
