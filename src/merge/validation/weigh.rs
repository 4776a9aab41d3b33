//! Decides on a hypothesis: a loop that would join two maps, or close a cycle too long for registration to be trusted.
//!
//! That two places fit is no evidence where many do. A hypothesis holds only if all that both sides saw favours it, by a
//! margin, over "somewhere not yet mapped" and over every other placement.

use super::rivals::{best_by_luck, is_banned, rivals_of};
use super::support::{Sides, gather};
use crate::loops::{LoopOrigin, Moved, Outcome, Rejection};
use crate::merge::earth::relative_by_fixes;
use crate::merge::pose_graph::{CYCLE_GATE, Contender, Loop, PoseGraph};
use crate::merge::search::{Verifier, weight_of};

/// How much looser than the cycle gate a hypothesis may be. Odometry sometimes errs beyond its model, and
/// it then takes well-supported loops to say so.
const LENIENCE: f64 = 4.0;
/// The nats from its own two places without which a hypothesis is not worth following up. If it is true and can be told,
/// some other pair of places has them.
const WORTH_FOLLOWING: f64 = 0.5;
/// The share of the margin that a loop within a map needs. Its cycle has ruled out most other places already.
const WITHIN_A_MAP: f64 = 0.6;

pub enum Weighed<const D: usize, const N: usize> {
    /// Its cycle is so short that the cycle alone decides.
    Short(Loop<D, N>),
    /// It fails without a look at the evidence.
    Refused(Loop<D, N>),
    /// The evidence does not single it out. `rivals` are the placements that it does not beat, the best first.
    Doubted { hypothesis: Contender<D, N>, rivals: Vec<Contender<D, N>> },
    /// It would hold, but only if some of the walls have moved. A twin floor with other furniture looks the same,
    /// so the joins that need less go first.
    Changed { hypothesis: Loop<D, N>, moved: Moved },
    /// It holds by `margin` nats, and so do the `agreeing` loops round it.
    Supported { hypothesis: Loop<D, N>, agreeing: Vec<Loop<D, N>>, margin: f64 },
}

