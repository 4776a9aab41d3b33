//! How likely a placement's counts are if it is true, if it is a look-alike, and if it is no match at all.
//!
//! Each piece of wall is either *kept*, the same thing on both sides, or *exchanged*. At a *level* of difference `l`, one of
//! kind `k` is exchanged with the chance `1 − (1 − differs[k])^(2^l)`. Visits lie mostly below level 0 and twins above it, and
//! that is all that tells them apart. So no amount of shared structure makes up for contents that differ.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::kinds::{KINDS, Kind};
use super::{Counts, Observation};
use crate::loops::DISTANCES;

/// The levels that are tried, closest where visits and twins meet. At the first nothing at all differs.
const LEVEL: [f64; 14] = [-6.0, -5.0, -4.0, -3.0, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0, 5.0];
const LEVELS: usize = LEVEL.len();
/// The index of level 0.
const EVEN: usize = 8;
/// After the levels come a place that shares two thirds of its walls, and one that shares none.
const COLUMNS: usize = LEVELS + 2;

/// What is not known of two sensors and their maps, each value as likely as the next. The first is the mean distance between
/// two views of one surface, in multiples of the noise. The second is the share of the walls that any placement misses, for
/// glass, doors and passers-by.
const SCATTERS: [f64; 4] = [0.4, 0.8, 1.6, 3.2];
const SLIPS: [f64; 3] = [0.01, 0.03, 0.08];
/// The mean distance between surfaces that meet by chance.
const BY_CHANCE: f64 = 5.0;
/// The chance of meeting some surface at a false placement, which registration has made the best of.
const REGISTERED: f64 = 0.32;
/// In clutter, the chance of meeting some surface, and that distance.
const IN_CLUTTER: [f64; 2] = [0.9, 8.0];
/// The pieces that repeat for each further pose at which a place has a look-alike.
const PERIOD: f64 = 4.0;
/// The nats against all of one side's contents having gone.
const EMPTIED: f64 = 2.0;

/// The parameters of one observation model.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Observed {
    /// The shares of the walls, fragments, things and specks that differ at level 0.
    pub differs: [f64; 4],
    /// What a piece counts for.
    pub piece: f64,
    /// How many times as far apart two views of a small face lie as those of a wall.
    pub rough: f64,
    /// How many times as many specks slip as walls.
    pub passing: f64,
    /// The pieces that pass for loose contents, as corners and stubs do, for each one of wall.
    pub stubs: f64,
    /// The nats against clutter, in which nearly every wall meets some surface.
    pub clutter: f64,
    /// The nats for an unmapped twin of the whole building.
    pub unmapped: f64,
    /// The nats by which the best of all the poses that a search tries fits by luck.
    pub searched: f64,
}

/// The parameters, as `cargo bench --bench fleetmap -- fit` finds them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Model {
    /// In the order of `Observation`.
    pub observed: [Observed; 4],
    /// The same shares of what repeats, and of what is known to come and go.
    pub repeating: f64,
    pub stock: f64,
    /// The pieces that pass for loose contents, for each one of what repeats and of stock.
    pub mistaken: [f64; 2],
    /// The pieces that pass for stock, as the doors of rooms that are only alike do, for each one of wall or fragment.
    pub mistaken_for_stock: f64,
    /// How many times as far apart two views of a face of stock lie as those of a wall.
    pub rough_stock: f64,
    /// The nats against each doubling of the scatter, which would let other stock in the same slots pass for the same.
    pub coarse: f64,
    /// How many times as much a piece of a grid counts if it looks built.
    pub built: f64,
    /// That an exchanged piece meets some surface all the same.
    pub chance: f64,
    /// The nats by which each level below 0 speaks for a visit, and the most that they add up to.
    pub slope: f64,
    pub most: f64,
    /// The nats against each level by which the two sides differ.
    pub lopsided: f64,
    /// The nats against a rival that explains far less of the walls.
    pub glancing: f64,
    /// A look-alike's stock may stand more closely than the aliases' does, by this share: it is the best of many.
    pub luck: f64,
    /// The nats by which the next aisle is a likelier rival than a twin of the whole building.
    pub shifted: f64,
}

/// What the two sides' walls say of one placement. All but the last are in nats.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    /// That the structure is the same, against a placement at random. Contents add to it, and take little away.
    pub fit: f64,
    /// The part of that which the best of all poses has by luck.
    pub searched: f64,
    /// That it is this very place, against a look-alike with other contents.
    pub identity: f64,
    /// That there is such a look-alike, from how much repeats.
    pub unmapped: f64,
    /// That little has changed, against most of the contents having changed.
    pub unchanged: f64,
    /// That the walls which repeat nowhere nearby are the same. A twin may have them too, but not the next aisle.
    pub unique: f64,
    /// The share of the contents that has changed, if it is this place.
    pub change: f64,
}

