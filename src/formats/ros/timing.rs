//! Finds how late a sensor's stamps are against the odometry, and which way it sweeps.
//!
//! Many drivers stamp a scan when it arrives, and some reverse its ranges without saying so. Either bends
//! scans and misplaces them while the robot turns. The cost is the mean distance from the points of one scan
//! to the nearest of another, both placed by odometry, over pairs between which the rate of turn changes.
//!
//! A sensor with a clock of its own may be off by any amount. The arrival of its messages says by about how much, and the
//! same cost decides whether that is so, or the messages only came late.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::{Linkage, Moment, Sweep, Timing, Transforms};
use crate::geometry::{KdTree, Pose, Vector, median, vector_of};

/// Scans from the first of a pair to the second.
const PAIR_SPAN: usize = 5;
const PAIRS: std::ops::Range<usize> = 6..24;
/// Radians a second. A smaller change in the rate of turn tells nothing.
const LEAST_CHANGE: f64 = 0.05;
/// Metres. A point with no nearer neighbour sees something else.
const FARTHEST_NEIGHBOUR: f64 = 0.2;
/// Points kept of a pair's scans: the one that is searched, and the one that is looked up in it.
pub const MOST_POINTS: [usize; 2] = [4000, 250];
/// In hundredths of a second, about the offset of a clock.
const DELAYS: std::ops::RangeInclusive<i32> = -32..=32;
const COARSE_STEP: usize = 4;
/// A timing replaces the stated one if it leaves this share of the cost, and helps this share of the pairs.
const CONVINCING: f64 = 0.8;

/// Seconds by which the sensor's clock is ahead of the odometry's, if its messages arrive as promptly. `None` if that is
/// no more than a driver's delay.
fn clock_by_arrival(moments: &[Moment], linkage: &Linkage, transforms: &Transforms) -> Option<f64> {
    let odometry = &transforms.tracks[linkage.odometry?];
    let ahead = |moment: &Moment| Some(moment.stamp.seconds_since(odometry.stamp_at(moment.received)?));
    let hundredths = (100.0 * median(moments.iter().filter_map(ahead))?).round();
    (!DELAYS.contains(&(hundredths as i32))).then_some(hundredths / 100.0)
}

/// The timing by arrival, if the scans at these `moments` have odometry by that and none by their own.
pub fn for_want_of_odometry(
    moments: &[Moment],
    linkage: &Linkage,
    transforms: &Transforms,
) -> Option<Timing> {
    let odometry = &transforms.tracks[linkage.odometry?];
    let known = |delay: f64| {
        let sample = moments.iter().step_by(moments.len() / 64 + 1);
        sample
            .filter(|moment| odometry.at(Moment { stamp: moment.stamp.after(-delay), ..**moment }).1)
            .count()
    };
    let delay =
        (known(linkage.timing.delay) == 0).then(|| clock_by_arrival(moments, linkage, transforms))??;
    (known(delay) > 0).then_some(Timing { delay, ..linkage.timing })
}

/// The timing that fits one sensor's scans best, if it is clearly better than the linkage's own. They were taken at
/// `moments`, and `read` gives those with some of these indices.
pub fn find(
    moments: &[Moment],
    read: impl FnOnce(&BTreeSet<usize>) -> BTreeMap<usize, Sweep>,
    linkage: &Linkage,
    transforms: &Transforms,
) -> Option<Timing> {
    let clocks = [Some(0.0), clock_by_arrival(moments, linkage, transforms)];
    let chosen: Vec<_> = clocks
        .into_iter()
        .flatten()
        .map(|clock| (clock, telling_pairs(moments, clock, linkage, transforms)))
        .collect();
    let sweeps = read(&chosen.iter().flat_map(|(_, pairs)| pairs.as_flattened()).copied().collect());
    let pair = |indices: &[usize; 2]| {
        let side = |side: usize| {
            Some((sweeps.get(&indices[side])?.thinned(MOST_POINTS[side]), moments[indices[side]].received))
        };
        Some(Pair([side(0)?, side(1)?]))
    };
    let found = chosen.iter().filter_map(|(clock, pairs)| {
        estimate(&Vec::from_iter(pairs.iter().filter_map(pair)), *clock, linkage, transforms)
    });
    let best = found.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(timing, _)| timing);
    best.or_else(|| for_want_of_odometry(moments, linkage, transforms))
}

