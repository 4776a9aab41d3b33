//! Decides where a query lies. As for a join, a pose must beat every other one, and "somewhere not yet mapped", by a
//! margin.

use std::fmt;

use rayon::prelude::*;

use super::fit::{QueryFit, QueryScans};
use super::{LocalisationMap, WallIndex};
use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::loops::{Place, TopDown};

/// The poses from the correlative search that are fitted, if they meet this share of the walls that the best one does.
const PEAKS: usize = 32;
const WORTH_FITTING: f64 = 0.7;
/// The rivals that are followed to the next query.
const FOLLOWED: usize = 8;
/// The nats of "somewhere not yet mapped", in a map where nothing else fits.
const UNMAPPED: f64 = 0.7;
/// The nats by which a piece that has moved speaks for a likeness: noise alone spoils one piece in twenty or so.
const MOVED: f64 = 3.0;
/// Metres, and radians, within which two poses are one.
const SAME: (f64, f64) = (0.5, 0.15);
/// Metres. A pose that is known less well than this can slide, as along a bare corridor.
const SLIDING: f64 = 0.2;
/// The standard deviation of a prior's heading, in radians.
const PRIOR_TURN: f64 = 0.25;

/// Where the robot is said to be.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    pub map_from_query: Pose<3>,
    /// Metres.
    pub sigma: f64,
    /// Otherwise it gives only x, y and the heading, and may be on any floor.
    pub has_height: bool,
}

impl Prior {
    /// The squared distance in standard deviations, if that is within three.
    fn cost_of<const D: usize>(&self, pose: &Pose<D>) -> Option<f64> {
        let planar = self.map_from_query.convert::<2>().between(&pose.convert());
        let rise = pose.convert::<3>().translation.z - self.map_from_query.translation.z;
        let off = planar.translation.norm().hypot(if self.has_height && D == 3 { rise } else { 0.0 });
        Some((off / self.sigma).powi(2) + (planar.angle() / PRIOR_TURN).powi(2)).filter(|&cost| cost < 9.0)
    }
}

/// Poses that are tried besides those of the correlative search.
#[derive(Clone, Debug, Default)]
pub struct Leads {
    pub priors: Vec<Prior>,
    /// Those of an earlier finding, carried forward to this query.
    pub rivals: Vec<Pose<3>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Found {
    /// Of the query's submap frame.
    pub map_from_query: Estimate<3, 6>,
    /// The place in the localisation map that has most in common with the query.
    pub partner: usize,
    /// Nats over the rivals.
    pub margin: f64,
    /// The prior that singled it out, if the scans alone do not.
    pub prior: Option<usize>,
}

/// Why there is no pose yet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Doubt {
    Blank,
    Nowhere,
    Sliding,
    Unsupported,
    Rivals(usize),
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Blank => f.write_str("the scans show too little"),
            Self::Nowhere => f.write_str("the scans fit nowhere in the map"),
            Self::Sliding => f.write_str("the scans leave a direction open, as along a bare corridor"),
            Self::Unsupported => {
                f.write_str("the scans fit one place best, but so might a place not yet mapped")
            }
            Self::Rivals(count) => write!(f, "the scans fit {count} places about equally"),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub outcome: Result<Found, Doubt>,
    /// The best poses, to be followed.
    pub rivals: Vec<Pose<3>>,
    /// For each prior, whether the scans contradict it.
    pub refuted: Vec<bool>,
}

/// Searches the whole map. `index` may be that of an earlier one whose places lay much as these do.
pub fn locate<const D: usize, const N: usize>(
    map: &LocalisationMap<D>,
    index: &WallIndex,
    query: &Place<D>,
    leads: &Leads,
    margin: f64,
) -> Finding {
    if query.is_blank() {
        return Finding {
            outcome: Err(Doubt::Blank),
            rivals: Vec::new(),
            refuted: vec![false; leads.priors.len()],
        };
    }
    let (guesses, query) = (guesses(map, index, query, leads), QueryScans::new(query));
    let fits = fits::<D, N>(map, &query, &guesses);
    let by_scans = by_scans(&fits, &query, map.places.len(), margin);
    let refutes = |prior: &Prior| {
        let is_alive = |fit: &&QueryFit<D, N>| fit.nats > 0.0 && fits[0].nats - fit.nats < margin;
        fits.iter().filter(is_alive).all(|fit| prior.cost_of(&fit.map_from_query.pose).is_none())
    };
    let by_priors = || {
        let mut confirmed = leads.priors.iter().enumerate().filter_map(|(number, prior)| {
            by_prior(&fits, prior, margin).map(|(fit, margin)| (fit, margin, Some(number)))
        });
        confirmed.next().filter(|first| confirmed.all(|other| other.0 == first.0))
    };
    let chosen = by_scans.map(|margin| (0, margin, None)).or_else(|doubt| by_priors().ok_or(doubt));
    let rivals = fits.iter().take(FOLLOWED).filter(|fit| fit.nats > 0.0);
    Finding {
        outcome: chosen.map(|(fit, margin, prior)| Found {
            map_from_query: fits[fit].map_from_query.convert(),
            partner: fits[fit].partner,
            margin,
            prior,
        }),
        rivals: rivals.map(|fit| fit.map_from_query.pose.convert()).collect(),
        refuted: leads.priors.iter().map(refutes).collect(),
    }
}

