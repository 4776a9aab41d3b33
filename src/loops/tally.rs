//! Sums what two maps saw of each other under one placement, each surface once.
//!
//! A wall that a false placement misses with chance `m` is missed by the true one with chance
//! `SLIP + CHANGE · (m - SLIP)`. The logarithm of the ratio of the two chances of what was seen is its evidence, in nats.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rarity::{PieceKey, cell_of, facing_of};
use super::{Place, Rarity, WallVisibility, wall_visibility};
use crate::geometry::{Pose, voxel_of};

/// The share of a site's distinctive things that may have moved between two visits.
pub const CHANGE: f64 = 0.2;
/// The same for things that have been seen to move: they are as likely gone as not.
const CHANGE_OF_CONTENTS: f64 = 0.5;
/// The share of all walls that noise, glass and passers-by make any placement miss.
const SLIP: f64 = 0.03;

/// The share of the walls that must have moved, if a placement is true.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Moved(f64);

impl Moved {
    /// Stands in where it was not measured.
    pub const ALL: Self = Self(1.0);
    /// What noise alone gives.
    const NOISE: f64 = 0.002;

    pub fn is_nothing(self) -> bool {
        self.0 <= Self::NOISE
    }

    /// Twin places share their structure, so a twin has the more nats the more of it was seen. What tells it from the true
    /// place is that its contents differ.
    pub fn is_clearly_more_than(self, other: Self) -> bool {
        !self.is_nothing() && self.0 > 2.0 * other.0
    }
}

/// The evidence for a placement against "somewhere not yet mapped".
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Weight {
    /// Nats from walls that coincide, and from those that do not.
    agreeing: f64,
    against: f64,
    /// Nats from how closely they coincide, of either sign.
    closeness: f64,
    /// The pieces of evidence that were seen through, and all of them. Known contents are left out.
    through: f64,
    pieces: f64,
}

impl Weight {
    pub fn nats(&self) -> f64 {
        self.agreeing - self.against + self.closeness
    }

    /// The same, if only half as many things move as is assumed.
    pub fn cautious_nats(&self) -> f64 {
        self.nats() - 0.5 * self.against
    }

    pub fn moved(&self) -> Moved {
        Moved(self.through / self.pieces.max(1.0))
    }

    fn add(&mut self, other: &Self, share: f64) {
        self.agreeing += share * other.agreeing;
        self.against += share * other.against;
        self.closeness += share * other.closeness;
        self.through += share * other.through;
        self.pieces += share * other.pieces;
    }

    /// Of one wall. `by_closeness` is the evidence of coinciding closely, and of coinciding loosely.
    fn of(sight: WallVisibility, missing: f64, is_contents: bool, by_closeness: [f64; 2]) -> Self {
        let (missing, change) = (missing.max(SLIP), if is_contents { CHANGE_OF_CONTENTS } else { CHANGE });
        let [agreeing, missed] = evidence(1.0 - missing, 1.0 - SLIP - change * (missing - SLIP));
        let one = Self { pieces: f64::from(!is_contents), ..Self::default() };
        match sight {
            WallVisibility::Unseen => Self::default(),
            WallVisibility::Close => Self { agreeing, closeness: by_closeness[0], ..one },
            WallVisibility::Near => Self { agreeing, closeness: by_closeness[1], ..one },
            WallVisibility::Displaced => Self { against: -missed, ..one },
            WallVisibility::Through => Self { against: -missed, through: one.pieces, ..one },
        }
    }
}

/// The evidence of a thing that happens and of one that does not, given its chances: if false, and if true.
fn evidence(by_chance: f64, if_true: f64) -> [f64; 2] {
    let ratios = [if_true / by_chance, (1.0 - if_true) / (1.0 - by_chance)];
    if if_true <= by_chance { [0.0; 2] } else { ratios.map(f64::ln) }
}

/// That of a flat wall's coinciding closely, and loosely.
fn by_closeness(a: &Rarity, b: &Rarity) -> [f64; 2] {
    a.close.zip(b.close).map_or([0.0; 2], |(a, b)| {
        // Two visits differ by more than two stretches of one.
        evidence(a[0].max(b[0]).max(0.1), 0.95 - 1.5 * (1.0 - a[1].min(b[1])))
    })
}

/// The chance that a wall with no alias among so many places repeats all the same.
fn ignorance(places: usize) -> f64 {
    2.0 / (places as f64 + 2.0)
}

/// For each wall of a place, the nats of its coinciding with a map of so many `places`.
pub fn nats_of_coinciding(rarity: &Rarity, places: usize) -> impl Iterator<Item = f64> {
    rarity.walls.iter().map(move |chance| {
        let missing = (1.0 - f64::from(chance.coinciding)) * (1.0 - ignorance(places));
        Weight::of(WallVisibility::Close, missing, false, [0.0; 2]).agreeing
    })
}

