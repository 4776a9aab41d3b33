//! Scan-to-map odometry: a Kalman filter whose prediction is the robot's own odometry, or constant velocity
//! where it has none, and whose measurement is a match to the last few keyframes.

use std::collections::VecDeque;

use super::calibration::{Calibration, Velocity};
use super::local_map::{Fit, LocalMap, Prior};
use super::motion::MotionNoise;
use crate::geometry::{Matrix, Pose, Scale, Stamp, Vector, diagonal, voxel_centroids};
use crate::graph::Estimate;

/// The pose of one scan.
#[derive(Clone, Copy, Debug)]
pub struct Tracked<const D: usize> {
    pub local_from_sensor: Pose<D>,
    /// The share of the scan that the map explains, over what is usual for this robot.
    pub familiarity: f64,
    /// Whether the robot's odometry made a jump that the scans deny.
    pub jumped: bool,
}

pub struct Odometry<const D: usize, const N: usize> {
    map: LocalMap<D>,
    /// The last scan's pose, with its covariance relative to the last keyframe.
    state: Estimate<D, N>,
    /// The last scan, as it was matched.
    scan: Vec<Vector<D>>,
    /// The tracked pose and the odometry of the last few scans, oldest first.
    recent: VecDeque<(Pose<D>, Option<Pose<D>>)>,
    last_step: Pose<D>,
    /// Of the odometry, and of constant velocity.
    noises: [MotionNoise<D, N>; 2],
    usual_agreement: f64,
    /// `None` if the sensor is taken as it is.
    calibration: Option<Calibration>,
    /// The last scan's stamp, and the seconds that led up to it.
    clock: Option<(Stamp, f64)>,
    velocity: Velocity<D>,
}

impl<const D: usize, const N: usize> Odometry<D, N> {
    const MATCHED_POINTS: usize = if D == 2 { 600 } else { 1500 };
    const FEWEST_POINTS: usize = 4 * N;
    const RECENT: usize = 4;

    /// With `calibrate`, what bends a 3D sensor's scans is learned on the way.
    pub fn new(calibrate: bool) -> Self {
        Self {
            map: LocalMap::new(),
            state: Estimate::certain(Pose::identity()),
            scan: Vec::new(),
            recent: VecDeque::new(),
            last_step: Pose::identity(),
            noises: [MotionNoise::new(), MotionNoise::new()],
            usual_agreement: 0.5,
            calibration: (calibrate && D == 3).then(Calibration::default),
            clock: None,
            velocity: Velocity::of(&Pose::identity(), 1.0),
        }
    }

    fn amounts(&self) -> Vector<2> {
        self.calibration.unwrap_or_default().amounts()
    }

    /// The seconds since the last scan. Where the clock has stepped, they are taken to be as before.
    fn tick(&mut self, stamp: Stamp) -> f64 {
        let seconds = self.clock.map_or(f64::INFINITY, |(last, before)| {
            let now = stamp.0.saturating_sub(last.0) as f64 / 1e9;
            if (0.005..10.0).contains(&now) { now } else { before }
        });
        self.clock = Some((stamp, seconds));
        seconds
    }

    /// A point of the last scan, corrected by what has been learned about the sensor.
    pub fn calibrated(&self, point: &Vector<D>) -> Vector<D> {
        point + self.velocity.bend(point) * self.amounts()
    }

    /// Takes the next scan. With too few points it follows the prediction.
    pub fn track(
        &mut self,
        stamp: Stamp,
        points: &[Vector<D>],
        odometry: Option<Pose<D>>,
        scale: &Scale,
    ) -> Tracked<D> {
        let reported = self.recent.back().and_then(|&(_, before)| Some(before?.between(&odometry?)));

        let seconds = self.tick(stamp);
        self.velocity = Velocity::of(&reported.unwrap_or(self.last_step), seconds);
        let thinned = voxel_centroids(points.iter().copied(), 0.7 * scale.voxel);
        let stride = thinned.len().div_ceil(Self::MATCHED_POINTS).max(1);
        self.scan = thinned.iter().step_by(stride).map(|point| self.calibrated(point)).collect();
        let tracked = match self.recent.back() {
            Some(_) => self.advance(reported, odometry, scale),
            None => {
                self.state.pose = odometry.unwrap_or_default();
                Tracked { local_from_sensor: self.state.pose, familiarity: 0.0, jumped: false }
            }
        };
        if tracked.jumped {
            self.velocity = Velocity::of(&self.last_step, seconds);
        }
        if self.recent.len() == Self::RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back((self.state.pose, odometry));
        tracked
    }