/// The logarithm of the sum of the exponentials.
pub(super) fn either(nats: impl IntoIterator<Item = f64> + Clone) -> f64 {
    let most = nats.clone().into_iter().fold(f64::MIN, f64::max);
    most + nats.into_iter().map(|nats| (nats - most).exp()).sum::<f64>().ln()
}

fn share_left(all: f64, taken: f64) -> f64 {
    (1.0 - taken / (all + 1e-6)).max(0.0)
}

/// The chances of the five outcomes. The first three share the fourth's, for where both surfaces are flat.
fn outcomes([meeting, scatter]: [f64; 2]) -> [f64; 5] {
    let [close, near, all] = DISTANCES.map(|limit| 1.0 - (-limit / scatter).exp());
    let [close, near, displaced] = [close, near - close, all - near].map(|share| meeting * share / all);
    [close, near, displaced, meeting, 1.0 - meeting]
}

/// The logarithms of the chances of what was seen at one side's walls, for one scatter and slip.
#[derive(Clone, Copy, Default)]
struct Nats {
    repeating: f64,
    walls: f64,
    /// If exchanged ones meet a surface only by chance.
    contents: f64,
    /// If they are exchanged for what a look-alike has: all walls but the stock, and the stock.
    loose: f64,
    slots: f64,
}

/// By column, and then by side.
type Table = [[Nats; 2]; COLUMNS];

fn of_all([a, b]: &[Nats; 2]) -> f64 {
    a.loose + a.slots + b.loose + b.slots
}

/// The share of the things that differ, at the levels that fit.
fn change(tables: &[Table], exchanged: &[[f64; KINDS]; COLUMNS]) -> f64 {
    let nats: [f64; LEVELS] =
        std::array::from_fn(|level| either(tables.iter().map(|table| of_all(&table[level]))));
    let total = either(nats);
    nats.iter().zip(exchanged).map(|(nats, shares)| (nats - total).exp() * shares[Kind::Thing as usize]).sum()
}

impl Model {
    pub const FITTED: Self = Self {
        observed: [
            Observed {
                differs: [0.0259, 0.0385, 0.314, 0.384],
                piece: 13.7,
                rough: 6.01,
                passing: 5.57,
                stubs: 0.228,
                clutter: -1.2,
                unmapped: -1.22,
                searched: 10.0,
            },
            Observed {
                differs: [0.000925, 0.00749, 0.151, 0.204],
                piece: 21.8,
                rough: 3.12,
                passing: 5.57,
                stubs: 0.228,
                clutter: 5.42,
                unmapped: 0.312,
                searched: 10.0,
            },
            Observed {
                differs: [0.126, 0.912, 0.329, 0.171],
                piece: 4.93,
                rough: 2.57,
                passing: 10.9,
                stubs: 0.462,
                clutter: 7.53,
                unmapped: 4.27,
                searched: 16.2,
            },
            Observed {
                differs: [0.0587, 0.0645, 0.352, 0.0422],
                piece: 6.34,
                rough: 2.28,
                passing: 5.57,
                stubs: 0.228,
                clutter: 1.75,
                unmapped: 0.587,
                searched: 10.0,
            },
        ],
        repeating: 0.03,
        stock: 0.542,
        mistaken: [0.00274, 0.128],
        mistaken_for_stock: 0.421,
        rough_stock: 1.37,
        coarse: 1.38,
        built: 0.871,
        chance: 0.1,
        slope: 33.7,
        most: 16.8,
        lopsided: 0.322,
        glancing: 3.86,
        luck: 0.049,
        shifted: 4.15,
    };

    /// By column, and then by kind.
    fn exchanged(&self, counts: &Counts) -> [[f64; KINDS]; COLUMNS] {
        let [wall, fragment, thing, speck] = self.observed[counts.observation as usize].differs;
        let differs = [self.repeating, wall, fragment, thing, speck, self.stock, self.stock];
        std::array::from_fn(|column| match column {
            0 => [0.0; KINDS],
            1..LEVELS => differs.map(|share| 1.0 - (1.0 - share).powf(LEVEL[column].exp2())),
            LEVELS => [1.0 / 3.0; KINDS],
            _ => [1.0; KINDS],
        })
    }

