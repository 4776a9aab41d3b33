//! Finds the poses at which a query may lie, and has the placement model choose among them.

use std::fmt;
use std::sync::Arc;

use rayon::prelude::*;

use super::fit::{QueryFit, QueryScans};
use super::{LocalisationMap, WallIndex};
use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::loops::Place;
use crate::placement::{Counts, Evidence, Grounds, OwnKinds, best_of};
use crate::settings::LoopSettings;

/// The most poses from the correlative search that are fitted.
const PEAKS: usize = 32;
/// The rivals that are followed to the next query.
const FOLLOWED: usize = 8;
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
            Self::Unsupported => f.write_str("one place is possible, but too few of its contents agree to tell it from a twin that is not mapped"),
            Self::Rivals(count) => write!(f, "{count} places are possible: the scans fit them about equally"),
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
    /// Each `map_from_query` that was weighed.
    pub weighed: Vec<(Pose<3>, Counts)>,
}

/// Searches the whole map. `index` may be that of an earlier one whose places lay much as these do.
pub fn locate<const D: usize, const N: usize>(
    map: &LocalisationMap<D>,
    index: &WallIndex,
    place: Arc<Place<D>>,
    leads: &Leads,
    settings: &LoopSettings,
) -> Finding {
    if place.is_blank() {
        let refuted = vec![false; leads.priors.len()];
        return Finding { outcome: Err(Doubt::Blank), rivals: Vec::new(), refuted, weighed: Vec::new() };
    }
    let (guesses, kinds) =
        rayon::join(|| guesses(map, index, &place, leads), || OwnKinds::default().of::<D, N>(&place));
    let (fits, wanted) = (fits::<D, N>(map, &QueryScans { place, kinds }, &guesses), settings.margin);
    let by_scans = by_scans(&fits, settings);
    tracing::debug!(fits = fits.len(), margin = ?by_scans.map(|best| best.1), "searched the map");
    // Only a place whose contents agree, beyond the luck of the best of so many, outranks one whose structure does. It must
    // outweigh the prior as well.
    let bar = fits.first().map_or(0.0, nats_of) - (fits.len() as f64).ln() - 2.0 * wanted;
    let is_alive = |fit: &&QueryFit<D, N>| !fit.evidence.is_refuted(wanted) && nats_of(fit).max(0.0) > bar;
    let refutes = |prior: &Prior| {
        fits.iter().filter(is_alive).all(|fit| prior.cost_of(&fit.map_from_query.pose).is_none())
    };
    let by_priors = || {
        let mut chosen = leads.priors.iter().enumerate().filter_map(|(number, prior)| {
            by_prior(fits.iter().filter(is_alive), prior, wanted)
                .map(|(fit, margin)| (fit, margin, Some(number)))
        });
        chosen.next().filter(|first| chosen.all(|other| std::ptr::eq(other.0, first.0)))
    };
    let chosen = by_scans.map(|(fit, margin)| (fit, margin, None)).or_else(|doubt| by_priors().ok_or(doubt));
    let rivals = fits.iter().filter(|fit| fit.evidence.fit > 0.0).take(FOLLOWED);
    Finding {
        outcome: chosen.map(|(fit, margin, prior)| Found {
            map_from_query: fit.map_from_query.convert(),
            partner: fit.partner,
            margin,
            prior,
        }),
        rivals: rivals.map(|fit| fit.map_from_query.pose.convert()).collect(),
        refuted: leads.priors.iter().map(refutes).collect(),
        weighed: fits.iter().map(|fit| (fit.map_from_query.pose.convert(), fit.counts)).collect(),
    }
}

fn nats_of<const D: usize, const N: usize>(fit: &QueryFit<D, N>) -> f64 {
    fit.evidence.nats(Grounds::Walls)
}

/// Each `map_from_query` that is worth a fit, with the metres that it may be off.
fn guesses<const D: usize>(
    map: &LocalisationMap<D>,
    index: &WallIndex,
    query: &Place<D>,
    leads: &Leads,
) -> Vec<(Pose<D>, f64)> {
    let (coarse, place_from_query) = (WallIndex::doubt::<D>(), query.submap_from_place.inverse());
    let found = query.outline.views().flat_map(|view| index.search(map, &view.top_down, PEAKS));
    let followed = leads.rivals.iter().map(|pose| pose.convert());
    let mut guesses: Vec<_> =
        followed.chain(found.map(|pose| pose * place_from_query)).map(|pose| (pose, coarse)).collect();
    for prior in &leads.priors {
        let (view, doubt) = (&query.outline.top_down, (2.0 * prior.sigma).clamp(coarse, 2.0));
        if prior.has_height {
            guesses.push((prior.map_from_query.convert(), doubt));
        } else {
            let level_from_query = view.level_from_place * place_from_query;
            let planar = prior.map_from_query.convert() * level_from_query.inverse().convert();
            guesses.extend(map.on_floors(&planar).into_iter().map(|pose| (pose * level_from_query, doubt)));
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
    all.sort_by(|a, b| nats_of(b).total_cmp(&nats_of(a)));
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

/// The fit that the scans single out, and its margin.
fn by_scans<'a, const D: usize, const N: usize>(
    fits: &'a [QueryFit<D, N>],
    settings: &LoopSettings,
) -> Result<(&'a QueryFit<D, N>, f64), Doubt> {
    let grounds = if settings.site_is_complete { Grounds::Mapped } else { Grounds::Walls };
    let best = best_of(&Vec::from_iter(fits.iter().map(|fit| fit.evidence)), grounds);
    let (best, margin) = best
        .map(|(index, margin)| (&fits[index], margin))
        .filter(|(best, _)| best.evidence.fit > 0.0)
        .ok_or(Doubt::Nowhere)?;
    let is_possible = |fit: &&QueryFit<D, N>| {
        fit.evidence.fits_like(&best.evidence) && nats_of(best) - nats_of(fit) < settings.margin
    };
    match fits.iter().filter(is_possible).count() {
        _ if best.map_from_query.spread(0.0) > SLIDING => Err(Doubt::Sliding),
        _ if margin >= settings.margin => Ok((best, margin)),
        ..2 => Err(Doubt::Unsupported),
        count => Err(Doubt::Rivals(count)),
    }
}

/// The one of the `fits` that a prior singles out, and its margin.
fn by_prior<'a, const D: usize, const N: usize>(
    fits: impl Iterator<Item = &'a QueryFit<D, N>>,
    prior: &Prior,
    wanted: f64,
) -> Option<(&'a QueryFit<D, N>, f64)> {
    let weighed = |fit: &'a QueryFit<D, N>| {
        let identity = fit.evidence.identity - prior.cost_of(&fit.map_from_query.pose)? / 2.0;
        Some((fit, Evidence { identity, ..fit.evidence }))
    };
    let (near, evidence): (Vec<_>, Vec<_>) = fits.filter_map(weighed).unzip();
    let (index, margin) = best_of(&evidence, Grounds::Mapped)?;
    (margin >= wanted && near[index].map_from_query.spread(0.0) <= SLIDING).then_some((near[index], margin))
}
