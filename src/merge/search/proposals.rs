//! Where seeds come from: places that look alike, satellite fixes, agents' candidates and an operator's hints.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::{Seed, Verifier};
use crate::loops::{DescriptorIndex, LoopOrigin, Outline};
use crate::merge::ids::{NodeId, ordered};
use crate::merge::input::Decision;
use crate::merge::submaps::SubmapStore;
use crate::submap::Candidate;

/// Keys whose whole descriptors are compared with a new place's.
const SHORTLIST: usize = 100;

/// `None` if one of its submaps is missing.
pub fn candidate<const D: usize>(candidate: &Candidate, submaps: &SubmapStore<D>) -> Option<Seed<D>> {
    let (pair, guess) =
        submaps.closest(candidate.from, candidate.to, &candidate.relative.unwrap_or_default())?;
    Some(Seed { pair, guess: candidate.relative.map(|_| guess), origin: LoopOrigin::Agent, promise: 1.0 })
}

/// `None` for any other decision. `rank` counts the decisions before it: a later hint is tried sooner, and so holds.
pub fn hint<const D: usize>(decision: &Decision, rank: usize, submaps: &SubmapStore<D>) -> Option<Seed<D>> {
    let Decision::Hint { from, to, relative } = decision else { return None };
    let (pair, guess) = submaps.closest(*from, *to, relative)?;
    Some(Seed { pair, guess: Some(guess), origin: LoopOrigin::Operator, promise: 2.0 + rank as f64 })
}

/// The best similar places of each `new` node: some from its own map, and as many from the others.
pub fn similar_places<const D: usize, const N: usize>(
    new: &[NodeId],
    verifier: Verifier<D, N>,
) -> Vec<Seed<D>> {
    let Verifier { submaps, layout, settings, .. } = verifier;
    let known = submaps.ids().filter(|&node| !submaps[node].is_blank());
    let index =
        DescriptorIndex::new(known.flat_map(|node| {
            submaps[node].payload.outline.views().map(move |view| (node, &view.descriptor))
        }));
    let seeds_of = |&node: &NodeId| {
        let alike = |view: &Outline<D>| {
            index.similar_places::<SHORTLIST>(&view.descriptor, |other| verifier.may_loop(node, other))
        };
        let (mut found, mut seen): (Vec<_>, _) =
            (submaps[node].payload.outline.views().flat_map(alike).collect(), BTreeSet::new());
        found.sort_by(|a, b| b.1.total_cmp(&a.1));
        found.retain(|&(other, _)| seen.insert(other));
        let (own, foreign): (Vec<_>, Vec<_>) =
            found.into_iter().partition(|&(other, _)| layout.share_a_map(node, other));
        let best = [own, foreign].into_iter().flat_map(|found| found.into_iter().take(settings.look_alikes));
        best.map(move |(other, promise)| Seed::blind(ordered(node, other), LoopOrigin::Descriptor, promise))
    };
    new.par_iter().flat_map_iter(seeds_of).collect()
}

/// For each `new` node, the nearest that satellite fixes put in its sight and the layout does not.
pub fn by_fixes<const D: usize, const N: usize>(new: &[NodeId], verifier: Verifier<D, N>) -> Vec<Seed<D>> {
    const NEAREST: usize = 2;
    let Verifier { submaps, layout, .. } = verifier;
    let seeds_of = |&node: &NodeId| {
        let apart = |other: NodeId| {
            let (own, others) = (submaps[node].fixes.middle()?, submaps[other].fixes.middle()?);
            let metres = (own.in_earth - others.in_earth).cross(&own.in_earth.normalize()).norm();
            let is_known = || {
                layout.share_a_map(node, other)
                    && !submaps.fixes_rule_out((node, other), &layout.relative(node, other))
            };
            (metres < submaps[node].scale.reach && verifier.may_loop(node, other) && !is_known())
                .then_some((metres, other))
        };
        let others = submaps.ids().take_while(|_| submaps[node].fixes.middle().is_some());
        let mut near: Vec<_> = others.filter_map(apart).collect();
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        let nearest = near.into_iter().take(NEAREST);
        nearest.map(move |(_, other)| Seed::blind(ordered(node, other), LoopOrigin::Nearness, 0.9))
    };
    new.iter().flat_map(seeds_of).collect()
}