    /// The counts, as so many independent pieces.
    fn pieces(&self, counts: &Counts) -> [[[f64; 5]; KINDS]; 2] {
        let Observed { piece, stubs, .. } = self.observed[counts.observation as usize];
        counts.sides.map(|side| {
            let mut pieces = side.map(|kind| kind.map(f64::from));
            let met = |kind: Kind| f64::from(side[kind as usize][..4].iter().sum::<f32>());
            let mistaken =
                [Kind::Repeating, Kind::Stock].into_iter().zip(self.mistaken).chain([(Kind::Wall, stubs)]);
            let mistaken: f64 = mistaken.map(|(kind, share)| share * met(kind)).sum();
            let for_stock = self.mistaken_for_stock * (met(Kind::Wall) + met(Kind::Fragment));
            for (kinds, mistaken) in [(&Kind::LOOSE[..], mistaken), (&[Kind::Stock], for_stock)] {
                let real = share_left(kinds.iter().map(|&kind| met(kind)).sum(), mistaken);
                for &kind in kinds {
                    pieces[kind as usize][..4].iter_mut().for_each(|count| *count *= real);
                }
            }
            // Stock that passes for loose contents comes and goes as the rest of it does.
            let gone = |kind: Kind| f64::from(side[kind as usize][4]);
            let real = share_left(Kind::LOOSE.map(gone).iter().sum(), self.mistaken[1] * gone(Kind::Stock));
            Kind::LOOSE.iter().for_each(|&kind| pieces[kind as usize][4] *= real);
            if counts.observation == Observation::Grids {
                pieces[..Kind::Thing as usize]
                    .as_flattened_mut()
                    .iter_mut()
                    .for_each(|count| *count *= self.built);
            }
            // What coincides is counted on both sides.
            pieces.map(|kind| kind.map(|count| count * piece / 2.0))
        })
    }

    fn tables(&self, counts: &Counts, exchanged: &[[f64; KINDS]; COLUMNS]) -> Vec<Table> {
        let (sides, has_grids) = (self.pieces(counts), counts.observation == Observation::Grids);
        let [in_a_twin, elsewhere, in_clutter] =
            [[self.chance, BY_CHANCE], [REGISTERED, BY_CHANCE], IN_CLUTTER].map(outcomes);
        let [close, near, displaced, ..] = counts.restocked.map(|count| f64::from(count) + 0.1);
        let as_aliases = [close, near, displaced].map(|count| count / (close + near + displaced));
        let (at_random, exactly) = (outcomes([1.0, BY_CHANCE]), [1.0, 0.0, 0.0, 1.0, 0.0]);
        let restocked = [(at_random, 1.0), (at_random, 0.5), (exactly, 0.0), (exactly, self.luck)]
            .map(|(other, share)| [0, 1, 2].map(|at| as_aliases[at] + share * (other[at] - as_aliases[at])));
        let Observed { rough, passing, clutter, .. } = self.observed[counts.observation as usize];
        let table = |scatter: f64, slip: f64| {
            let [of_walls, of_things, of_specks, if_met] =
                [[1.0, 1.0], [1.0, rough], [passing, rough], [0.0, self.rough_stock]]
                    .map(|[slips, scatters]| outcomes([(1.0 - slip).powf(slips), scatter * scatters]));
            let mut likest = [f64::MIN; 2];
            std::array::from_fn(|column| {
                let (shares, by_chance) =
                    (exchanged[column], if column < LEVELS { in_a_twin } else { elsewhere });
                // For both sides at once. Only as many outcomes count as `other` has.
                let nats = |kinds: &[Kind], other: &[f64]| {
                    let mut sums = [0.0; 2];
                    for (&kind, outcome) in
                        kinds.iter().flat_map(|kind| (0..other.len()).map(move |at| (kind, at)))
                    {
                        let seen = sides.each_ref().map(|side| side[kind as usize][outcome]);
                        let kept = match kind {
                            _ if other.len() < if_met.len() => &if_met,
                            Kind::Repeating | Kind::Wall => &of_walls,
                            Kind::Speck => &of_specks,
                            _ => &of_things,
                        };
                        if seen != [0.0; 2] {
                            let nats = (kept[outcome]
                                + shares[kind as usize] * (other[outcome] - kept[outcome]))
                                .ln();
                            (0..2).for_each(|side| sums[side] += seen[side] * nats);
                        }
                    }
                    sums
                };
                let [repeating, walls, stock] =
                    [Kind::Repeating, Kind::Wall, Kind::Stock].map(|kind| nats(&[kind], &by_chance));
                // A twin may have all the structure, so only its absence can tell. Between saved maps the contents are too
                // unlike to go by, and the partitions must stand in for them.
                let (shared, telling) = if has_grids {
                    (repeating, walls)
                } else {
                    ([0, 1].map(|side| repeating[side] + walls[side]), [0.0; 2])
                };
                likest = [0, 1].map(|side| likest[side].max(shared[side]));
                let [apart, cluttered] = [by_chance, in_clutter].map(|other| nats(&Kind::LOOSE, &other));
                // A look-alike has stock in the same slots, so only how closely it coincides can tell.
                let slots = restocked.each_ref().map(|other| nats(&[Kind::Stock], other));
                [0, 1].map(|side| Nats {
                    repeating: repeating[side],
                    walls: walls[side],
                    contents: apart[side] + stock[side],
                    loose: likest[side] + telling[side] + either([apart[side], cluttered[side] - clutter]),
                    slots: either(slots.map(|sides| sides[side])),
                })
            })
        };
        SCATTERS.iter().flat_map(|&scatter| SLIPS.map(|slip| table(scatter, slip))).collect()
    }

