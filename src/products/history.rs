//! Finds when each surface last changed, so that the map shows what has been seen since.
//!
//! A keyframe's observation of a patch is a hit or a miss. While nothing changes the share of hits holds steady: near 1
//! on a wall, near 0 in the air, and anywhere between on glass or leaves. A change is a point in the order of the submaps
//! at which two shares, on either side of the point, explain the observations far better than one.

use rustc_hash::FxHashMap;

use super::canvas::PatchPiece;
use super::surface::pierced;
use crate::grid::HIT;

/// The least share of wrong observations. So one observation is worth ln 9 at most, and no stray beam makes a change.
const SLIP: f32 = 0.1;
/// The nats that a change needs: two observations against a long record fall short of it, and three suffice.
const CHANGE: f32 = 4.5;
/// How many of the latest submaps may add up to a change.
const MEMORY: usize = 8;

#[derive(Clone, Copy, Default)]
struct Counts {
    hits: f32,
    all: f32,
}

impl Counts {
    fn plus(self, other: Self, sign: f32) -> Self {
        Self { hits: self.hits + sign * other.hits, all: self.all + sign * other.all }
    }

    fn share(self) -> f32 {
        (self.hits / self.all).clamp(SLIP, 1.0 - SLIP)
    }

    /// The logarithm of their chance, at the share that suits them best.
    fn likelihood(self) -> f32 {
        self.hits * self.share().ln() + (self.all - self.hits) * (1.0 - self.share()).ln()
    }
}

/// The index of the first of `seen` since its last change. A surface stands from a share of `even` on.
fn last_change(seen: &[(u32, Counts)], even: f32) -> usize {
    let (mut first, mut since) = (0, Counts::default());
    for last in 0..seen.len() {
        since = since.plus(seen[last].1, 1.0);
        let (mut later, mut best) = (Counts::default(), None::<(f32, usize, Counts)>);
        for start in (first + 1..=last).rev().take(MEMORY) {
            later = later.plus(seen[start].1, 1.0);
            let earlier = since.plus(later, -1.0);
            if (earlier.share() > even) != (later.share() > even) {
                let gain = earlier.likelihood() + later.likelihood() - since.likelihood();
                best = if gain > best.map_or(CHANGE, |(most, ..)| most) {
                    Some((gain, start, later))
                } else {
                    best
                };
            }
        }
        if let Some((_, start, later)) = best {
            (first, since) = (start, later);
        }
    }
    first
}

/// Removes what saved maps say against surfaces that a robot has hit: where one is blank, it has not looked. The first
/// `saved` of `pieces` are theirs.
pub(super) fn spare_what_robots_saw<const D: usize>(
    pieces: &mut [Vec<PatchPiece<D>>],
    saved: usize,
    patches: usize,
) {
    if saved == 0 {
        return;
    }
    let ((saved, driven), mut is_hit) = (pieces.split_at_mut(saved), vec![false; patches]);
    driven.iter().flatten().for_each(|piece| is_hit[piece.patch as usize] |= piece.count > 0.0);
    saved
        .iter_mut()
        .for_each(|own| own.retain(|piece| piece.evidence > 0.0 || !is_hit[piece.patch as usize]));
}

/// Removes the pieces from before each patch's last change. `pieces` are by submap, the oldest first. Returns for each
/// patch that has changed the last submap before that, and the first after.
pub(super) fn keep_the_present<const D: usize>(
    pieces: &mut [Vec<PatchPiece<D>>],
    patches: usize,
    clearing: f32,
) -> FxHashMap<u32, [u32; 2]> {
    let (miss, mut signs) = (pierced(clearing), vec![0u8; patches]);
    for piece in pieces.iter().flatten() {
        signs[piece.patch as usize] |= 1 << u8::from(piece.evidence > 0.0);
    }
    let mut disputed = Vec::new();
    for (submap, own) in (0..).zip(pieces.iter()) {
        disputed.extend(own.iter().filter(|piece| signs[piece.patch as usize] == 0b11).map(|piece| {
            let hits = (piece.evidence - miss * piece.observations) / (HIT as f32 - miss);
            (piece.patch, (submap, Counts { hits, all: piece.observations }))
        }));
    }
    disputed.sort_by_key(|&(patch, _)| patch);
    let (mut since, mut seen, mut changes) = (vec![0; patches], Vec::new(), FxHashMap::default());
    for of_patch in disputed.chunk_by(|a, b| a.0 == b.0) {
        seen.clear();
        seen.extend(of_patch.iter().map(|&(_, observations)| observations));
        let (patch, first) = (of_patch[0].0, last_change(&seen, miss / (miss - HIT as f32)));
        since[patch as usize] = seen[first].0;
        changes.extend(first.checked_sub(1).map(|last| (patch, [seen[last].0, seen[first].0])));
    }
    (0..).zip(pieces).for_each(|(submap, own)| own.retain(|piece| since[piece.patch as usize] <= submap));
    changes
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each visit is its hits and its misses.
    fn change_in(visits: &[(u8, u8)]) -> usize {
        let observations =
            |&(hits, misses): &(u8, u8)| (0, Counts { hits: hits.into(), all: (hits + misses).into() });
        last_change(&visits.iter().map(observations).collect::<Vec<_>>(), 0.6)
    }

    #[test]
    fn three_observations_end_a_long_record_and_two_do_not() {
        assert_eq!(change_in(&[(200, 0), (0, 2)]), 0);
        assert_eq!(change_in(&[(200, 0), (0, 3)]), 1);
        assert_eq!(change_in(&[(0, 200), (1, 0), (1, 0), (1, 0)]), 1);
    }

    #[test]
    fn only_the_last_of_several_changes_counts() {
        assert_eq!(change_in(&[(6, 0), (5, 0), (0, 6), (7, 0), (0, 5), (0, 6)]), 4);
    }

    #[test]
    fn a_surface_that_half_lets_beams_through_has_not_changed() {
        assert_eq!(change_in(&[(4, 1), (2, 3), (5, 2), (3, 2), (4, 2), (1, 3)]), 0);
    }
}
