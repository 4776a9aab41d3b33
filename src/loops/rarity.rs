//! How likely each wall of a place is to be met by chance.
//!
//! An *alias* of a place is an alignment that is known to be false: with itself, shifted or turned, or with a similar place
//! that lies elsewhere. What its good aliases reproduce, an unmapped part of the site may reproduce too.

use std::collections::BTreeMap;

use super::{Place, WallVisibility};
use crate::geometry::{Vector, voxel_of};
use crate::registration::Surfel;

/// The least chance. Any place has some wall where another has one.
pub const LEAST_CHANCE: f64 = 0.2;
/// The shares of coinciding walls up to which an alias counts for nothing, and from which it counts in full.
const LIKENESS: [f32; 2] = [0.5, 0.85];
/// The chance of a wall that no alias saw, in a place that has a full alias.
const UNTESTED: f32 = 0.8;

/// What one wall is worth.
#[derive(Clone, Copy, Debug)]
pub(super) struct Chance {
    /// That a false placement has a surface there.
    pub coinciding: f32,
    /// The share of a piece of evidence that its surroundings are: the parts of one long wall say much the same.
    pub novelty: f32,
    /// Whether another visit to the place has seen it gone.
    pub is_contents: bool,
}

pub struct Rarity {
    pub(super) walls: Vec<Chance>,
    /// Of the flat walls that coincide, the share that does so closely: for aliases, and for a true match.
    pub(super) close: Option<[f64; 2]>,
}

/// The share of the seen walls that coincide, and how many were seen.
fn agreement(visibility: &[WallVisibility]) -> (f32, f32) {
    let seen = visibility.iter().filter(|&&wall| wall != WallVisibility::Unseen).count() as f32;
    (visibility.iter().filter(|wall| wall.coincides()).count() as f32 / (seen + 5.0), seen)
}

impl Rarity {
    /// `aliases` and `matches` are the visibility of the place's walls under false placements and under true ones.
    /// `visits` are those from other passes through the place.
    pub fn new<const D: usize>(
        place: &Place<D>,
        aliases: &[Vec<WallVisibility>],
        matches: &[Vec<WallVisibility>],
        visits: &[Vec<WallVisibility>],
    ) -> Self {
        let walls = &place.walls;
        // An alias that few would mistake for a match says little of what a convincing one has.
        let likeness = |visibility: &Vec<WallVisibility>| {
            let (share, seen) = agreement(visibility);
            ((share - LIKENESS[0]) / (LIKENESS[1] - LIKENESS[0])).clamp(0.0, 1.0)
                * (4.0 * seen / walls.len() as f32).min(1.0)
        };
        let likenesses: Vec<_> = aliases.iter().map(likeness).collect();
        let best = likenesses.iter().copied().fold(0.0, f32::max);
        let (cell, noise) = (cell_of(place), place.scale.noise);
        let chance = |index: usize| {
            let likest = |counts: fn(WallVisibility) -> bool| {
                let counted = aliases.iter().zip(&likenesses).filter(|(alias, _)| counts(alias[index]));
                counted.map(|(_, likeness)| *likeness).fold(0.0, f32::max)
            };
            let reproduced = likest(WallVisibility::coincides);
            let tested = likest(|seen| seen != WallVisibility::Unseen);
            // What no good alias saw is as likely to repeat as the place is on the whole.
            let chance = reproduced.max(UNTESTED * (best - tested));
            let (point, normal) = (walls[index].point(), walls[index].normal());
            let (mut near, mut in_plane) = (0.0f32, 0.0);
            for other in walls.iter().filter(|other| other.normal().dot(&normal) > 0.9) {
                let offset = other.point() - point;
                if normal.dot(&offset).abs() < 4.0 * noise + 0.03 * offset.norm() {
                    (near, in_plane) = (near + f32::from(offset.norm() < cell), in_plane + 1.0);
                }
            }
            Chance {
                coinciding: LEAST_CHANCE as f32 + (1.0 - LEAST_CHANCE as f32) * chance,
                novelty: (near / in_plane).sqrt(),
                is_contents: visits.iter().any(|visit| visit[index] == WallVisibility::Through),
            }
        };
        let close = |all: &mut dyn Iterator<Item = (&Vec<WallVisibility>, f32)>| {
            let (mut close, mut coinciding) = (0.0, 0.0);
            for (visibility, weight) in all {
                for (&seen, wall) in visibility.iter().zip(walls) {
                    if seen.coincides() && wall.is_flat() {
                        close += weight * f32::from(seen == WallVisibility::Close);
                        coinciding += weight;
                    }
                }
            }
            (coinciding > 30.0).then(|| f64::from(close / coinciding))
        };
        let by_chance = close(&mut aliases.iter().zip(likenesses.iter().copied()));
        let if_true = close(&mut matches.iter().map(|visibility| (visibility, 1.0)));
        Self { walls: (0..walls.len()).map(chance).collect(), close: by_chance.zip(if_true).map(Into::into) }
    }

    /// Grows with the evidence that a true match could give.
    pub fn distinctiveness(&self) -> f64 {
        self.walls.iter().map(|wall| f64::from(wall.novelty * -wall.coinciding.ln())).sum()
    }
}

/// Metres. Walls within one such cell, facing one way, are one piece of evidence.
pub(super) fn cell_of<const D: usize>(place: &Place<D>) -> f64 {
    place.scale.voxel * if D == 2 { 8.0 } else { 5.0 }
}

/// A cell's position, and the way that its walls face.
pub type PieceKey<const D: usize> = ([i32; D], Option<(usize, bool)>);

pub(super) fn facing_of<const D: usize>(wall: &Surfel<D>, normal: &Vector<D>) -> Option<(usize, bool)> {
    wall.is_flat().then(|| (normal.iamax(), normal[normal.iamax()] > 0.0))
}

/// The piece of evidence that a wall is a part of, with the cells that suit `place`.
pub fn piece_of<const D: usize>(place: &Place<D>, wall: &Surfel<D>) -> PieceKey<D> {
    (voxel_of(&wall.point(), 1.0 / cell_of(place)), facing_of(wall, &wall.normal()))
}

/// The share of a piece of evidence that each wall of a place is.
pub fn pieces_of<const D: usize>(place: &Place<D>) -> Vec<f64> {
    let mut counts = BTreeMap::<PieceKey<D>, f64>::new();
    place.walls.iter().for_each(|wall| *counts.entry(piece_of(place, wall)).or_default() += 1.0);
    let walls = place.walls.iter().zip(Rarity::new(place, &[], &[], &[]).walls);
    walls.map(|(wall, chance)| f64::from(chance.novelty) / (counts[&piece_of(place, wall)] + 1.0)).collect()
}
