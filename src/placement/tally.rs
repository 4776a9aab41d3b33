//! Counts what two sides saw of each other under one placement, each surface once.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::kinds::{KINDS, Kind, Outcomes, Traits};
use super::{Kinds, Patch};
use crate::geometry::voxel_of;
use crate::loops::WallVisibility;

/// What is compared. A saved grid may be months old, and keeps the ghosts of whatever passed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Observation {
    #[default]
    PlanarScans,
    SpatialScans,
    Grids,
    ScansOnGrid,
}

/// All that the model needs to know of a placement, in pieces of evidence.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counts {
    /// For the walls of either side, by kind.
    pub(super) sides: [[Outcomes; KINDS]; 2],
    /// What aliases saw at the stock among them.
    pub(super) restocked: Outcomes,
    pub(super) observation: Observation,
    /// The places that the lesser side has in the overlap. None for grids, whose search finds all their look-alikes.
    pub(super) places: usize,
}

impl Counts {
    /// As if the other side's walls had fared as those of this one.
    pub fn of_side(self, side: usize) -> Self {
        Self { sides: [self.sides[side]; 2], ..self }
    }

    /// The pieces that repeat, in a mean place. The longer the overlap, the fewer shifts keep it whole, so a long one has less.
    pub(super) fn repeats(&self) -> f64 {
        let kinds =
            self.sides.iter().flat_map(|side| [Kind::Repeating, Kind::Stock].map(|kind| side[kind as usize]));
        if self.places == 0 {
            0.0
        } else {
            f64::from(kinds.flatten().sum::<f32>()) / 2.0 / self.places.pow(2) as f64
        }
    }

    /// The pieces of one side that coincide, and those that were seen through.
    pub fn met_and_gone(&self, side: usize) -> [f64; 2] {
        let sum = |at: WallVisibility| {
            self.sides[side].iter().map(|kind| f64::from(kind[at as usize])).sum::<f64>()
        };
        let met = [WallVisibility::Close, WallVisibility::Near, WallVisibility::Met];
        [met.into_iter().map(sum).sum(), sum(WallVisibility::Through)]
    }
}

/// A cell's position, and the way that its walls face. The walls that share these are one piece of evidence.
type PieceKey<const D: usize> = ([i32; D], Option<(usize, bool)>);

/// What one side has of a piece.
#[derive(Clone, Copy, Default)]
struct Piece {
    walls: f32,
    /// Those at which the other side saw something.
    seen: f32,
    /// The sums of their [`Traits`].
    straight: f32,
    repeats: f32,
    by_hand: f32,
}

struct Sighting<const D: usize> {
    side: usize,
    key: PieceKey<D>,
    at: WallVisibility,
    traits: Traits,
    restocked: Outcomes,
}

pub struct Tally<const D: usize> {
    /// Metres.
    cell: f64,
    pieces: FxHashMap<PieceKey<D>, [Piece; 2]>,
    sightings: Vec<Sighting<D>>,
}

impl<const D: usize> Tally<D> {
    pub fn new(cell: f64) -> Self {
        Self { cell, pieces: FxHashMap::default(), sightings: Vec::new() }
    }

    /// Takes walls of one side, in the frame that both sides share, with what the other side saw at each.
    pub fn add(
        &mut self,
        side: usize,
        walls: impl Iterator<Item = Patch<D>>,
        kinds: &Kinds,
        seen: &[WallVisibility],
    ) {
        let restocked = kinds.restocked();
        for ((wall, traits), &at) in walls.zip(kinds.traits()).zip(seen) {
            let facing = wall.is_flat.then(|| (wall.normal.iamax(), wall.normal[wall.normal.iamax()] > 0.0));
            let key = (voxel_of(&wall.point, 1.0 / self.cell), facing);
            let piece = &mut self.pieces.entry(key).or_default()[side];
            piece.walls += 1.0;
            piece.seen += f32::from(at.is_seen());
            piece.straight += traits.shape.straight;
            piece.repeats += traits.repeats;
            piece.by_hand += traits.by_hand;
            self.sightings.extend(at.is_seen().then_some(Sighting { side, key, at, traits, restocked }));
        }
    }

    /// `places` is as in [`Counts`].
    pub fn counts(&self, observation: Observation, places: usize) -> Counts {
        let mut counts = Counts { observation, places, ..Counts::default() };
        // A grid shows the whole of the wall that a fixture is in line with.
        let fixtures = if observation == Observation::Grids { Kind::Wall } else { Kind::Fragment };
        for &Sighting { side, key, at, mut traits, restocked } in &self.sightings {
            let pieces = &self.pieces[&key];
            if at.coincides() {
                // One side may have only glimpsed what the other saw to be a wall.
                let lengths = pieces.iter().map(|piece| piece.straight / piece.walls.max(1.0));
                traits.shape.straight = lengths.fold(traits.shape.straight, f32::max);
            }
            // And one may have seen too little to know that it is stock.
            let other = &pieces[1 - side];
            let [repeats, by_hand] = [other.repeats, other.by_hand].map(|sum| sum / other.walls.max(1.0));
            traits.repeats = traits.repeats.max(repeats * by_hand.max(traits.by_hand));
            // The parts of one wall count as the square root of their number; a piece as its mean, less for one stray point.
            let weight =
                (self.cell as f32 / traits.shape.straight).min(1.0).sqrt() / (pieces[side].seen + 1.0);
            let shares = traits.shares(fixtures).map(|share| share * weight);
            counts.sides[side].iter_mut().zip(shares).for_each(|(kind, share)| kind[at as usize] += share);
            let stock = shares[Kind::Stock as usize];
            counts.restocked.iter_mut().zip(restocked).for_each(|(sum, share)| *sum += stock * share);
        }
        counts
    }
}
