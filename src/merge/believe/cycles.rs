//! Tests a loop against the cycle that it closes.

use crate::graph::Estimate;
use crate::loops::Rejection;
use crate::merge::state::{Evidence, Layout, Loop, Rulings};

/// The cost per degree of freedom up to which a loop closes its cycle.
pub const CYCLE_GATE: f64 = 8.0;

/// How badly a loop closes its cycle, per degree of freedom. Zero if it closes none.
pub fn cycle_cost<const D: usize, const N: usize>(
    found: &Loop<D, N>,
    evidence: &Evidence<D, N>,
    layout: &Layout<D>,
) -> f64 {
    evidence.path_between(layout, found.from, found.to).map_or(0.0, |path| cost_along(&path, found, layout))
}

/// The same, with the most certain path between its ends at hand.
pub fn cost_along<const D: usize, const N: usize>(
    path: &Estimate<D, N>,
    found: &Loop<D, N>,
    layout: &Layout<D>,
) -> f64 {
    let solved = Estimate { pose: layout.relative(found.from, found.to), ..*path };
    f64::min(path.disagreement(&found.relative).0, solved.disagreement(&found.relative).0) / N as f64
}

/// Records loops, the best first, each in use only if it agrees with those before. Says whether any is.
pub fn admit<const D: usize, const N: usize>(
    mut loops: Vec<Loop<D, N>>,
    rulings: &Rulings<D, N>,
    layout: &Layout<D>,
    evidence: &mut Evidence<D, N>,
) -> bool {
    loops.sort_by(|a, b| b.scores.overlap.total_cmp(&a.scores.overlap));
    let mut any = false;
    for mut found in loops {
        let closes = !found.outcome.in_use() || cycle_cost(&found, evidence, layout) < CYCLE_GATE;
        found.require(closes, Rejection::Inconsistent);
        any |= evidence.record(found, rulings);
    }
    any
}
