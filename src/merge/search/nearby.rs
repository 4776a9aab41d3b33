//! Loops between places that a map puts near each other.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{Seed, Verifier};
use crate::loops::LoopOrigin;
use crate::merge::ids::{NodeId, ordered};
use crate::merge::pose_graph::{Loop, NodeTree};

/// New loops that one search may propose, and the number of loops beyond which a node wants only those that
/// tell it something new.
const PROPOSALS: usize = 3;
const ENOUGH: usize = 5;

/// What the surroundings of some nodes gave.
#[derive(Default)]
pub struct Nearby<const D: usize, const N: usize> {
    /// Pairs that registration could settle by itself.
    pub loops: Vec<Loop<D, N>>,
    /// Pairs that may have drifted apart too far for that.
    pub seeds: Vec<Seed<D>>,
}

/// Searches around the `due` nodes.
pub fn nearby<const D: usize, const N: usize>(due: &[NodeId], verifier: Verifier<D, N>) -> Nearby<D, N> {
    if due.is_empty() {
        return Nearby::default();
    }
    let (tree, mut degrees) = (verifier.layout.tree(), FxHashMap::<_, usize>::default());
    let ends = verifier.graph.loops_in_use().flat_map(|found| [found.from, found.to]);
    ends.for_each(|node| *degrees.entry(node).or_default() += 1);
    let search =
        |&node: &NodeId| (node, partners(node, degrees.get(&node).copied().unwrap_or(0), &tree, verifier));
    let (mut pairs, mut seeds, origin) = (Vec::new(), Vec::new(), LoopOrigin::Nearness);
    for (node, (sure, unsure)) in due.par_iter().map(search).collect::<Vec<_>>() {
        pairs.extend(sure.into_iter().map(|other| ordered(node, other)));
        seeds.extend(unsure.into_iter().map(|other| Seed::blind((node, other), origin, 0.6)));
    }
    pairs.sort_unstable();
    pairs.dedup();
    let loops = pairs.par_iter().filter_map(|&pair| verifier.measure_in_map(pair, origin));
    Nearby { loops: loops.collect(), seeds }
}

/// Picks the best partner from each other pass through the surroundings of a node that has `degree` loops: those that
/// registration can settle, and the others.
fn partners<const D: usize, const N: usize>(
    index: NodeId,
    degree: usize,
    tree: &NodeTree<D>,
    verifier: Verifier<D, N>,
) -> (Vec<NodeId>, Vec<NodeId>) {
    let Verifier { submaps, graph, layout, settings, .. } = verifier;
    let (node, place) = (&submaps[index], submaps[index].place());
    let mut near = tree.within(&layout.pose(index).translation, (1.2 * node.scale.reach).max(10.0));
    near.retain(|&other| layout.share_a_map(index, other) && verifier.may_loop(index, other));
    let mut missing = near.len();
    let estimates = graph.network().search(index, |reached| {
        missing -= usize::from(near.binary_search(&reached).is_ok());
        missing == 0
    });
    near.sort_by_key(|&other| (submaps[other].run(), submaps[other].rank));

    let (mut sure, mut unsure) = (Vec::new(), Vec::new());
    for pass in near.chunk_by(|&a, &b| graph.steps().tie(a, b)) {
        let distance = |other: NodeId| layout.relative(index, other).translation.norm();
        // A long pass may come by more than once: each local minimum of the distance is a visit.
        let is_closest = |&slot: &usize| {
            pass[slot.saturating_sub(1)..(slot + 2).min(pass.len())]
                .iter()
                .all(|&other| distance(pass[slot]) <= distance(other))
        };
        for other in (0..pass.len()).filter(is_closest).map(|slot| pass[slot]) {
            let Some(spread) = estimates.to(other).map(|estimate| estimate.spread(node.lever())) else {
                continue;
            };
            if graph.between(index, other).is_some() || (degree >= ENOUGH && spread < 0.3 * node.capture()) {
                continue;
            }
            let (other_place, relative) = (submaps[other].place(), layout.relative(other, index));
            let gap = place.path_distance(&other_place, &relative);
            if spread > node.capture() {
                unsure.extend((gap < node.lever() + 3.0 * spread).then_some(other));
                continue;
            }
            let overlap = place.overlap_with(&other_place, &relative, spread.min(0.5 * node.capture()));
            // Where paths cross, the places must agree; if they do not, that is evidence too.
            if overlap > 1.25 * settings.min_overlap || gap < 2.0 * node.scale.stride {
                sure.push((overlap * spread, other));
            }
        }
    }
    sure.sort_by(|a, b| b.0.total_cmp(&a.0));
    (sure.iter().take(PROPOSALS).map(|&(_, other)| other).collect(), unsure)
}