/// The indices of the most telling pairs, if the sensor's `clock` is so many seconds ahead. None if the robot hardly turns.
fn telling_pairs(
    moments: &[Moment],
    clock: f64,
    linkage: &Linkage,
    transforms: &Transforms,
) -> Vec<[usize; 2]> {
    const HALF_WINDOW: f64 = 0.1;
    let turn_rate = |moment: &Moment| {
        let at = |shift: f64| {
            linkage.pose(transforms, Moment { stamp: moment.stamp.after(shift - clock), ..*moment })
        };
        at(-HALF_WINDOW).between(&at(HALF_WINDOW)).log::<6>().fixed_rows::<3>(3) / (2.0 * HALF_WINDOW)
    };
    let rates: Vec<Vector<3>> = moments.iter().map(turn_rate).collect();
    let changes = rates.windows(PAIR_SPAN + 1).map(|rates| (rates[PAIR_SPAN] - rates[0]).norm());
    let mut changes: Vec<(usize, f64)> =
        changes.enumerate().filter(|change| change.1 > LEAST_CHANGE).collect();
    changes.sort_by(|a, b| b.1.total_cmp(&a.1));
    changes.truncate(if changes.len() < PAIRS.start { 0 } else { PAIRS.end });
    changes.into_iter().map(|(first, _)| [first, first + PAIR_SPAN]).collect()
}

/// Two sweeps, each with the time of its arrival.
struct Pair([(Sweep, i64); 2]);

impl Pair {
    fn cost(&self, linkage: &Linkage, transforms: &Transforms) -> f64 {
        let [first, second] = self.0.clone().map(|(sweep, received)| {
            let mut scan = linkage.place(transforms, sweep, Pose::identity(), received);
            scan.deskew();
            scan
        });
        let Some((a, b)) = first.odom_from_sensor.zip(second.odom_from_sensor) else {
            return FARTHEST_NEIGHBOUR;
        };
        let is_finite = |point: &Vector<3>| point.norm() < 1e6;
        let tree = KdTree::new(&first.points.iter().map(vector_of).filter(is_finite).collect::<Vec<_>>());
        let first_from_second = a.between(&b);
        let moved =
            second.points.iter().map(|point| first_from_second.apply(&vector_of(point))).filter(is_finite);
        let distances = moved
            .filter_map(|point| tree.nearest_n::<1>(&point).next())
            .map(|found| found.1.sqrt().min(FARTHEST_NEIGHBOUR));
        distances.sum::<f64>() / second.points.len().max(1) as f64
    }
}

/// The best timing about a `clock`, with the share of the cost that it leaves, if it is clearly better.
fn estimate(pairs: &[Pair], clock: f64, linkage: &Linkage, transforms: &Transforms) -> Option<(Timing, f64)> {
    let costs = |timing: Timing| -> Vec<f64> {
        let linkage = Linkage { timing, ..linkage.clone() };
        pairs.par_iter().map(|pair| pair.cost(&linkage, transforms)).collect()
    };
    let total = |costs: &[f64]| costs.iter().sum::<f64>();
    let timing = |hundredths: i32, is_reversed| Timing {
        delay: ((100.0 * clock).round() + f64::from(hundredths)) / 100.0,
        is_reversed,
        ..linkage.timing
    };
    let best_delay = |delays: Vec<i32>, is_reversed: bool| {
        let tried = delays.into_iter().map(|delay| (delay, costs(timing(delay, is_reversed))));
        tried.min_by(|a, b| total(&a.1).total_cmp(&total(&b.1)))
    };
    let best = |is_reversed: bool| {
        let (coarse, reach) =
            (best_delay(DELAYS.step_by(COARSE_STEP).collect(), is_reversed)?.0, COARSE_STEP as i32 - 1);
        best_delay((coarse - reach..=coarse + reach).collect(), is_reversed)
            .map(|(delay, costs)| (timing(delay, is_reversed), costs))
    };
    let convinces = |new: &[f64], old: &[f64]| {
        let helped = new.iter().zip(old).filter(|(new, old)| new < old).count();
        total(new) < CONVINCING * total(old) && helped as f64 >= CONVINCING * new.len() as f64
    };
    let stated = best(linkage.timing.is_reversed)?;
    let may_be_reversed = linkage.timing.deskew && pairs.iter().any(|pair| pair.0[0].0.is_timed_laser());
    let other = may_be_reversed.then(|| best(!linkage.timing.is_reversed)).flatten();
    let (timing, found) =
        other.filter(|other| total(&other.1) < CONVINCING * total(&stated.1)).unwrap_or(stated);
    let before = costs(linkage.timing);
    convinces(&found, &before).then(|| (timing, total(&found) / total(&before)))
}
