//! Turns operators' orders into rulings.

use std::collections::BTreeSet;

use crate::geometry::Matrix;
use crate::graph::Estimate;
use crate::loops::{LoopOrigin, Outcome};
use crate::merge::input::{Ban, Decision, Orders};
use crate::merge::pose_graph::{Loop, PoseGraph, Rulings};
use crate::merge::search::Verifier;
use crate::merge::submaps::SubmapStore;
use crate::submap::{RunId, SubmapId};

/// The variance, in m² and rad², of a loop that only an operator's word supports.
const UNVERIFIED: f64 = 0.01;

/// The orders that can be in force, and the runs that are held apart until the others can. Without that, a run in a long
/// backlog would first merge where the operator has said that it is not.
pub fn applicable<const D: usize>(
    Orders { decisions, bans }: &Orders,
    submaps: &SubmapStore<D>,
    is_waiting: impl Fn(SubmapId) -> bool,
) -> (Orders, BTreeSet<RunId>) {
    let hint = |decision: &Decision| decision.tie().filter(|_| matches!(decision, Decision::Hint { .. }));
    let hints = || decisions.iter().filter_map(hint).map(|(from, to, _)| (from, to));
    let placing = hints().chain(bans.iter().map(|ban| (ban.from, ban.to)));
    let mut held: BTreeSet<_> =
        placing.filter(|&(from, to)| is_waiting(from) || is_waiting(to)).map(|(_, to)| to.run).collect();
    while let Some((_, to)) = hints().find(|(from, to)| held.contains(&from.run) && !held.contains(&to.run)) {
        held.insert(to.run);
    }
    let applies = |decision: &&Decision| {
        decision.tie().is_none_or(|(from, to, relative)| submaps.closest(from, to, &relative).is_some())
            && hint(decision).is_none_or(|(_, to, _)| !held.contains(&to.run))
    };
    let decisions = decisions.iter().filter(applies).copied().collect();
    let bans = bans.iter().filter(|ban| submaps.closest(ban.from, ban.to, &ban.relative).is_some());
    (Orders { decisions, bans: bans.cloned().collect() }, held)
}

/// Measures the loops that the decisions impose.
pub fn rule<const D: usize, const N: usize>(
    orders: Orders,
    held: BTreeSet<RunId>,
    verifier: Verifier<D, N>,
) -> Rulings<D, N> {
    let Verifier { submaps, .. } = verifier;
    let unverified = |pose| Estimate { pose, covariance: Matrix::identity() * UNVERIFIED };
    let impose = |decision: &Decision| {
        let (from, to, relative) = decision.tie()?;
        let ((a, b), guess) = submaps.closest(from, to, &relative)?;
        let mut imposed = verifier.measure((a, b), guess, submaps[a].capture(), LoopOrigin::Operator);
        if !imposed.outcome.in_use() {
            imposed.relative = unverified(if a < b { guess } else { guess.inverse() });
        }
        if let Decision::Accept { id, .. } = *decision {
            imposed.id = id;
        }
        Some(Loop { outcome: Outcome::Accepted, ..imposed })
    };
    let banned = |ban: &Ban| {
        let (pair, a_from_b) = submaps.closest(ban.from, ban.to, &ban.relative)?;
        Some(Loop::new(submaps, pair, unverified(a_from_b), Default::default()))
    };
    let banned = orders.bans.iter().filter_map(banned).collect();
    let mut rulings = Rulings::new(orders, impose);
    (rulings.banned, rulings.held) = (banned, held);
    rulings
}

/// To reject the last loop between two maps is to reject that way of joining them. `new` decisions are in force already.
pub fn bans<const D: usize, const N: usize>(
    new: &[Decision],
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Vec<Ban> {
    let (layout, rulings) = (graph.layout(), graph.rulings());
    if new.is_empty() {
        return Vec::new();
    }
    let maps = |found: &Loop<D, N>| BTreeSet::from([found.from, found.to].map(|node| layout.root(node)));
    let rejected = graph.all_loops().filter(|found| rulings.rejects(found.id));
    let parting: Vec<_> = rejected.filter(|found| maps(found).len() == 2).collect();
    let ban = |found: &&Loop<D, N>| {
        let loops: Vec<_> =
            parting.iter().filter(|other| maps(other) == maps(found)).map(|other| other.id).collect();
        let [from, to] = [found.from, found.to].map(|node| &submaps[node]);
        let relative =
            (from.submap_from_place * found.relative.pose * to.submap_from_place.inverse()).convert();
        let is_new = loops.iter().any(|&id| new.contains(&Decision::Reject(id)));
        is_new.then_some(Ban { loops, from: from.key.submap, to: to.key.submap, relative })
    };
    parting.iter().filter_map(ban).collect()
}

/// Whether the maps can follow a decision without giving anything up. Any other would leave behind what followed from the
/// old state, and takes a new merge.
pub fn only_adds<const D: usize, const N: usize>(
    decision: &Decision,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> bool {
    let layout = graph.layout();
    let maps_of = |run: RunId| BTreeSet::from_iter(submaps.submaps_of(run).map(|node| layout.root(node)));
    match *decision {
        // What followed from a found loop would be found without it too, but not what followed from an operator's.
        Decision::Reject(id) => {
            !graph.loops_in_use().any(|found| found.id == id && found.origin == LoopOrigin::Operator)
        }
        Decision::Accept { from, to, relative, .. }
        | Decision::Add { from, to, relative }
        | Decision::Hint { from, to, relative } => {
            submaps.closest(from, to, &relative).is_some_and(|((a, b), a_from_b)| {
                let agrees = submaps[b].distance(&layout.relative(a, b), &a_from_b) < submaps[b].capture();
                agrees || !layout.share_a_map(a, b)
            })
        }
        Decision::Separate(a, b) => {
            let [a, b] = [a, b].map(maps_of);
            !a.is_empty() && !b.is_empty() && a.is_disjoint(&b)
        }
        Decision::RemoveRun(run) => {
            let own = maps_of(run);
            !own.is_empty()
                && submaps.iter().all(|node| node.run() == run || !own.contains(&layout.root(node.id)))
        }
    }
}
