//! Tests a join or a long loop again once its two runs have seen more.

use super::support::{Sides, gather};
use crate::loops::LoopOrigin;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Join, Loop};
use crate::merge::search::Verifier;
use crate::merge::submaps::SubmapStore;
use crate::placement::{Grounds, Verdict};

/// Beyond this many nodes from a join, a run adds nothing that is known well enough from there.
const HORIZON: usize = 16;

/// Whether one of the nodes from `first_new` on is worth a new test: the first, second, fourth and so on after an end.
pub fn is_due<const D: usize>(join: &Join, first_new: NodeId, submaps: &SubmapStore<D>) -> bool {
    submaps.since(first_new).any(|new| {
        [join.pair.0, join.pair.1].iter().any(|&end| {
            let later = new.rank.saturating_sub(submaps[end].rank);
            new.run() == submaps[end].run() && later.is_power_of_two() && later <= HORIZON
        })
    })
}

/// Whether a loop may owe its place to the join: it leads out of the map that was brought, or lies near a long loop's ends.
pub fn follows_from<const D: usize, const N: usize>(
    join: &Join,
    found: &Loop<D, N>,
    submaps: &SubmapStore<D>,
) -> bool {
    let is_near = |node: NodeId| {
        [&submaps[join.pair.0], &submaps[join.pair.1]]
            .iter()
            .any(|end| end.run() == submaps[node].run() && end.rank.abs_diff(submaps[node].rank) <= HORIZON)
    };
    if join.brought.is_empty() {
        is_near(found.from) || is_near(found.to)
    } else {
        join.brought.contains(&found.runs.0) != join.brought.contains(&found.runs.1)
    }
}

/// Whether the two runs alone now speak against a join that is in use. Changed contents count only against one that rests on
/// contents.
pub fn is_disproved<const D: usize, const N: usize>(join: &Join, verifier: Verifier<D, N>) -> bool {
    let Verifier { graph, rulings, settings, .. } = verifier;
    graph.between(join.pair.0, join.pair.1).filter(|found| rulings.uses(found)).is_some_and(|found| {
        let evidence = gather(found, Sides::OwnRuns, verifier).evidence;
        let is_long_loop = join.brought.is_empty();
        let is_chosen = found.origin == LoopOrigin::Operator || (settings.site_is_complete && !is_long_loop);
        let nats = if is_long_loop { evidence.nats(Grounds::Path) } else { evidence.unchanged };
        evidence.verdict(0.0, settings.margin) == Verdict::Refuted || (!is_chosen && nats < 0.0)
    })
}