/// Each `map_from_query` that is worth a fit, with the metres that it may be off.
fn guesses<const D: usize>(
    map: &LocalisationMap<D>,
    index: &WallIndex,
    query: &Place<D>,
    leads: &Leads,
) -> Vec<(Pose<D>, f64)> {
    let (coarse, place_from_query) = (1.5 * TopDown::<D>::CELL, query.submap_from_place.inverse());
    let lifted = |planar: &Pose<2>, view: &TopDown<D>, doubt: f64| {
        let level_from_query = view.level_from_place * place_from_query;
        map.on_floors(planar).into_iter().map(move |pose| (pose * level_from_query, doubt))
    };
    let mut guesses: Vec<_> = leads.rivals.iter().map(|pose| (pose.convert(), coarse)).collect();
    for view in query.outline.views().map(|view| &view.top_down) {
        let peaks = index.peaks(view, PEAKS);
        let good = peaks.iter().filter(|peak| peak.share >= WORTH_FITTING * peaks[0].share);
        guesses.extend(good.flat_map(|peak| lifted(&peak.pose, view, coarse)));
    }
    for prior in &leads.priors {
        let (view, doubt) = (&query.outline.top_down, (2.0 * prior.sigma).clamp(coarse, 2.0));
        if prior.has_height {
            guesses.push((prior.map_from_query.convert(), doubt));
        } else {
            let query_from_level = (view.level_from_place * place_from_query).inverse();
            let planar = prior.map_from_query.convert() * query_from_level.convert();
            guesses.extend(lifted(&planar, view, doubt));
        }
    }
    guesses
}

/// The different ones, the best first.
fn fits<const D: usize, const N: usize>(
    map: &LocalisationMap<D>,
    query: &QueryScans<D>,
    guesses: &[(Pose<D>, f64)],
) -> Vec<QueryFit<D, N>> {
    let mut all: Vec<QueryFit<D, N>> =
        guesses.par_iter().filter_map(|(guess, doubt)| QueryFit::near(map, query, guess, *doubt)).collect();
    all.sort_by(|a, b| b.nats.total_cmp(&a.nats));
    let (mut kept, middle) = (Vec::<QueryFit<D, N>>::new(), query.place.submap_from_place);
    for fit in all {
        let is_same = |other: &QueryFit<D, N>| {
            let step = (other.map_from_query.pose * middle).between(&(fit.map_from_query.pose * middle));
            step.translation.norm() < SAME.0 && step.angle() < SAME.1
        };
        if !kept.iter().any(is_same) {
            kept.push(fit);
        }
    }
    kept
}

/// The nats of any one of these, or of "somewhere not yet mapped", being true.
fn either(nats: impl Iterator<Item = f64> + Clone, unmapped: f64) -> f64 {
    let most = nats.clone().fold(unmapped, f64::max);
    most + nats.chain([unmapped]).map(|nats| (nats - most).exp()).sum::<f64>().ln()
}

/// How far the best of many false poses commonly stands out from the next. Their nats tail off exponentially, and that
/// gap is the tail's scale: the mean excess of the best few over the one after them.
fn luck<const D: usize, const N: usize>(rivals: &[QueryFit<D, N>]) -> f64 {
    let base = rivals.get(FOLLOWED).map_or(0.0, |fit| fit.nats.max(0.0));
    let excesses = rivals.iter().take(FOLLOWED).map(|fit| fit.nats - base).filter(|&excess| excess > 0.0);
    excesses.clone().sum::<f64>() / (excesses.count() + 1) as f64
}

/// The margin of the first fit, in a map of so many places.
///
/// Where the walls are common, the best fit may be a mere likeness of the true place, which nobody has mapped. So luck and
/// whatever must have moved count against it, unless walls that no other fit reproduces make up for that.
fn by_scans<const D: usize, const N: usize>(
    fits: &[QueryFit<D, N>],
    query: &QueryScans<D>,
    places: usize,
    wanted: f64,
) -> Result<f64, Doubt> {
    let (best, rivals) = fits.split_first().filter(|(best, _)| best.nats > 0.0).ok_or(Doubt::Nowhere)?;
    let suspicion = luck(rivals) / 2.0 + MOVED * (best.own.contradicted + best.mapped.contradicted);
    let rare = query.rare_nats(best, rivals, places) - suspicion;
    let margin =
        best.nats + rare.min(0.0) - either(rivals.iter().map(|fit| fit.nats), UNMAPPED - rare.max(0.0));
    match fits.iter().filter(|fit| fit.nats > 0.0 && best.nats - fit.nats < wanted).count() {
        _ if best.map_from_query.spread(0.0) > SLIDING => Err(Doubt::Sliding),
        _ if margin >= wanted => Ok(margin),
        ..2 => Err(Doubt::Unsupported),
        count => Err(Doubt::Rivals(count)),
    }
}

/// The fit that a prior singles out, and its margin. A prior only chooses among places that the scans cannot tell apart.
fn by_prior<const D: usize, const N: usize>(
    fits: &[QueryFit<D, N>],
    prior: &Prior,
    wanted: f64,
) -> Option<(usize, f64)> {
    let weighed = |(index, fit): (usize, &QueryFit<D, N>)| {
        Some((index, fit.nats - prior.cost_of(&fit.map_from_query.pose)? / 2.0))
    };
    let mut near: Vec<_> = fits.iter().enumerate().filter_map(weighed).collect();
    near.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (&(index, nats), others) = near.split_first()?;
    let (fit, margin) = (&fits[index], nats - either(others.iter().map(|other| other.1), UNMAPPED));
    (margin >= wanted && fits[0].nats - fit.nats < wanted && fit.map_from_query.spread(0.0) <= SLIDING)
        .then_some((index, margin))
}
