//! How a query lies in a map near one pose, and what the two then see of each other.

use std::sync::Arc;

use super::{LocalisationMap, MapPlace};
use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::loops::{Place, register};
use crate::placement::{Counts, Encounter, Evidence, Kinds};

/// The places that are asked, and those that the query is registered to.
const ASKED: usize = 5;
const REGISTERED: usize = 2;

/// The sides of a fit's counts.
pub(super) const MAPPED: usize = 0;
pub(super) const OWN: usize = 1;

pub(super) struct QueryScans<const D: usize> {
    pub place: Arc<Place<D>>,
    pub kinds: Arc<Kinds>,
}

#[derive(Clone)]
pub(super) struct QueryFit<const D: usize, const N: usize> {
    /// Of the query's submap frame.
    pub map_from_query: Estimate<D, N>,
    /// The place that has most in common with the query.
    pub partner: usize,
    pub counts: Counts,
    pub evidence: Evidence,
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
    query: &'a QueryScans<D>,
    places: Vec<(&'a MapPlace<D>, Arc<Place<D>>)>,
    /// The first one's index in the localisation map.
    partner: usize,
    /// Whether any of the query's walls meets theirs. Otherwise they are merely the nearest.
    pub overlap: bool,
}

impl<'a, const D: usize> Vicinity<'a, D> {
    /// `guess` and `doubt` are as for [`QueryFit::near`].
    pub fn at(
        map: &'a LocalisationMap<D>,
        query: &'a QueryScans<D>,
        guess: &Pose<D>,
        doubt: f64,
    ) -> Option<Self> {
        let near = map.around(&query.place, &(*guess * query.place.submap_from_place), doubt);
        let (overlap, partner) = near.first().map(|best| (best.0 > 0.0, best.1))?;
        let asked = near.into_iter().filter(|place| !overlap || place.0 > 0.0).take(ASKED);
        let places = asked.map(|(_, index, place)| (&map.places[index], place)).collect();
        Some(Self { query, places, partner, overlap })
    }

    /// Where the query's place lies in the map.
    pub fn register<const N: usize>(&self, guess: &Pose<D>, doubt: f64) -> Estimate<D, N> {
        let own = &self.query.place;
        let registered = |(MapPlace { map_from_place, .. }, place): &(&MapPlace<D>, Arc<Place<D>>),
                          guess: &Pose<D>,
                          doubt: f64| {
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
        let QueryScans { place: own, kinds } = self.query;
        let encounter = |(held, place): &(&MapPlace<D>, Arc<Place<D>>)| {
            Encounter::new(
                [Arc::clone(place), Arc::clone(own)],
                [held.kinds.of::<D, N>(place), Arc::clone(kinds)],
                &held.map_from_place.between(&map_from_own.pose),
                held.map_from_place,
            )
        };
        let counts = Encounter::counts(&Vec::from_iter(self.places.iter().map(encounter)));
        QueryFit {
            map_from_query: map_from_own.then(&Estimate::certain(own.submap_from_place.inverse())),
            partner: self.partner,
            evidence: Evidence::of(&counts),
            counts,
        }
    }
}
