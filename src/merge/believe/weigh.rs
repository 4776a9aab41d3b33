//! Takes a hypothesis as far as the graph and its neighbours bear it out.

use super::cycles::{CYCLE_GATE, cost_along};
use super::support::support_for;
use crate::loops::Rejection;
use crate::merge::find::Verifier;
use crate::merge::state::{Evidence, Layout, Loop};

/// How much looser than the cycle gate a hypothesis may be. Odometry sometimes errs beyond its model, and
/// it then takes well-supported loops to say so.
const LENIENCE: f64 = 4.0;

pub enum Weighed<const D: usize, const N: usize> {
    /// Its pair has had its try.
    Repeated,
    /// It is not in use.
    Refused(Loop<D, N>),
    /// Its cycle is so short that the cycle alone decides.
    Short(Loop<D, N>),
    /// It holds, and so do the `agreeing` loops round it.
    Supported { hypothesis: Loop<D, N>, agreeing: Vec<Loop<D, N>> },
}

pub fn weigh<const D: usize, const N: usize>(
    mut hypothesis: Loop<D, N>,
    verifier: Verifier<D, N>,
    evidence: &Evidence<D, N>,
    layout: &Layout<D>,
) -> Weighed<D, N> {
    let node = &verifier.nodes[hypothesis.to];
    if evidence.is_settled((hypothesis.from, hypothesis.to), hypothesis.origin) {
        return Weighed::Repeated;
    }
    if !verifier.rulings.uses(&hypothesis) {
        return Weighed::Refused(hypothesis);
    }
    let support = match evidence.path_between(layout, hypothesis.from, hypothesis.to) {
        Some(path) if path.spread(node.lever()) <= node.capture() => return Weighed::Short(hypothesis),
        Some(path) if cost_along(&path, &hypothesis, layout) >= LENIENCE * CYCLE_GATE => {
            Err(Rejection::Inconsistent)
        }
        _ => support_for(&hypothesis, verifier, evidence, layout),
    };
    match support {
        Ok(agreeing) => Weighed::Supported { hypothesis, agreeing },
        Err(reason) => {
            hypothesis.require(false, reason);
            Weighed::Refused(hypothesis)
        }
    }
}
