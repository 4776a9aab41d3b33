//! How a query lies in a map near one pose, and how strongly its walls speak for that.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::LocalisationMap;
use crate::geometry::{Pose, Vector};
use crate::graph::Estimate;
use crate::loops::{
    Place, Rarity, WallVisibility, nats_of_coinciding, piece_of, pieces_of, register, wall_visibility,
};

/// The places that are looked at, those that are asked, and those that the query is registered to.
const NEAR: usize = 12;
const ASKED: usize = 5;
const REGISTERED: usize = 2;
/// The nats of a piece of the map that the query saw through.
const GONE: f64 = -1.0;

/// The nats of a piece of the query: about the logarithm of how much more often the map says this under the true pose
/// than under a false one that fits. An unseen piece counts against, since a false pose hides its misfit in the unknown.
fn nats_of(sight: WallVisibility) -> f64 {
    match sight {
        WallVisibility::Close => 0.8,
        WallVisibility::Near => 0.4,
        WallVisibility::Unseen => -0.5,
        WallVisibility::Displaced | WallVisibility::Through => -1.5,
    }
}

/// What any pass has seen there may be there now.
fn rank(sight: &WallVisibility) -> u8 {
    match sight {
        WallVisibility::Unseen => 0,
        WallVisibility::Displaced => 1,
        WallVisibility::Through => 2,
        WallVisibility::Near => 3,
        WallVisibility::Close => 4,
    }
}

pub(super) struct QueryScans<'a, const D: usize> {
    pub place: &'a Place<D>,
    /// The share of a piece of evidence that each wall is.
    pieces: Vec<f64>,
}

impl<'a, const D: usize> QueryScans<'a, D> {
    pub fn new(place: &'a Place<D>) -> Self {
        Self { place, pieces: pieces_of(place) }
    }

    /// The nats of the walls that coincide under one fit and that the `others`, taken as false, do not reproduce.
    pub fn rare_nats<const N: usize>(
        &self,
        fit: &QueryFit<D, N>,
        others: &[QueryFit<D, N>],
        places: usize,
    ) -> f64 {
        let aliases: Vec<_> = others.iter().map(|other| other.wall_visibility.clone()).collect();
        let rarity = Rarity::new(self.place, &aliases, &[], &[]);
        let walls = nats_of_coinciding(&rarity, places).zip(&self.pieces).zip(&fit.wall_visibility);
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
pub(super) struct QueryFit<const D: usize, const N: usize> {
    /// Of the query's submap frame.
    pub map_from_query: Estimate<D, N>,
    /// The place that has most in common with the query.
    pub partner: usize,
    pub nats: f64,
    /// What the map says of the query's walls, and the query of the map's.
    pub own: Pieces,
    pub mapped: Pieces,
    /// The first, wall by wall.
    wall_visibility: Vec<WallVisibility>,
}

impl<const D: usize, const N: usize> QueryFit<D, N> {
    /// `guess` is for the query's submap frame, and may be `doubt` metres off. `None` if the map has nothing there.
    pub fn near(
        map: &LocalisationMap<D>,
        query: &QueryScans<D>,
        guess: &Pose<D>,
        doubt: f64,
    ) -> Option<Self> {
        let vicinity = Vicinity::at(map, query, guess, doubt).filter(|vicinity| vicinity.overlap)?;
        Some(vicinity.judge(vicinity.register(guess, doubt)))
    }
}

/// The places that are asked about a query, those that have most in common with it first.
pub(super) struct Vicinity<'a, const D: usize> {
    query: &'a QueryScans<'a, D>,
    /// Each with its `map_from_place`.
    places: Vec<(Pose<D>, Arc<Place<D>>)>,
    /// The first one's index in the localisation map.
    partner: usize,
    /// Whether any of the query's walls meets theirs. Otherwise they are merely the nearest.
    pub overlap: bool,
}

impl<'a, const D: usize> Vicinity<'a, D> {
    /// `guess` and `doubt` are as for [`QueryFit::near`].
    pub fn at(
        map: &LocalisationMap<D>,
        query: &'a QueryScans<D>,
        guess: &Pose<D>,
        doubt: f64,
    ) -> Option<Self> {
        let (own, guess) = (query.place, *guess * query.place.submap_from_place);
        let walls: Vector<D> = own.walls.iter().map(|wall| wall.point()).sum();
        let centre = guess.apply(&(walls / (2.0 * own.walls.len().max(1) as f64)));
        let with_overlap = |index: usize| {
            let (map_place, place) = (&map.places[index], map.places[index].place.get());
            (own.overlap_with(&place, &map_place.map_from_place.between(&guess), doubt / 2.0), index, place)
        };
        let mut near: Vec<_> = map.nearest::<NEAR>(&centre).map(with_overlap).collect();
        near.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (overlap, partner) = near.first().map(|best| (best.0 > 0.0, best.1))?;
        let asked = near.into_iter().filter(|place| !overlap || place.0 > 0.0).take(ASKED);
        let places = asked.map(|(_, index, place)| (map.places[index].map_from_place, place)).collect();
        Some(Self { query, places, partner, overlap })
    }

    /// Where the query's place lies in the map.
    pub fn register<const N: usize>(&self, guess: &Pose<D>, doubt: f64) -> Estimate<D, N> {
        let own = self.query.place;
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

    /// What they say if the query's place lies there.
    pub fn judge<const N: usize>(&self, map_from_own: Estimate<D, N>) -> QueryFit<D, N> {
        let own = self.query.place;
        let mut fit = QueryFit {
            map_from_query: map_from_own.then(&Estimate::certain(own.submap_from_place.inverse())),
            partner: self.partner,
            nats: 0.0,
            own: Pieces::default(),
            mapped: Pieces::default(),
            wall_visibility: vec![WallVisibility::Unseen; own.walls.len()],
        };
        for (map_from_place, place) in &self.places {
            let place_from_own = map_from_place.between(&map_from_own.pose);
            for (word, sight) in
                fit.wall_visibility.iter_mut().zip(wall_visibility(own, place, &place_from_own))
            {
                *word = std::cmp::max_by_key(*word, sight, rank);
            }
            let seen = seen_of(place, own, &place_from_own.inverse());
            fit.mapped.coinciding += seen.coinciding / self.places.len() as f64;
            fit.mapped.contradicted += seen.contradicted / self.places.len() as f64;
        }
        for (&word, piece) in fit.wall_visibility.iter().zip(&self.query.pieces) {
            fit.nats += piece * nats_of(word);
            fit.own.coinciding += piece * f64::from(word.coincides());
            fit.own.contradicted += piece * f64::from(!word.coincides() && word != WallVisibility::Unseen);
        }
        fit.nats += GONE * fit.mapped.contradicted;
        fit
    }
}

/// The pieces of a place that a query meets, and those that it saw through.
fn seen_of<const D: usize>(place: &Place<D>, query: &Place<D>, query_from_place: &Pose<D>) -> Pieces {
    let mut cells = BTreeMap::<_, Pieces>::new();
    for (sight, wall) in wall_visibility(place, query, query_from_place).into_iter().zip(&place.walls) {
        if sight.coincides() || sight == WallVisibility::Through {
            let cell = cells.entry(piece_of(query, wall).0).or_default();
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
