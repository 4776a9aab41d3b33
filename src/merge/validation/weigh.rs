//! Decides on a hypothesis: a loop that would join two maps, or close a cycle too long for registration to be trusted.
//!
//! That two places fit is no evidence where many do. A hypothesis holds only if all that both sides saw favours it, by a
//! margin, over "somewhere not yet mapped" and over every other placement.

use super::rivals::{is_banned, rivals_of};
use super::support::{Sides, Support, gather};
use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::merge::earth::relative_by_fixes;
use crate::merge::pose_graph::{CYCLE_GATE, Contender, Loop, PoseGraph};
use crate::merge::search::{Verifier, evidence_of};
use crate::placement::{Evidence, Grounds, margin};

/// How much looser than the cycle gate a hypothesis may be. Odometry sometimes errs beyond its model, and
/// it then takes well-supported loops to say so.
const LENIENCE: f64 = 4.0;
/// The margin from its own two places without which a hypothesis is not worth following up. If it is true and can be told,
/// some other pair of places has it.
const WORTH_FOLLOWING: f64 = 1.5;
/// The share of changed contents that noise alone gives.
const UNCHANGED: f64 = 0.02;
/// The share of the margin that a loop within a map needs. Its cycle has ruled out most other places already.
const WITHIN_A_MAP: f64 = 0.6;

pub enum Weighed<const D: usize, const N: usize> {
    /// Its cycle is so short that the cycle alone decides.
    Short(Loop<D, N>),
    /// It fails without a look at the evidence.
    Refused(Loop<D, N>),
    /// The evidence does not single it out. `rivals` are the placements that it does not beat, the best first.
    Doubted { hypothesis: Contender<D, N>, rivals: Vec<Contender<D, N>> },
    /// It may hold, if this share of the contents has changed. The joins that need less go first.
    Changed { hypothesis: Loop<D, N>, change: f64 },
    /// It holds by `margin` nats, and so do the `agreeing` loops round it.
    Supported { hypothesis: Loop<D, N>, agreeing: Vec<Loop<D, N>>, margin: f64 },
}

/// Unless `is_last_resort`, a join that needs things to have moved is put off. Then it is weighed by the whole overlap.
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
    let grounds = verifier.grounds(hypothesis.from, hypothesis.to);
    let wanted = settings.margin * if grounds == Grounds::Path { WITHIN_A_MAP } else { 1.0 };
    let doubted = |mut hypothesis: Contender<D, N>, rivals| {
        let is_refuted = hypothesis.evidence.is_refuted(wanted);
        hypothesis
            .found
            .require(false, if is_refuted { Rejection::FreeSpaceConflict } else { Rejection::Unsupported });
        Weighed::Doubted { hypothesis, rivals }
    };
    // An operator or satellite fixes choose among the places that are possible.
    let (is_chosen, own) = (is_hint || by_fixes.is_some(), evidence_of(&hypothesis, verifier));
    // The walls that rule out the next aisle may lie elsewhere in the overlap.
    let at_best = Evidence { unmapped: own.unmapped.min(-WORTH_FOLLOWING), ..own };
    if margin(&at_best, &[], grounds) < WORTH_FOLLOWING && !is_chosen {
        return doubted(Contender { found: hypothesis, evidence: own }, Vec::new());
    }
    let sides = if is_last_resort && path.is_none() { Sides::WholeMaps } else { Sides::Maps };
    let Support { agreeing, evidence, telling, is_firm, is_contradicted } =
        gather(&hypothesis, sides, verifier);
    tracing::debug!(id = %hypothesis.id, pair = ?hypothesis.pair(), ?grounds, ?evidence, is_firm, is_contradicted, "weighed");
    hypothesis.require(!is_contradicted, Rejection::FreeSpaceConflict);
    if is_chosen && !is_contradicted && evidence.fit >= if is_hint { -wanted } else { 0.0 } {
        return Weighed::Supported { hypothesis, agreeing, margin: margin(&evidence, &[], Grounds::Mapped) };
    }
    if is_chosen || is_contradicted || !is_firm || margin(&evidence, &[], grounds) < wanted {
        return doubted(Contender { found: hypothesis, evidence }, Vec::new());
    }
    if path.is_none() && !is_last_resort && evidence.change > UNCHANGED {
        return Weighed::Changed { hypothesis, change: evidence.change };
    }
    let mut rivals = rivals_of(&hypothesis, telling, verifier);
    // The same rival may have been doubted many times, so only the best of those counts.
    let earlier = graph.findings().rivals_of(&hypothesis, submaps, layout).map(|doubt| doubt.evidence);
    let earlier = earlier
        .min_by(|a, b| margin(&evidence, &[*a], grounds).total_cmp(&margin(&evidence, &[*b], grounds)));
    let all: Vec<_> = rivals.iter().map(|rival| rival.evidence).chain(earlier).collect();
    let margin = margin(&evidence, &all, grounds);
    tracing::debug!(id = %hypothesis.id, margin, rivals = ?Vec::from_iter(all.iter().map(|rival| (rival.nats(grounds), rival.fit))), "set against its rivals");
    if margin < wanted {
        rivals.retain(|rival| evidence.nats(grounds) - rival.evidence.nats(grounds) < wanted);
        return doubted(Contender { found: hypothesis, evidence }, rivals);
    }
    Weighed::Supported { hypothesis, agreeing, margin }
}

/// The first of a hint's loops that the maps do not contradict, or else the first. One pair of places cannot tell the next
/// bay from the right one.
pub fn meant_by_hint<const D: usize, const N: usize>(
    loops: &[Loop<D, N>],
    verifier: Verifier<D, N>,
) -> Option<Loop<D, N>> {
    let holds =
        |found: &&Loop<D, N>| found.outcome.in_use() && !gather(found, Sides::Maps, verifier).is_contradicted;
    loops.iter().find(holds).or(loops.first()).cloned()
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
