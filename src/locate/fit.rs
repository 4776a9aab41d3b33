//! How a glimpse lies in a map near one pose, and how strongly its walls speak for that.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Chart;
use crate::geometry::{Pose, Vector};
use crate::graph::Estimate;
use crate::loops::{Place, Rarity, Sight, nats_of_coinciding, piece_of, pieces_of, register, sights};

/// The places that are looked at, those that are asked, and those that the glimpse is registered to.
const NEAR: usize = 12;
const ASKED: usize = 5;
const REGISTERED: usize = 2;
/// The nats of a piece of the map that the glimpse saw through.
const GONE: f64 = -1.0;

/// The nats of a piece of the glimpse: about the logarithm of how much more often the map says this under the true pose
/// than under a false one that fits. An unseen piece counts against, since a false pose hides its misfit in the unknown.
fn nats_of(sight: Sight) -> f64 {
    match sight {
        Sight::Close => 0.8,
        Sight::Near => 0.4,
        Sight::Unseen => -0.5,
        Sight::Displaced | Sight::Through => -1.5,
    }
}

/// What any pass has seen there may be there now.
fn rank(sight: &Sight) -> u8 {
    match sight {
        Sight::Unseen => 0,
        Sight::Displaced => 1,
        Sight::Through => 2,
        Sight::Near => 3,
        Sight::Close => 4,
    }
}

pub(super) struct Glimpse<'a, const D: usize> {
    pub place: &'a Place<D>,
    /// The share of a piece of evidence that each wall is.
    pieces: Vec<f64>,
}

impl<'a, const D: usize> Glimpse<'a, D> {
    pub fn new(place: &'a Place<D>) -> Self {
        Self { place, pieces: pieces_of(place) }
    }

    /// The nats of the walls that coincide under one fit and that the `others`, taken as false, do not reproduce.
    pub fn rare_nats<const N: usize>(&self, fit: &Fit<D, N>, others: &[Fit<D, N>], places: usize) -> f64 {
        let aliases: Vec<_> = others.iter().map(|other| other.sights.clone()).collect();
        let rarity = Rarity::new(self.place, &aliases, &[], &[]);
        let walls = nats_of_coinciding(&rarity, places).zip(&self.pieces).zip(&fit.sights);
        walls.filter(|(_, sight)| sight.coincides()).map(|((nats, piece), _)| nats * piece).sum()
    }
}

/// Pieces of evidence.
#[derive(Clone, Copy, Default)]
pub(super) struct Pieces {
    pub coinciding: f64,
    pub contradicted: f64,
}

#[derive(Clone)]
pub(super) struct Fit<const D: usize, const N: usize> {
    /// Of the glimpse's submap frame.
    pub map_from_glimpse: Estimate<D, N>,
    /// The place that has most in common with the glimpse.
    pub partner: usize,
    pub nats: f64,
    /// What the map says of the glimpse's walls, and the glimpse of the map's.
    pub own: Pieces,
    pub mapped: Pieces,
    /// The first, wall by wall.
    sights: Vec<Sight>,
}

impl<const D: usize, const N: usize> Fit<D, N> {
    /// `guess` is for the glimpse's submap frame, and may be `doubt` metres off. `None` if the map has nothing there.
    pub fn near(chart: &Chart<D>, glimpse: &Glimpse<D>, guess: &Pose<D>, doubt: f64) -> Option<Self> {
        let vicinity = Vicinity::at(chart, glimpse, guess, doubt).filter(|vicinity| vicinity.overlap)?;
        Some(vicinity.judge(vicinity.register(guess, doubt)))
    }
}

/// The places that are asked about a glimpse, those that have most in common with it first.
pub(super) struct Vicinity<'a, const D: usize> {
    glimpse: &'a Glimpse<'a, D>,
    /// Each with its `map_from_place`.
    places: Vec<(Pose<D>, Arc<Place<D>>)>,
    /// The first one's index in the chart.
    partner: usize,
    /// Whether any of the glimpse's walls meets theirs. Otherwise they are merely the nearest.
    pub overlap: bool,
}