/// Two places, one of each map, and what each saw of the other's walls.
pub struct Encounter<const D: usize> {
    places: [Arc<Place<D>>; 2],
    rarities: [Arc<Rarity>; 2],
    wall_visibility: [Vec<WallVisibility>; 2],
    frames: [Pose<D>; 2],
}

impl<const D: usize> Encounter<D> {
    /// The second place lies at `relative` in the frame of the first. `frames` take each to a frame that is the same for
    /// all places of its map.
    pub fn new(
        places: [Arc<Place<D>>; 2],
        rarities: [Arc<Rarity>; 2],
        relative: &Pose<D>,
        frames: [Pose<D>; 2],
    ) -> Self {
        let wall_visibility = [
            wall_visibility(&places[0], &places[1], &relative.inverse()),
            wall_visibility(&places[1], &places[0], relative),
        ];
        Self { places, rarities, wall_visibility, frames }
    }
}

pub struct Tally<const D: usize> {
    /// For either map, the number of walls in each cell and the sum of their weights.
    sides: [BTreeMap<PieceKey<D>, (f64, Weight)>; 2],
    size: Option<f64>,
    ignorance: f64,
}

impl<const D: usize> Tally<D> {
    /// `places` is the size of the larger map. The fewer there are, the less it means that a wall has no alias among them.
    pub fn new(places: usize) -> Self {
        Self { sides: Default::default(), size: None, ignorance: ignorance(places) }
    }

    pub fn add(&mut self, Encounter { places, rarities, wall_visibility, frames }: &Encounter<D>) {
        let size = *self.size.get_or_insert(cell_of(&places[0]).max(cell_of(&places[1])));
        let by_closeness = by_closeness(&rarities[0], &rarities[1]);
        for side in 0..2 {
            let (rarity, frame) = (&rarities[side], &frames[side]);
            let walls = wall_visibility[side].iter().copied().zip(&places[side].walls);
            for ((sight, wall), chance) in
                walls.zip(&rarity.walls).filter(|((sight, _), _)| *sight != WallVisibility::Unseen)
            {
                let facing = facing_of(wall, &(frame.rotation * wall.normal()));
                let (count, sum) = self.sides[side]
                    .entry((voxel_of(&frame.apply(&wall.point()), 1.0 / size), facing))
                    .or_default();
                let missing = (1.0 - f64::from(chance.coinciding)) * (1.0 - self.ignorance);
                let weight = Weight::of(
                    sight,
                    missing,
                    chance.is_contents,
                    if wall.is_flat() { by_closeness } else { [0.0; 2] },
                );
                *count += 1.0;
                sum.add(&weight, chance.novelty.into());
            }
        }
    }

    pub fn weight(&self) -> Weight {
        let [a, b] = self.sides.each_ref().map(|cells| {
            let mut total = Weight::default();
            // The mean of each cell, less for one stray point.
            cells.values().for_each(|(count, sum)| total.add(sum, 1.0 / (count + 1.0)));
            total
        });
        let mut both = Weight::default();
        [a, b].iter().for_each(|side| both.add(side, 0.5));
        // What coincides is only as rare as it is in the map where it is commoner.
        Weight { agreeing: a.agreeing.min(b.agreeing), ..both }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// So a false placement reaches `n` nats with a chance of at most `e⁻ⁿ`, as far as the model holds.
    #[test]
    fn under_a_false_placement_the_mean_ratio_of_a_wall_is_one() {
        for (missing, is_contents) in [(0.03, false), (0.1, true), (0.5, false), (0.8, true)] {
            let ratio = |sight| Weight::of(sight, missing, is_contents, [0.0; 2]).nats().exp();
            assert!(
                ((1.0 - missing) * ratio(WallVisibility::Near) + missing * ratio(WallVisibility::Through)
                    - 1.0)
                    .abs()
                    < 1e-12
            );
        }
    }

    #[test]
    fn contents_count_for_a_placement_and_little_against_it() {
        let [gone_wall, gone, there] =
            [(WallVisibility::Through, false), (WallVisibility::Through, true), (WallVisibility::Near, true)]
                .map(|(sight, is_contents)| Weight::of(sight, 0.8, is_contents, [0.0; 2]));
        assert!(there.nats() > 1.0 && gone.nats() > gone_wall.nats() / 2.0);
        assert!(gone.moved().is_nothing() && !gone_wall.moved().is_nothing());
    }

    #[test]
    fn a_placement_needs_clearly_more_change_only_beyond_noise_and_twice_the_others() {
        let more = |a, b| Moved(a).is_clearly_more_than(Moved(b));
        assert!(more(0.007, 0.003) && more(0.003, 0.0) && !more(0.001, 0.0) && !more(0.05, 0.03));
    }

    #[test]
    fn a_wall_that_always_repeats_says_nothing_and_a_rare_one_much() {
        let nats = |missing| Weight::of(WallVisibility::Near, missing, false, [0.0; 2]).nats();
        assert!(nats(0.0).abs() < 1e-12 && nats(0.8) > 1.4);
    }
}