    fn advance(&mut self, reported: Option<Pose<D>>, odometry: Option<Pose<D>>, scale: &Scale) -> Tracked<D> {
        let (last, mut source, mut jumped) = (self.state.pose, usize::from(reported.is_none()), false);
        let mut step = reported.unwrap_or(self.last_step);
        let (mut prior, mut fit) = self.follow(&step, source, odometry, scale);
        let leap = self.last_step.between(&step);
        let sudden = leap.translation.norm() > 1.0 + self.last_step.translation.norm() || leap.angle() > 0.7;
        if sudden && self.recent.len() > 1 {
            // Either scans were lost while the robot drove on, or the odometry jumped. The scan decides.
            let (steady_prior, steady) = self.follow(&self.last_step.clone(), 1, None, scale);
            let elsewhere = (fit.pose.translation - prior.pose.translation).norm() > 0.5
                || prior.pose.between(&fit.pose).angle() > 0.35;
            if steady.agreement
                > (if elsewhere { 0.9 } else { 1.4 } * fit.agreement).max(0.5 * self.usual_agreement)
            {
                (prior, fit, step, source, jumped) = (steady_prior, steady, self.last_step, 1, true);
            }
        }

        let familiarity = fit.agreement / self.usual_agreement;
        self.noises[source].learn(&step, &prior.pose.between(&fit.pose).log(), &fit.information);
        self.state = Estimate::measured(fit.pose, &(prior.information + fit.information));
        self.last_step = last.between(&fit.pose);
        if sudden && familiarity < 0.5 && self.recent.len() > 1 {
            // Nothing bears the step out, so loops must be free to mend it.
            self.state.covariance += diagonal::<D, N>([step.translation.norm_squared() + 0.25, 0.25]);
        }
        if fit.agreement > 0.0 {
            self.usual_agreement += 0.1 * (fit.agreement - self.usual_agreement);
        }
        Tracked { local_from_sensor: fit.pose, familiarity, jumped }
    }

    fn follow(
        &mut self,
        step: &Pose<D>,
        source: usize,
        odometry: Option<Pose<D>>,
        scale: &Scale,
    ) -> (Prior<D, N>, Fit<D, N>) {
        let predicted =
            self.state.then(&Estimate { pose: *step, covariance: self.noises[source].covariance(step) });
        let prior = Prior { pose: predicted.pose.renormalised(), information: predicted.information() };
        if self.scan.len() < Self::FEWEST_POINTS || self.map.is_empty() {
            let fit = Fit { pose: prior.pose, information: Matrix::zeros(), agreement: 0.0 };
            return (prior, fit);
        }
        let doubt = (1.5 * predicted.spread(scale.reach / 2.0)).min(scale.reach / 10.0);
        let mut best = self.map.fit(&self.scan, prior.pose, doubt, &prior, scale);
        if best.agreement >= 0.8 * self.usual_agreement {
            return (prior, best);
        }
        // Odometry that runs ahead of the scans or behind them is right again over a few of them.
        let caught_up = self.recent.front().and_then(|&(pose, then)| Some(pose * then?.between(&odometry?)));
        // Headings are what predictions get badly wrong, and what matching cannot pull in from afar.
        let turns = [0.15, -0.15, 0.35, -0.35, 0.6, -0.6].into_iter();
        let turned = turns.take(if best.agreement < 0.6 * self.usual_agreement { 6 } else { 2 * (3 - D) });
        let others = [self.state.pose * self.last_step, self.state.pose].into_iter().take(4 - D);
        for start in caught_up
            .into_iter()
            .chain(others)
            .chain(turned.map(|yaw| prior.pose * Pose::planar(0.0, 0.0, yaw)))
        {
            let other = self.map.fit(&self.scan, start, scale.reach / 25.0, &prior, scale);
            if other.agreement > 1.1 * best.agreement + 0.02 {
                best = other;
            }
            if best.agreement > 0.9 * self.usual_agreement {
                break;
            }
        }
        (prior, best)
    }

    /// Adds the scan that was just tracked to the map. Returns the information of the step from the
    /// keyframe before.
    pub fn keep(&mut self, points: &[Vector<D>], scale: &Scale) -> Matrix<N> {
        if let Some(calibration) = &mut self.calibration {
            calibration.learn::<N>(&self.map.evidence(&self.scan, &self.state.pose, &self.velocity, scale));
        }
        self.map.insert(&self.state.pose, self.velocity, points, &self.amounts(), scale.voxel);
        let information = self.state.information();
        self.state.covariance = Matrix::zeros();
        information
    }
}
