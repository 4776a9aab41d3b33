//! The search among finished grids, which are laid on each other as wholes.

use std::collections::BTreeMap;

use super::quick::Quick;
use crate::loops::LoopOrigin;
use crate::merge::believe::{Overlaid, Surroundings, weigh_overlays};
use crate::merge::find::{Overlay, Pair};

/// Says whether the graph changed.
pub(super) fn overlay_grids<const D: usize, const N: usize>(quick: &mut Quick<D, N>) -> bool {
    let nodes = &quick.nodes;
    let grids: Vec<_> =
        (0..nodes.len()).filter(|&node| nodes[node].is_grid() && nodes[node].key().part == 0).collect();
    grids.len() > 1 && (follow_hints(quick) || tie_within_maps(quick, &grids) || place_new(quick, &grids))
}

fn adopt<const D: usize, const N: usize>(
    quick: &mut Quick<D, N>,
    mut overlay: Overlay<D, N>,
    margin: f64,
) -> bool {
    overlay.ties.retain(|tie| quick.rulings.uses(tie));
    let rest = overlay.ties.split_off(overlay.ties.len().min(1));
    overlay.ties.pop().is_some_and(|first| quick.adopt(first, rest, margin))
}

fn follow_hints<const D: usize, const N: usize>(quick: &mut Quick<D, N>) -> bool {
    let nodes = &quick.nodes;
    let seeds =
        quick.agenda.take_seeds_if(|seed| nodes[seed.pair.0].is_grid() && nodes[seed.pair.1].is_grid());
    let mut changed = false;
    for hint in seeds.iter().rev().filter(|seed| seed.origin == LoopOrigin::Operator) {
        let overlay = Pair::of(hint.pair, quick.verifier()).and_then(|pair| pair.hinted(hint));
        if let Some(overlay) = overlay.filter(|overlay| overlay.nats > 0.0)
            && !quick.layout.share_a_map(hint.pair.0, hint.pair.1)
        {
            let nats = overlay.nats;
            changed |= adopt(quick, overlay, nats);
        }
    }
    changed
}

/// Ties two grids that others have brought into one map.
fn tie_within_maps<const D: usize, const N: usize>(quick: &mut Quick<D, N>, grids: &[usize]) -> bool {
    for pair in grids.iter().flat_map(|&b| grids.iter().take_while(move |&&a| a < b).map(move |&a| (a, b))) {
        let runs = quick.nodes.runs_of(pair.0, pair.1);
        if !quick.layout.share_a_map(pair.0, pair.1)
            || !quick.agenda.overlay_in_map(pair)
            || quick.evidence.loops_in_use(&quick.rulings).any(|old| old.runs == runs)
        {
            continue;
        }
        let overlay =
            Pair::of(pair, quick.verifier()).and_then(|pair| pair.in_map(&quick.evidence, &quick.layout));
        if overlay.filter(|overlay| overlay.nats > 0.0).is_some_and(|overlay| quick.admit(overlay.ties)) {
            return true;
        }
    }
    false
}

/// Looks for each new grid in the maps of those that have had their turn, until one joins.
fn place_new<const D: usize, const N: usize>(quick: &mut Quick<D, N>, grids: &[usize]) -> bool {
    let mut changed = false;
    for &grid in grids {
        if changed || quick.agenda.is_overlaid(grid) {
            continue;
        }
        let mut maps = BTreeMap::<usize, Vec<usize>>::new();
        for &other in grids.iter().filter(|&&other| quick.agenda.is_overlaid(other)) {
            maps.entry(quick.layout.root(other)).or_default().push(other);
        }
        quick.agenda.overlaid(grid);
        for others in maps.into_values() {
            if quick.layout.share_a_map(grid, others[0]) {
                continue;
            }
            let surroundings =
                Surroundings { verifier: quick.verifier(), evidence: &quick.evidence, layout: &quick.layout };
            match weigh_overlays((grid, &others), surroundings) {
                Overlaid::Supported(overlay, margin) => changed |= adopt(quick, overlay, margin),
                Overlaid::Doubted(doubts) => {
                    for doubt in doubts {
                        quick.findings.doubted(&doubt, &quick.layout);
                        quick.evidence.remember(doubt.found);
                    }
                }
            }
        }
    }
    changed
}
