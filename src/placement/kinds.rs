//! Sorts walls into structure and contents: by their shape, by the map's own repeats, and by later visits.
//!
//! An *alias* is an alignment that is known to be false, such as that of a place with itself, shifted. What a good alias
//! reproduces, an unmapped part of the site may reproduce too.

use super::Shape;
use crate::loops::WallVisibility;

/// Metres of straight surface between which a speck becomes a thing's side, and that becomes a wall.
const SIDED: [f32; 2] = [0.3, 0.7];
const BUILT: [f32; 2] = [1.5, 2.75];
/// The shares of coinciding walls up to which an alias counts for nothing, and from which it counts in full.
const LIKENESS: [f32; 2] = [0.5, 0.85];
/// The shares of small faces that aliases meet closely, from which those faces were built to a plan, and up to which they
/// were put down by hand.
const BY_HAND: [f32; 2] = [0.68, 0.5];

/// In the order of the columns of the model's parameters.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// Built, and found again by a shift: rack uprights, a corridor's sides.
    Repeating,
    /// Straight over metres.
    Wall,
    /// Short, but likely to be built: a glimpse of a wall, or a fixture.
    Fragment,
    /// The flat side of something small.
    Thing,
    /// Tiny or irregular: legs, foliage, the ghosts of passers-by.
    Speck,
    /// Found again by a shift, but a little askew: pallets, parked cars.
    Stock,
    /// Another visit has seen it gone.
    Movable,
}

pub(super) const KINDS: usize = 7;

impl Kind {
    /// The contents that stand in no slots.
    pub const LOOSE: [Self; 4] = [Self::Fragment, Self::Thing, Self::Speck, Self::Movable];
}

/// How often each thing that [`WallVisibility`] names was seen, `Unseen` left out.
pub(super) type Outcomes = [f32; 5];

fn ramp(value: f32, [from, to]: [f32; 2]) -> f32 {
    ((value - from) / (to - from)).clamp(0.0, 1.0)
}

#[derive(Clone, Copy, Default)]
struct Wall {
    shape: Shape,
    /// The likeness of the best alias, of the best that saw its place, and of the best that reproduces it.
    best: f32,
    tested: f32,
    reproduced: f32,
    is_seen_gone: bool,
}

/// What decides a wall's kind.
#[derive(Clone, Copy)]
pub(super) struct Traits {
    pub shape: Shape,
    pub repeats: f32,
    pub by_hand: f32,
    is_seen_gone: bool,
}

impl Traits {
    /// The share that it has in each kind. A fixture that does not repeat counts as `fixtures`.
    pub fn shares(self, fixtures: Kind) -> [f32; KINDS] {
        let Self { shape, repeats, by_hand, is_seen_gone } = self;
        let (built, mut shares) = (ramp(shape.straight, BUILT), [0.0; KINDS]);
        if is_seen_gone {
            (shares[Kind::Stock as usize], shares[Kind::Movable as usize]) = (repeats, 1.0 - repeats);
            return shares;
        }
        let (small, sided) = ((1.0 - repeats) * (1.0 - built), ramp(shape.straight, SIDED));
        shares[Kind::Stock as usize] = repeats * (1.0 - built) * by_hand;
        shares[Kind::Repeating as usize] = repeats - shares[Kind::Stock as usize];
        shares[Kind::Wall as usize] = (1.0 - repeats) * built;
        let (with_side, without) = match shape {
            Shape { is_fixture: true, .. } => (fixtures, fixtures),
            Shape { has_end: true, .. } => (Kind::Thing, Kind::Speck),
            _ => (Kind::Fragment, Kind::Speck),
        };
        shares[with_side as usize] += small * sided;
        shares[without as usize] += small * (1.0 - sided);
        shares
    }
}

/// What is known of each wall of a place or a grid.
#[derive(Clone)]
pub struct Kinds {
    walls: Vec<Wall>,
    /// What the aliases saw at the small faces.
    under_aliases: Outcomes,
}

impl Kinds {
    pub fn new(shapes: impl IntoIterator<Item = Shape>) -> Self {
        let walls = shapes.into_iter().map(|shape| Wall { shape, ..Wall::default() }).collect();
        Self { walls, under_aliases: Outcomes::default() }
    }

    /// Takes what was seen at each wall under a false placement.
    pub fn add_alias(&mut self, seen: &[WallVisibility]) {
        // An alias that few would mistake for a match says little of what a convincing one has.
        let likeness = |weight: fn(f32) -> f32| {
            let [mut all, mut tested, mut met] = [0.0; 3];
            for (wall, at) in self.walls.iter().zip(seen) {
                let weight = weight(ramp(wall.shape.straight, BUILT));
                (all, tested, met) = (
                    all + weight,
                    tested + weight * f32::from(at.is_seen()),
                    met + weight * f32::from(at.coincides()),
                );
            }
            ramp(met / (tested + 5.0), LIKENESS) * (4.0 * tested / (all + 1.0)).min(1.0)
        };
        // That a corridor's sides slide along themselves says nothing of what stands between them.
        let (of_all, of_the_small) = (likeness(|_| 1.0), likeness(|built| 1.0 - built));
        for (wall, &at) in self.walls.iter_mut().zip(seen) {
            let built = ramp(wall.shape.straight, BUILT);
            let likeness = built * of_all + (1.0 - built) * of_the_small;
            wall.best = wall.best.max(likeness);
            if at.is_seen() {
                wall.tested = wall.tested.max(likeness);
                wall.reproduced = wall.reproduced.max(likeness * f32::from(at.coincides()));
                self.under_aliases[at as usize] += of_the_small * (1.0 - built);
            }
        }
    }

    /// Takes, for each wall, whether another visit has seen it gone.
    pub fn add_visit(&mut self, gone: impl Iterator<Item = bool>) {
        self.walls.iter_mut().zip(gone).for_each(|(wall, is_gone)| wall.is_seen_gone |= is_gone);
    }

    /// What takes the place of stock in a look-alike. It sums to less than 1 if the aliases saw little.
    pub(super) fn restocked(&self) -> Outcomes {
        let total = self.under_aliases.iter().sum::<f32>() + 1.0;
        self.under_aliases.map(|count| count / total)
    }

    pub(super) fn traits(&self) -> impl Iterator<Item = Traits> {
        let [close, near, displaced, ..] = self.under_aliases;
        // A few faces do not show how they were put there.
        let by_hand = ramp((close + 10.0) / (close + near + displaced + 10.0), BY_HAND);
        self.walls.iter().map(move |&Wall { shape, best, tested, reproduced, is_seen_gone }| {
            // What no good alias saw is as likely to repeat as the place is on the whole.
            Traits { shape, repeats: reproduced.max(0.8 * (best - tested)), by_hand, is_seen_gone }
        })
    }

    /// For each wall, its share in the loose contents, which a true match could show and no look-alike would.
    pub fn looseness(&self) -> impl Iterator<Item = f32> {
        self.traits()
            .map(|traits| traits.shares(Kind::Wall))
            .map(|shares| Kind::LOOSE.map(|kind| shares[kind as usize]).iter().sum())
    }
}
