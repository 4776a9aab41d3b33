//! Finds how late a sensor's stamps are against the odometry, and which way it sweeps.
//!
//! Many drivers stamp a scan when it arrives, and some reverse its ranges without saying so. Either bends
//! scans and misplaces them while the robot turns. The cost is the mean distance from the points of one scan
//! to the nearest of another, both placed by odometry, over pairs between which the rate of turn changes.

use rayon::prelude::*;

use crate::formats::ros::{Moment, Rig, Sweep, Timing, Transforms};
use crate::geometry::{KdTree, Stamp, Vector, vector_of};

/// Only so many scans from the start are looked at, so that a long bag is not read once more.
pub const FIRST_SCANS: usize = 3000;
/// Scans from the first of a pair to the second.
const PAIR_SPAN: usize = 5;
const PAIRS: std::ops::Range<usize> = 6..24;
/// Radians a second. A smaller change in the rate of turn tells nothing.
const LEAST_CHANGE: f64 = 0.05;
/// Metres. A point with no nearer neighbour sees something else.
const FARTHEST_NEIGHBOUR: f64 = 0.2;
/// Points kept of a pair's scans: the one that is searched, and the one that is looked up in it.
const MOST_POINTS: [usize; 2] = [4000, 250];
/// In hundredths of a second.
const DELAYS: std::ops::RangeInclusive<i32> = -16..=32;
const COARSE_STEP: usize = 4;
/// A timing replaces the stated one if it leaves this share of the cost, and helps this share of the pairs.
const CONVINCING: f64 = 0.8;

/// The indices of the most telling pairs among scans taken at `moments`. None if the robot hardly turns.
pub fn telling_pairs(moments: &[Moment], rig: &Rig, transforms: &Transforms) -> Vec<[usize; 2]> {
    const HALF_WINDOW: i64 = 100_000_000;
    let turn_rate = |moment: &Moment| {
        let at =
            |shift: i64| rig.pose(transforms, Moment { stamp: Stamp(moment.stamp.0 + shift), ..*moment });
        at(-HALF_WINDOW).between(&at(HALF_WINDOW)).log::<6>().fixed_rows::<3>(3)
            / Stamp(2 * HALF_WINDOW).seconds()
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
pub struct Pair([(Sweep, i64); 2]);

impl Pair {
    pub fn new(sweeps: [&(Sweep, i64); 2]) -> Self {
        Self([0, 1].map(|side| (sweeps[side].0.thinned(MOST_POINTS[side]), sweeps[side].1)))
    }

    fn cost(&self, rig: &Rig, transforms: &Transforms) -> f64 {
        let [first, second] = self.0.clone().map(|(sweep, received)| rig.place(transforms, sweep, received));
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

/// The timing that fits best, if it is clearly better than the rig's own.
pub fn estimate(pairs: &[Pair], rig: &Rig, transforms: &Transforms) -> Option<Timing> {
    let costs = |timing: Timing| -> Vec<f64> {
        let rig = Rig { timing, ..rig.clone() };
        pairs.par_iter().map(|pair| pair.cost(&rig, transforms)).collect()
    };
    let total = |costs: &[f64]| costs.iter().sum::<f64>();
    let timing = |hundredths: i32, is_reversed| Timing {
        delay: f64::from(hundredths) / 100.0,
        is_reversed,
        ..rig.timing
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
    let stated = best(rig.timing.is_reversed)?;
    let may_be_reversed = rig.timing.deskew && pairs.iter().any(|pair| pair.0[0].0.is_timed_laser());
    let other = may_be_reversed.then(|| best(!rig.timing.is_reversed)).flatten();
    let (timing, found) =
        other.filter(|other| total(&other.1) < CONVINCING * total(&stated.1)).unwrap_or(stated);
    convinces(&found, &costs(rig.timing)).then_some(timing)
}
