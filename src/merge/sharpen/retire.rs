//! Finds the submaps that newer ones have replaced, wholly or nearly.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::Basis;
use super::witness::{first_seen_gone, testifies};
use crate::submap::Gone;

/// A submap is replaced once `COVERED` of its walls have each been seen again, or seen through, by this many newer ones.
const SIGHTINGS: usize = 6;
const COVERED: f64 = 0.97;
/// With this many on `MOSTLY` of its walls, the others are hidden and may never be seen often. One sighting of those will
/// do. Without that it stays for them, and rests.
const CROWD: usize = 3 * SIGHTINGS;
const MOSTLY: f64 = 0.8;
/// The newest submaps near it that are asked.
const ASKED: usize = 100;
/// The oldest submaps of a place stay while half of their walls stand. Each new one is then tied to the same ones, and
/// the frame does not wander from lap to lap.
const ANCHORS: usize = 2;
/// Every so-manieth wall is looked at.
const STRIDE: usize = 2;

/// The nodes whose part has changed, in rising order.
#[derive(Clone, Default)]
pub struct Aged {
    /// Each with what it was the first to see gone.
    pub replaced: Vec<(usize, Vec<Gone>)>,
    /// They are still drawn, but no longer sharpened.
    pub resting: Vec<usize>,
    /// Of all these, but for witnesses that are no longer needed.
    pub successors: BTreeMap<usize, Successors>,
}

/// The newer nodes that have seen a node's walls, each wall at least `sightings` times.
#[derive(Clone, Default)]
pub struct Successors {
    pub nodes: Vec<usize>,
    pub sightings: usize,
}

impl Aged {
    /// Keeps the nodes for which this holds with each of their successors.
    pub fn retain(&mut self, holds: impl Fn(usize, usize) -> bool) {
        let stays = |node: usize| {
            self.successors
                .get(&node)
                .is_none_or(|successors| successors.nodes.iter().all(|&other| holds(node, other)))
        };
        self.replaced.retain(|&(node, _)| stays(node));
        self.resting.retain(|&node| stays(node));
    }
}

/// What becomes of the older nodes, now that those from `first_new` on have come.
pub fn age<const D: usize, const N: usize>(basis: &Basis<D, N>, first_new: usize) -> Aged {
    let Basis { nodes, points, rulings, layout, .. } = basis;
    let tree = layout.tree();
    let near = |index: usize| {
        // Other passes are cut into submaps elsewhere, so those that overlap it may lie a whole length away.
        let half = nodes[index].measured().iter().map(|pose| pose.translation.norm()).fold(0.0, f64::max);
        let mut near =
            tree.within(&layout.poses()[index].translation, f64::max(1.5 * nodes[index].lever(), 2.0 * half));
        near.retain(|&other| {
            (!points.is_blank(other) || points.testimony(other).is_some())
                && layout.share_a_map(index, other)
                && !rulings.removes(nodes[other].run())
        });
        near
    };
    let due: BTreeSet<_> = (first_new..nodes.len()).flat_map(near).collect();
    let outcome = |index: usize| {
        let near = near(index);
        let (mut older, mut newer): (Vec<_>, Vec<_>) =
            near.into_iter().filter(|&other| other != index).partition(|&other| other < index);
        if points.testimony(index).is_some() {
            return (!testifies(basis, index, &older)).then_some((index, Some(Vec::new()), None));
        }
        let earlier = older.clone();
        [&mut older, &mut newer].into_iter().for_each(|side| side.retain(|&other| !points.is_blank(other)));
        let (cover, successors) =
            if nodes[index].is_finished() { None } else { cover(basis, index, &newer) }?;
        let gone = || (cover == Cover::Whole).then(|| first_seen_gone(basis, index, &earlier));
        (!is_anchor(basis, index, [&older, &newer])).then(|| (index, gone(), Some(successors)))
    };
    let mut aged = Aged::default();
    for (node, gone, successors) in due.into_par_iter().filter_map(outcome).collect::<Vec<_>>() {
        aged.successors.extend(successors.map(|successors| (node, successors)));
        match gone {
            Some(gone) => aged.replaced.push((node, gone)),
            None => aged.resting.push(node),
        }
    }
    aged
}

/// How well newer nodes have seen a node's walls.
#[derive(PartialEq)]
enum Cover {
    AllButHidden,
    Whole,
}

/// `None` if they have seen too little.
fn cover<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    index: usize,
    newer: &[usize],
) -> Option<(Cover, Successors)> {
    // A saved map has seen nothing, so it replaces nothing.
    let newer = Vec::from_iter(newer.iter().copied().filter(|&other| !basis.nodes[other].is_finished()));
    if newer.len() < SIGHTINGS {
        return None;
    }
    let mut nodes = Vec::new();
    let (place, slack, mut counts) =
        (basis.points.place(index), basis.nodes[index].scale().voxel, Vec::new());
    let reach = |counts: &[usize], sightings: usize, share: f64| {
        counts.iter().filter(|&&count| count >= sightings).count() as f64 >= share * counts.len() as f64
    };
    for &other in newer.iter().rev().take(ASKED) {
        let (later, relative) = (basis.points.place(other), basis.layout.relative(other, index));
        let met = place.walls_met(&later, relative, slack, STRIDE);
        for (wall, (met, gone)) in met.zip(place.walls_seen_through(&later, relative, STRIDE)).enumerate() {
            counts.resize(counts.len().max(wall + 1), 0);
            counts[wall] += usize::from(met || gone);
            nodes.extend(((met || gone) && nodes.last() != Some(&other)).then_some(other));
        }
        if reach(&counts, SIGHTINGS, COVERED) {
            return Some((Cover::Whole, Successors { nodes, sightings: SIGHTINGS }));
        }
    }
    let cover = if reach(&counts, 1, COVERED) { Cover::Whole } else { Cover::AllButHidden };
    reach(&counts, CROWD, MOSTLY).then_some((cover, Successors { nodes, sightings: 1 }))
}

fn is_anchor<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    index: usize,
    [older, newer]: [&[usize]; 2],
) -> bool {
    let (place, slack) = (basis.points.place(index), basis.nodes[index].scale().voxel);
    let shows_the_same = |&&other: &&usize| {
        place.overlap_with(&basis.points.place(other), &basis.layout.relative(other, index), slack) > 0.5
    };
    older.iter().filter(shows_the_same).nth(ANCHORS - 1).is_none()
        && newer.iter().rev().take(4 * SIGHTINGS).any(|other| shows_the_same(&other))
}
