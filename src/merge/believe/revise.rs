//! Tests a join or a long loop again once its two runs have seen more.

use super::support::{Sides, Surroundings};
use crate::loops::LoopOrigin;
use crate::merge::find::Verifier;
use crate::merge::state::{Evidence, Join, Layout, Loop, Nodes};

/// Beyond this many nodes from a join, a run adds nothing that is known well enough from there.
const HORIZON: usize = 16;

/// Whether one of the nodes from `first_new` on is worth a new test: the first, second, fourth and so on after an end.
pub fn is_due<const D: usize, const N: usize>(
    join: &Join,
    first_new: usize,
    verifier: Verifier<D, N>,
) -> bool {
    let nodes = verifier.nodes;
    (first_new..nodes.len()).any(|new| {
        [join.pair.0, join.pair.1].iter().any(|&end| {
            let later = nodes[new].rank().saturating_sub(nodes[end].rank());
            nodes[new].run() == nodes[end].run() && later.is_power_of_two() && later <= HORIZON
        })
    })
}

/// Whether a loop may owe its place to the join: it leads out of the map that was brought, or lies near a long loop's ends.
pub fn follows_from<const D: usize, const N: usize>(
    join: &Join,
    found: &Loop<D, N>,
    nodes: &Nodes<D>,
) -> bool {
    let is_near = |node: usize| {
        [&nodes[join.pair.0], &nodes[join.pair.1]]
            .iter()
            .any(|end| end.run() == nodes[node].run() && end.rank().abs_diff(nodes[node].rank()) <= HORIZON)
    };
    if join.brought.is_empty() {
        is_near(found.from) || is_near(found.to)
    } else {
        join.brought.contains(&found.runs.0) != join.brought.contains(&found.runs.1)
    }
}

/// The nats that the two runs alone now give a join. A hint adds the margin. `None` if it is out of use.
pub fn reweigh<const D: usize, const N: usize>(
    join: &Join,
    verifier: Verifier<D, N>,
    evidence: &Evidence<D, N>,
    layout: &Layout<D>,
) -> Option<f64> {
    let found = evidence.between(join.pair.0, join.pair.1).filter(|found| verifier.rulings.uses(found))?;
    let surroundings = Surroundings { verifier, evidence, layout };
    let credit = if found.origin == LoopOrigin::Operator { verifier.settings.margin } else { 0.0 };
    Some(credit + surroundings.gather(found, Sides::OwnRuns).weight.nats())
}