impl<'a, const D: usize> Vicinity<'a, D> {
    /// `guess` and `doubt` are as for [`Fit::near`].
    pub fn at(chart: &Chart<D>, glimpse: &'a Glimpse<D>, guess: &Pose<D>, doubt: f64) -> Option<Self> {
        let (own, guess) = (glimpse.place, *guess * glimpse.place.submap_from_place);
        let walls: Vector<D> = own.walls.iter().map(|wall| wall.point()).sum();
        let centre = guess.apply(&(walls / (2.0 * own.walls.len().max(1) as f64)));
        let with_overlap = |index: usize| {
            let (charted, place) = (&chart.places[index], chart.places[index].place.get());
            (own.overlap_with(&place, &charted.map_from_place.between(&guess), doubt / 2.0), index, place)
        };
        let mut near: Vec<_> = chart.nearest::<NEAR>(&centre).map(with_overlap).collect();
        near.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (overlap, partner) = near.first().map(|best| (best.0 > 0.0, best.1))?;
        let asked = near.into_iter().filter(|place| !overlap || place.0 > 0.0).take(ASKED);
        let places = asked.map(|(_, index, place)| (chart.places[index].map_from_place, place)).collect();
        Some(Self { glimpse, places, partner, overlap })
    }

    /// Where the glimpse's place lies in the map.
    pub fn register<const N: usize>(&self, guess: &Pose<D>, doubt: f64) -> Estimate<D, N> {
        let own = self.glimpse.place;
        let registered = |(map_from_place, place): &(Pose<D>, Arc<Place<D>>), guess: &Pose<D>, doubt: f64| {
            Estimate::<D, N>::certain(*map_from_place).then(&register(
                place,
                own,
                map_from_place.between(guess),
                doubt,
            ))
        };
        let mut estimate = registered(&self.places[0], &(*guess * own.submap_from_place), doubt);
        for other in self.places.iter().take(REGISTERED).skip(1) {
            let second = registered(other, &estimate.pose, 0.0);
            if estimate.disagreement(&second).0 < 5.0 * N as f64 {
                estimate = estimate.fused(&second);
            }
        }
        estimate
    }

    /// What they say if the glimpse's place lies there.
    pub fn judge<const N: usize>(&self, map_from_own: Estimate<D, N>) -> Fit<D, N> {
        let own = self.glimpse.place;
        let mut fit = Fit {
            map_from_glimpse: map_from_own.then(&Estimate::certain(own.submap_from_place.inverse())),
            partner: self.partner,
            nats: 0.0,
            own: Pieces::default(),
            mapped: Pieces::default(),
            sights: vec![Sight::Unseen; own.walls.len()],
        };
        for (map_from_place, place) in &self.places {
            let place_from_own = map_from_place.between(&map_from_own.pose);
            for (word, sight) in fit.sights.iter_mut().zip(sights(own, place, &place_from_own)) {
                *word = std::cmp::max_by_key(*word, sight, rank);
            }
            let seen = seen_of(place, own, &place_from_own.inverse());
            fit.mapped.coinciding += seen.coinciding / self.places.len() as f64;
            fit.mapped.contradicted += seen.contradicted / self.places.len() as f64;
        }
        for (&word, piece) in fit.sights.iter().zip(&self.glimpse.pieces) {
            fit.nats += piece * nats_of(word);
            fit.own.coinciding += piece * f64::from(word.coincides());
            fit.own.contradicted += piece * f64::from(!word.coincides() && word != Sight::Unseen);
        }
        fit.nats += GONE * fit.mapped.contradicted;
        fit
    }
}

/// The pieces of a place that a glimpse meets, and those that it saw through.
fn seen_of<const D: usize>(place: &Place<D>, glimpse: &Place<D>, glimpse_from_place: &Pose<D>) -> Pieces {
    let mut cells = BTreeMap::<_, Pieces>::new();
    for (sight, wall) in sights(place, glimpse, glimpse_from_place).into_iter().zip(&place.walls) {
        if sight.coincides() || sight == Sight::Through {
            let cell = cells.entry(piece_of(glimpse, wall).0).or_default();
            *if sight.coincides() { &mut cell.coinciding } else { &mut cell.contradicted } += 1.0;
        }
    }
    cells.values().fold(Pieces::default(), |sum, cell| {
        let walls = cell.coinciding + cell.contradicted + 1.0;
        Pieces {
            coinciding: sum.coinciding + cell.coinciding / walls,
            contradicted: sum.contradicted + cell.contradicted / walls,
        }
    })
}