    /// The chance of each level on one side with each on the other: for a visit, and for a twin.
    fn priors(&self) -> [[[f64; LEVELS]; LEVELS]; 2] {
        [1.0, -1.0].map(|way| {
            let weight = |a: f64, b: f64| {
                let for_a_visit = (-self.slope * a.midpoint(b)).min(self.most);
                ((way * for_a_visit).min(0.0) - self.lopsided * (a - b).abs()).exp()
            };
            let weights = LEVEL.map(|a| LEVEL.map(|b| weight(a, b)));
            let total: f64 = weights.as_flattened().iter().sum();
            weights.map(|row| row.map(|weight| weight / total))
        })
    }

    /// The nats for a visit against a twin. Stock turns over at a pace of its own, so it has its own levels.
    fn identity(&self, tables: &[Table]) -> f64 {
        let priors = self.priors();
        let over_levels = |table: &Table, part: fn(&Nats) -> f64| {
            let [(base_a, a), (base_b, b)] = [0, 1].map(|side| {
                let nats: [f64; LEVELS] = std::array::from_fn(|level| part(&table[level][side]));
                let most = nats.into_iter().fold(f64::MIN, f64::max);
                (most, nats.map(|nats| (nats - most).exp()))
            });
            let dot = |a: &[f64; LEVELS], b: &[f64; LEVELS]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
            priors
                .each_ref()
                .map(|prior| base_a + base_b + dot(&a, &prior.each_ref().map(|row| dot(row, &b))).ln())
        };
        let of_table = |(index, table): (usize, &Table)| {
            let (loose, slots) =
                (over_levels(table, |nats| nats.loose), over_levels(table, |nats| nats.slots));
            [0, 1].map(|which| loose[which] + slots[which] - self.coarse * (index / SLIPS.len()) as f64)
        };
        let all: Vec<_> = tables.iter().enumerate().map(of_table).collect();
        let [visit, twin] = [0, 1].map(|which| either(all.iter().map(|nats| nats[which])));
        visit - twin
    }

    pub fn weigh(&self, counts: &Counts) -> Evidence {
        let exchanged = self.exchanged(counts);
        let tables = self.tables(counts, &exchanged);
        // The nats for one of some columns against one of some others.
        let odds = |columns: [Range<usize>; 2], nats: &dyn Fn(&[Nats; 2]) -> f64| {
            let [these, those] = columns.map(|columns| {
                either(tables.iter().flat_map(|table| table[columns.clone()].iter().map(nats)))
                    - (columns.len() as f64).ln()
            });
            these - those
        };
        let built =
            |nats: &dyn Fn(&Nats) -> f64| odds([0..EVEN - 1, LEVELS..COLUMNS], &|[a, b]| nats(a) + nats(b));
        let structure = built(&|side| side.repeating + side.walls);
        let met = |kind: Kind| counts.sides.iter().flat_map(|side| &side[kind as usize][..4]).sum::<f32>();
        let real = 1.0 - self.mistaken[0] * f64::from(met(Kind::Repeating) / (met(Kind::Wall) + 1e-6));
        let contents = |side: usize| {
            either([odds([0..EVEN + 2, LEVELS + 1..COLUMNS], &|sides| sides[side].contents), -EMPTIED])
        };
        let Observed { unmapped, searched, .. } = self.observed[counts.observation as usize];
        let unique = real.max(0.0) * built(&|side| side.walls).max(0.0);
        Evidence {
            fit: structure + contents(0) + contents(1),
            searched,
            identity: self.identity(&tables),
            // Only the walls that repeat nowhere nearby rule out the next aisle.
            unmapped: unmapped + (counts.repeats() / PERIOD * (self.shifted - unique).exp()).ln_1p(),
            unchanged: odds([0..EVEN - 1, EVEN + 1..LEVELS], &of_all),
            unique,
            change: change(&tables, &exchanged),
        }
    }
}
