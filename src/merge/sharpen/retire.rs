//! Finds the submaps that newer ones have replaced.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::Basis;

/// A submap is replaced once `COVERED` of its walls have each been seen again, or seen through, by this many newer ones.
const WITNESSES: usize = 6;
const COVERED: f64 = 0.97;
/// The newest submaps near it that are asked.
const ASKED: usize = 100;
/// The oldest submaps of a place stay while half of their walls stand. Each new one is then tied to the same ones, and
/// the frame does not wander from lap to lap.
const ANCHORS: usize = 2;
/// The first submap to see through this many of an older one's walls stays. It tells contents from structure for good.
const GONE: usize = 8;
/// Every so-manieth wall is looked at.
const STRIDE: usize = 2;

/// The nodes that can retire, now that those from `first_new` on have come.
pub fn replaced<const D: usize, const N: usize>(basis: &Basis<D, N>, first_new: usize) -> Vec<usize> {
    let Basis { nodes, points, rulings, layout, .. } = basis;
    let tree = layout.tree();
    let near = |index: usize| {
        // Other passes are cut into submaps elsewhere, so those that overlap it may lie a whole length away.
        let half = nodes[index].measured().iter().map(|pose| pose.translation.norm()).fold(0.0, f64::max);
        let mut near =
            tree.within(&layout.poses()[index].translation, f64::max(1.5 * nodes[index].lever(), 2.0 * half));
        near.retain(|&other| {
            !points.is_blank(other)
                && layout.share_a_map(index, other)
                && !rulings.removes(nodes[other].run())
        });
        near
    };
    let due: BTreeSet<_> = (first_new..nodes.len()).flat_map(near).collect();
    let is_replaced = |&index: &usize| {
        let near = near(index);
        let (older, newer): (Vec<_>, Vec<_>) =
            near.into_iter().filter(|&other| other != index).partition(|&other| other < index);
        !nodes[index].is_rigid()
            && is_covered(basis, index, &newer)
            && !is_anchor(basis, index, [&older, &newer])
            && !is_first_to_see_a_change(basis, index, &older)
    };
    due.into_par_iter().filter(is_replaced).collect()
}

fn is_covered<const D: usize, const N: usize>(basis: &Basis<D, N>, index: usize, newer: &[usize]) -> bool {
    let (place, slack, mut counts) =
        (basis.points.place(index), basis.nodes[index].scale().voxel, Vec::new());
    newer.len() >= WITNESSES
        && newer.iter().rev().take(ASKED).any(|&other| {
            let (witness, relative) = (basis.points.place(other), basis.layout.relative(other, index));
            let met = place.walls_met(&witness, relative, slack, STRIDE);
            for (wall, (met, gone)) in
                met.zip(place.walls_seen_through(&witness, relative, STRIDE)).enumerate()
            {
                counts.resize(counts.len().max(wall + 1), 0);
                counts[wall] += usize::from(met || gone);
            }
            counts.iter().filter(|&&count| count >= WITNESSES).count() as f64 >= COVERED * counts.len() as f64
        })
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
        && newer.iter().rev().take(4 * WITNESSES).any(|other| shows_the_same(&other))
}

fn is_first_to_see_a_change<const D: usize, const N: usize>(
    Basis { points, layout, .. }: &Basis<D, N>,
    index: usize,
    older: &[usize],
) -> bool {
    let place = points.place(index);
    older.iter().take(ASKED).any(|&old| {
        let others = older.iter().filter(|&&other| other != old);
        let others = others.map(|&other| (points.place(other), layout.relative(other, old)));
        points.place(old).walls_seen_through_only_by((&place, layout.relative(index, old)), others) >= GONE
    })
}
