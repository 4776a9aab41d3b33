//! Where seeds come from: places that look alike, satellite fixes, agents' candidates and an operator's hints.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::Verifier;
use crate::loops::{DescriptorIndex, LoopOrigin, Outline};
use crate::merge::state::{Decision, Layout, Nodes, Seed};
use crate::submap::Candidate;

/// Keys whose whole descriptors are compared with a new place's.
const SHORTLIST: usize = 100;

/// `None` if one of its submaps is missing.
pub fn candidate<const D: usize>(candidate: &Candidate, nodes: &Nodes<D>) -> Option<Seed<D>> {
    let (pair, guess) =
        nodes.closest(candidate.from, candidate.to, &candidate.relative.unwrap_or_default())?;
    Some(Seed { pair, guess: candidate.relative.map(|_| guess), origin: LoopOrigin::Agent, promise: 1.0 })
}

/// `None` for any other decision. `rank` counts the decisions before it: a later hint is tried sooner, and so holds.
pub fn hint<const D: usize>(decision: &Decision, rank: usize, nodes: &Nodes<D>) -> Option<Seed<D>> {
    let Decision::Hint { from, to, relative } = decision else { return None };
    let (pair, guess) = nodes.closest(*from, *to, relative)?;
    Some(Seed { pair, guess: Some(guess), origin: LoopOrigin::Operator, promise: 2.0 + rank as f64 })
}

/// The best look-alikes of each `new` node: some from its own map, and as many from the others.
pub fn look_alikes<const D: usize, const N: usize>(
    new: &[usize],
    verifier: Verifier<D, N>,
    layout: &Layout<D>,
) -> Vec<Seed<D>> {
    let Verifier { nodes, points, settings, .. } = verifier;
    let known = (0..nodes.len()).filter(|&node| !points.is_blank(node));
    let index = DescriptorIndex::new(
        known.flat_map(|node| points.outline(node).views().map(move |view| (node, &view.descriptor))),
    );
    let seeds_of = |&node: &usize| {
        let alike = |view: &Outline<D>| {
            index.look_alikes::<SHORTLIST>(&view.descriptor, |other| verifier.may_loop(node, other))
        };
        let (mut found, mut seen): (Vec<_>, _) =
            (points.outline(node).views().flat_map(alike).collect(), BTreeSet::new());
        found.sort_by(|a, b| b.1.total_cmp(&a.1));
        found.retain(|&(other, _)| seen.insert(other));
        let (own, foreign): (Vec<_>, Vec<_>) =
            found.into_iter().partition(|&(other, _)| layout.share_a_map(node, other));
        let best = [own, foreign].into_iter().flat_map(|found| found.into_iter().take(settings.look_alikes));
        best.map(move |(other, promise)| Seed {
            pair: (node.min(other), node.max(other)),
            guess: None,
            origin: LoopOrigin::Descriptor,
            promise,
        })
    };
    new.par_iter().flat_map_iter(seeds_of).collect()
}

/// For each `new` node, the nearest that satellite fixes put in its sight and the layout does not.
pub fn by_fixes<const D: usize, const N: usize>(
    new: &[usize],
    verifier: Verifier<D, N>,
    layout: &Layout<D>,
) -> Vec<Seed<D>> {
    const NEAREST: usize = 2;
    let nodes = verifier.nodes;
    let seeds_of = |&node: &usize| {
        let apart = |other: usize| {
            let (own, others) = (nodes[node].marks().middle()?, nodes[other].marks().middle()?);
            let metres = (own.in_earth - others.in_earth).cross(&own.in_earth.normalize()).norm();
            let is_known = || {
                layout.share_a_map(node, other)
                    && !nodes.fixes_rule_out((node, other), &layout.relative(node, other))
            };
            (metres < nodes[node].scale().reach && verifier.may_loop(node, other) && !is_known())
                .then_some((metres, other))
        };
        let others = if nodes[node].marks().middle().is_some() { 0..nodes.len() } else { 0..0 };
        let mut near: Vec<_> = others.filter_map(apart).collect();
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        near.into_iter().take(NEAREST).map(move |(_, other)| Seed {
            pair: (node.min(other), node.max(other)),
            guess: None,
            origin: LoopOrigin::Nearness,
            promise: 0.9,
        })
    };
    new.iter().flat_map(seeds_of).collect()
}
