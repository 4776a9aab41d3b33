//! Where seeds come from: places that look alike, agents' candidates and an operator's hints.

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

/// `None` for any other decision.
pub fn hint<const D: usize>(decision: &Decision, nodes: &Nodes<D>) -> Option<Seed<D>> {
    let Decision::Hint { from, to, relative } = decision else { return None };
    let (pair, guess) = nodes.closest(*from, *to, relative)?;
    Some(Seed { pair, guess: Some(guess), origin: LoopOrigin::Operator, promise: 2.0 })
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
