//! Tests a join or a long loop again once its two runs have seen more, and a narrow join once its map has grown.

use super::support::{Sides, gather};
use crate::loops::LoopOrigin;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Join, Loop};
use crate::merge::search::{Verifier, most_telling, placements};
use crate::merge::submaps::SubmapStore;
use crate::placement::{Grounds, best_of};
use crate::submap::RunId;

/// Beyond this many nodes from a join, a run adds nothing that is known well enough from there.
const HORIZON: usize = 16;
/// The nats beyond what a join needs from which no place could be much likelier.
const NARROW: f64 = 5.0;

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
        let has_lapsed = nats < 0.0 && evidence.identity < settings.margin;
        evidence.is_refuted(settings.margin) || (!is_chosen && has_lapsed)
    })
}

/// Whether a join held so narrowly that ground which is mapped later could be a likelier place for one of its runs.
pub fn is_narrow(join: &Join, wanted: f64) -> bool {
    !join.brought.is_empty() && join.margin < wanted + NARROW
}

/// The run at an end of a join that is now confirmed at another place in the map, too far off for drift: the join put it in a
/// twin of that place.
pub fn misplaced_run<const D: usize, const N: usize>(join: &Join, verifier: Verifier<D, N>) -> Option<RunId> {
    let Verifier { submaps, graph, layout, rulings, settings, .. } = verifier;
    let ends = join.pair;
    graph
        .between(ends.0, ends.1)
        .filter(|found| rulings.uses(found) && found.origin != LoopOrigin::Operator)?;
    let is_misplaced = |&run: &RunId| {
        let (own, others): (Vec<_>, Vec<_>) =
            layout.members(ends.0).into_iter().partition(|&node| submaps[node].run() == run);
        most_telling(own.into_iter(), verifier).is_some_and(|node| {
            let found = placements(node, &others, Grounds::Walls, verifier);
            let best = best_of(&Vec::from_iter(found.iter().map(|found| found.evidence)), Grounds::Walls);
            best.is_some_and(|(best, margin)| {
                margin > join.margin.max(settings.margin) && !graph.closes_its_cycle(&found[best].found)
            })
        })
    };
    [ends.0, ends.1].map(|end| submaps[end].run()).into_iter().find(is_misplaced)
}