/// Unless `is_last_resort`, a join that needs things to have moved is put off.
pub fn weigh<const D: usize, const N: usize>(
    mut hypothesis: Loop<D, N>,
    is_last_resort: bool,
    verifier: Verifier<D, N>,
) -> Weighed<D, N> {
    let Verifier { submaps, graph, layout, rulings, settings, .. } = verifier;
    let (node, path) = (&submaps[hypothesis.to], graph.path_between(hypothesis.from, hypothesis.to));
    if rulings.uses(&hypothesis) && path.is_some_and(|path| path.spread(node.lever()) <= node.capture()) {
        return Weighed::Short(hypothesis);
    }
    let closes = path.is_none_or(|path| graph.cycle_cost(&hypothesis, &path) < LENIENCE * CYCLE_GATE);
    let by_fixes = relative_by_fixes(hypothesis.pair(), submaps, graph);
    let is_where_fixed =
        by_fixes.is_none_or(|pose| node.distance(&pose, &hypothesis.relative.pose) < 2.0 * node.capture());
    hypothesis.require(closes && is_where_fixed, Rejection::Inconsistent);
    let is_hint = hypothesis.origin == LoopOrigin::Operator;
    if path.is_none() && !is_hint && hypothesis.outcome.in_use() {
        hypothesis.require(!is_banned(&hypothesis, verifier), Rejection::Operator);
    }
    if !rulings.uses(&hypothesis) {
        return Weighed::Refused(hypothesis);
    }
    let doubted = |mut hypothesis: Loop<D, N>, reason, (nats, moved), rivals| {
        hypothesis.require(false, reason);
        Weighed::Doubted { hypothesis: Contender { found: hypothesis, nats, moved }, rivals }
    };
    let wanted = settings.margin * if path.is_some() { WITHIN_A_MAP } else { 1.0 };
    let reason =
        |nats: f64| if nats < -wanted { Rejection::FreeSpaceConflict } else { Rejection::Unsupported };
    let own = weight_of(&hypothesis, verifier).nats();
    if own < WORTH_FOLLOWING && !is_hint && by_fixes.is_none() {
        return doubted(hypothesis, reason(own), (own, Moved::ALL), Vec::new());
    }
    let support = gather(&hypothesis, Sides::Maps, verifier);
    let nats = if path.is_none() { support.weight.cautious_nats() } else { support.weight.nats() };
    let moved = support.weight.moved();
    tracing::debug!(id = %hypothesis.id, is_join = path.is_none(), nats, weight = ?support.weight, "weighed");
    if support.is_contradicted {
        return doubted(hypothesis, Rejection::FreeSpaceConflict, (nats, Moved::ALL), Vec::new());
    }
    // A hint stands in for the margin, and for no more: an operator may have clicked on the wrong aisle.
    if is_hint && support.weight.nats() < -wanted {
        return doubted(hypothesis, Rejection::FreeSpaceConflict, (nats, Moved::ALL), Vec::new());
    } else if is_hint {
        return Weighed::Supported { hypothesis, agreeing: support.agreeing, margin: nats };
    }
    // Fixes leave no other placement, and so stand in for the margin.
    if by_fixes.is_some() && support.weight.nats() >= 0.0 {
        return Weighed::Supported { hypothesis, agreeing: support.agreeing, margin: wanted + nats.max(0.0) };
    }
    if nats < wanted || !support.is_firm {
        return doubted(hypothesis, reason(nats), (nats, moved), Vec::new());
    }
    if path.is_none() && !is_last_resort && !moved.is_nothing() {
        return Weighed::Changed { hypothesis, moved };
    }
    let mut rivals = rivals_of(&hypothesis, verifier);
    let is_plainer = |&(nats, needs): &(f64, Moved)| {
        moved.is_clearly_more_than(needs) && nats > if needs.is_nothing() { 0.0 } else { wanted }
    };
    let mut luck = 0.0;
    if path.is_none() {
        if !moved.is_nothing() {
            // A twin looks like a place that has changed, and the search may have missed the place that has not.
            let fitting = rivals.iter().filter(|rival| rival.nats > -wanted).count();
            luck = best_by_luck(fitting, layout.size_of_larger_map(hypothesis.from, hypothesis.to));
        }
        rivals.retain(|rival| !rival.moved.is_clearly_more_than(moved));
        let earlier =
            graph.findings().rivals_of(&hypothesis, submaps, layout).map(|doubt| (doubt.nats, doubt.moved));
        if earlier.chain(rivals.iter().map(|rival| (rival.nats, rival.moved))).any(|rival| is_plainer(&rival))
        {
            return doubted(hypothesis, Rejection::Unsupported, (nats, moved), rivals);
        }
    }
    let margin = nats - rivals.first().map_or(luck, |best| best.nats.max(luck));
    if margin < wanted {
        rivals.retain(|rival| nats - rival.nats < wanted);
        return doubted(hypothesis, Rejection::Unsupported, (nats, moved), rivals);
    }
    Weighed::Supported { hypothesis, agreeing: support.agreeing, margin }
}

/// The loops that were in doubt between the two maps which `bridge` is about to join. Each will then have a cycle to close.
pub fn second_chances<const D: usize, const N: usize>(
    bridge: &Loop<D, N>,
    graph: &PoseGraph<D, N>,
) -> Vec<Loop<D, N>> {
    let layout = graph.layout();
    let maps = |found: &Loop<D, N>| {
        let (from, to) = (layout.root(found.from), layout.root(found.to));
        (from != to).then_some((from.min(to), from.max(to)))
    };
    let was_doubted = |old: &&Loop<D, N>| old.outcome == Outcome::Rejected(Rejection::Unsupported);
    let between =
        graph.tried().filter(was_doubted).filter(|old| maps(old).is_some() && maps(old) == maps(bridge));
    between.map(|old| Loop { outcome: Outcome::Accepted, ..old.clone() }).collect()
}
