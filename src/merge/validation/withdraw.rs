//! Finds the loops in use that later evidence contradicts.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Edit, Loop, PoseGraph, is_unmet};
use crate::merge::submaps::SubmapStore;
use crate::submap::RunId;

/// The share of seen-through walls that no passing crowd or opened door explains.
pub const GROSS_CONFLICT: f64 = 0.3;

/// Whether a loop was rejected for so many.
pub fn is_gross<const D: usize, const N: usize>(found: &Loop<D, N>) -> bool {
    found.scores.conflict > GROSS_CONFLICT && found.outcome == Outcome::Rejected(Rejection::FreeSpaceConflict)
}

/// The loops at `moved` nodes that the solved graph cannot meet, and all loops between runs in conflict.
pub fn contradicted<const D: usize, const N: usize>(
    moved: &FxHashSet<NodeId>,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Vec<Edit<D, N>> {
    let in_conflict = runs_in_conflict(submaps, graph);
    let reason = |found: &Loop<D, N>| {
        if in_conflict.contains(&found.runs) {
            return Some(Rejection::FreeSpaceConflict);
        }
        ((moved.contains(&found.from) || moved.contains(&found.to))
            && is_unmet(&found.edge(), graph.layout()))
        .then_some(Rejection::Inconsistent)
    };
    let in_use = graph.tried().filter(|found| graph.rulings().uses(found));
    in_use.filter_map(|found| Some(Edit::Withdraw(found.pair(), reason(found)?))).collect()
}

/// The pairs of runs that contradict each other too often for their agreements to be believed.
fn runs_in_conflict<const D: usize, const N: usize>(
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Vec<(RunId, RunId)> {
    let contradicts = |found: &&Loop<D, N>| {
        let misfit = matches!(
            found.outcome,
            Outcome::Rejected(Rejection::Inconsistent | Rejection::FreeSpaceConflict)
        );
        // Two whole clouds cannot bend to meet each other, so for them any misfit counts.
        let rigid = || submaps[found.from].is_saved_map && submaps[found.to].is_saved_map;
        let from_the_map = found.tried_at.is_some() && found.origin == LoopOrigin::Nearness;
        from_the_map && (is_gross(found) || (misfit && rigid()))
    };
    let mut tallies = FxHashMap::<_, [usize; 2]>::default();
    graph.tried().filter(contradicts).for_each(|found| tallies.entry(found.runs).or_default()[0] += 1);
    tallies.retain(|runs, [conflicts, _]| runs.0 != runs.1 && *conflicts >= 2);
    if !tallies.is_empty() {
        for found in graph.tried().filter(|found| found.outcome.in_use()) {
            tallies.entry(found.runs).and_modify(|[_, agreements]| *agreements += 1);
        }
    }
    tallies.retain(|_, [conflicts, agreements]| 4 * *conflicts > *agreements);
    tallies.into_keys().collect()
}
