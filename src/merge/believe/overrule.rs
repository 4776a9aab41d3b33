//! Puts an operator's decisions into force, and undoes them.

use super::cycles::{CYCLE_GATE, cycle_cost};
use crate::geometry::Matrix;
use crate::graph::Estimate;
use crate::loops::{LoopOrigin, Outcome};
use crate::merge::find::{Verifier, around_hint};
use crate::merge::state::{Decision, Evidence, Layout, Loop, Nodes, Rulings, Seed, Shift};
use crate::submap::RunId;

/// The variance, in m² and rad², of a loop that only an operator's word supports.
const UNVERIFIED: f64 = 0.01;

/// The decisions that can be in force. One whose submaps have not come waits for them.
pub fn applicable<const D: usize>(decisions: &[Decision], nodes: &Nodes<D>) -> Vec<Decision> {
    let applies = |decision: &&Decision| {
        decision.tie().is_none_or(|(from, to, relative)| {
            relative.is_finite() && nodes.closest(from, to, &relative).is_some()
        })
    };
    decisions.iter().filter(applies).copied().collect()
}

/// Measures the loops that the decisions impose.
pub fn rule<const D: usize, const N: usize>(
    decisions: Vec<Decision>,
    verifier: Verifier<D, N>,
) -> Rulings<D, N> {
    Rulings::new(decisions, |decision| {
        let (from, to, relative) = decision.tie()?;
        let ((a, b), guess) = verifier.nodes.closest(from, to, &relative)?;
        let mut imposed = verifier.measure((a, b), guess, verifier.nodes[a].capture(), LoopOrigin::Operator);
        if !imposed.outcome.in_use() {
            imposed.relative = Estimate {
                pose: if a < b { guess } else { guess.inverse() },
                covariance: Matrix::identity() * UNVERIFIED,
            };
        }
        if let Decision::Accept { id, .. } = *decision {
            imposed.id = id;
        }
        Some(Loop { outcome: Outcome::Accepted, ..imposed })
    })
}

/// Loops that followed from a tie go with it, and those that a ban kept from being tried get their turn.
/// Returns the runs whose loops must be searched for again, on their own merits.
pub fn undo<const D: usize, const N: usize>(
    decision: &Decision,
    rulings: &Rulings<D, N>,
    evidence: &mut Evidence<D, N>,
) -> Vec<RunId> {
    match (*decision, decision.tie()) {
        (Decision::Separate(a, b), _) => vec![a, b],
        (Decision::RemoveRun(run), _) => vec![run],
        (_, Some((from, to, _))) => {
            let between = |old: &Loop<D, N>| old.runs == (from.run.min(to.run), from.run.max(to.run));
            evidence.forget(|old| between(old) && !rulings.rejects(old.id));
            // What is left was rejected by an operator, who would not want the runs joined by other loops.
            if evidence.tried().iter().any(between) { Vec::new() } else { vec![from.run, to.run] }
        }
        _ => Vec::new(),
    }
}

/// Parts the maps that no loop in use holds together any more, and joins those that one now ties.
pub fn rejoin<const D: usize, const N: usize>(
    evidence: &Evidence<D, N>,
    rulings: &Rulings<D, N>,
    layout: &mut Layout<D>,
) -> Vec<Shift<D>> {
    let steps = evidence.steps().between_nodes().map(|step| (step.from, step.to));
    let loops = evidence.loops_in_use(rulings).map(|found| (found.from, found.to));
    let held: Vec<_> = loops.filter(|&(from, to)| layout.share_a_map(from, to)).collect();
    layout.regroup(steps.chain(held));
    evidence.loops_in_use(rulings).filter_map(|bridge| layout.join(bridge)).collect()
}

/// Whether a new hint holds against how its two runs were merged, or were before they were separated.
pub fn hint_overrules<const D: usize, const N: usize>(
    hint: &Seed<D>,
    before: &Rulings<D, N>,
    verifier: Verifier<D, N>,
    evidence: &Evidence<D, N>,
    layout: &Layout<D>,
) -> bool {
    let ((a, b), nodes) = (hint.pair, verifier.nodes);
    let contradicts = |centre| {
        let found = around_hint(hint.pair, centre, verifier, evidence, layout);
        found.outcome.in_use() && cycle_cost(&found, evidence, layout) > CYCLE_GATE
    };
    let is_merged = || layout.share_a_map(a, b) && hint.guess.is_some_and(contradicts);
    nodes[a].run() != nodes[b].run() && (!before.allows(nodes[a].run(), nodes[b].run()) || is_merged())
}
