//! Finds the submaps that newer ones have replaced, wholly or nearly.

use std::collections::BTreeSet;

use rayon::iter::Either;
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
            return (!testifies(basis, index, &older)).then_some(Either::Left((index, Vec::new())));
        }
        let earlier = older.clone();
        [&mut older, &mut newer].into_iter().for_each(|side| side.retain(|&other| !points.is_blank(other)));
        match if nodes[index].is_finished() { Cover::Thin } else { cover(basis, index, &newer) } {
            Cover::Thin => None,
            _ if is_anchor(basis, index, [&older, &newer]) => None,
            Cover::AllButHidden => Some(Either::Right(index)),
            Cover::Whole => Some(Either::Left((index, first_seen_gone(basis, index, &earlier)))),
        }
    };
    let (replaced, resting) = due.into_par_iter().filter_map(outcome).partition_map(|either| either);
    Aged { replaced, resting }
}

/// How well newer nodes have seen a node's walls.
#[derive(PartialEq)]
enum Cover {
    Thin,
    AllButHidden,
    Whole,
}

fn cover<const D: usize, const N: usize>(basis: &Basis<D, N>, index: usize, newer: &[usize]) -> Cover {
    if newer.len() < SIGHTINGS {
        return Cover::Thin;
    }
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
        }
        if reach(&counts, SIGHTINGS, COVERED) {
            return Cover::Whole;
        }
    }
    match reach(&counts, CROWD, MOSTLY) {
        true if reach(&counts, 1, COVERED) => Cover::Whole,
        true => Cover::AllButHidden,
        false => Cover::Thin,
    }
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
