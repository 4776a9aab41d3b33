//! Scan-to-map odometry: a Kalman filter whose prediction is the robot's own odometry, or constant velocity
//! where it has none, and whose measurement is a match to the last few keyframes.

use super::local_map::{Fit, LocalMap, Prior};
use super::motion::MotionNoise;
use crate::geometry::{Matrix, Pose, Vector, voxel_centroids};
use crate::graph::Estimate;
use crate::submap::Scale;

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
    last_odometry: Option<Pose<D>>,
    last_step: Pose<D>,
    /// Of the odometry, and of constant velocity.
    noises: [MotionNoise<D, N>; 2],
    usual_agreement: f64,
    started: bool,
}

impl<const D: usize, const N: usize> Default for Odometry<D, N> {
    fn default() -> Self {
        Self {
            map: LocalMap::new(),
            state: Estimate::certain(Pose::identity()),
            last_odometry: None,
            last_step: Pose::identity(),
            noises: [MotionNoise::new(), MotionNoise::new()],
            usual_agreement: 0.8,
            started: false,
        }
    }
}

impl<const D: usize, const N: usize> Odometry<D, N> {
    const MATCHED_POINTS: usize = if D == 2 { 600 } else { 1500 };
    const FEWEST_POINTS: usize = 4 * N;

    /// Takes the next scan. With too few points it follows the prediction.
    pub fn track(&mut self, points: &[Vector<D>], odometry: Option<Pose<D>>, scale: &Scale) -> Tracked<D> {
        let reported = self.last_odometry.zip(odometry).map(|(last, now)| last.between(&now));
        self.last_odometry = odometry;
        if !std::mem::replace(&mut self.started, true) {
            self.state.pose = odometry.unwrap_or_default();
            return Tracked { local_from_sensor: self.state.pose, familiarity: 0.0, jumped: false };
        }
        let mut scan = voxel_centroids(points.iter().copied(), if D == 2 { 0.6 } else { 1.5 } * scale.voxel);
        scan = scan.iter().step_by(scan.len().div_ceil(Self::MATCHED_POINTS).max(1)).copied().collect();

        let (last, mut source, mut jumped) = (self.state.pose, usize::from(reported.is_none()), false);
        let mut step = reported.unwrap_or(self.last_step);
        let (mut prior, mut fit) = self.follow(&scan, &step, source, scale);
        let leap = self.last_step.between(&step);
        if leap.translation.norm() > 1.0 + self.last_step.translation.norm() || leap.angle() > 0.7 {
            // Either scans were lost while the robot drove on, or the odometry jumped. The scan decides.
            let (steady_prior, steady) = self.follow(&scan, &self.last_step.clone(), 1, scale);
            if steady.agreement > fit.agreement.max(0.5 * self.usual_agreement) {
                (prior, fit, step, source, jumped) = (steady_prior, steady, self.last_step, 1, true);
            }
        }

        let surprise = prior.pose.between(&fit.pose).log();
        self.noises[source].learn(&step, &surprise, &fit.information);
        self.state = Estimate::measured(fit.pose, &(prior.information + fit.information));
        self.last_step = last.between(&fit.pose);
        let familiarity = fit.agreement / self.usual_agreement;
        if fit.agreement > 0.0 {
            self.usual_agreement += 0.1 * (fit.agreement - self.usual_agreement);
        }
        Tracked { local_from_sensor: fit.pose, familiarity, jumped }
    }

    fn follow(
        &mut self,
        scan: &[Vector<D>],
        step: &Pose<D>,
        source: usize,
        scale: &Scale,
    ) -> (Prior<D, N>, Fit<D, N>) {
        let predicted =
            self.state.then(&Estimate { pose: *step, covariance: self.noises[source].covariance(step) });
        let prior = Prior { pose: predicted.pose.renormalised(), information: predicted.information() };
        if scan.len() < Self::FEWEST_POINTS || self.map.is_empty() {
            let fit = Fit { pose: prior.pose, information: Matrix::zeros(), agreement: 0.0 };
            return (prior, fit);
        }
        let doubt = (1.5 * predicted.spread(scale.reach / 2.0)).min(scale.reach / 10.0);
        let mut best = self.map.fit(scan, prior.pose, doubt, &prior, scale);
        if best.agreement < 0.8 * self.usual_agreement {
            // Headings are what predictions get badly wrong, and what matching cannot pull in from afar.
            let turned =
                [0.15, -0.15, 0.35, -0.35, 0.6, -0.6].map(|yaw| prior.pose * Pose::planar(0.0, 0.0, yaw));
            for start in [self.state.pose * self.last_step, self.state.pose].into_iter().chain(turned) {
                let other = self.map.fit(scan, start, scale.reach / 25.0, &prior, scale);
                if other.agreement > 1.1 * best.agreement + 0.02 {
                    best = other;
                }
                if best.agreement > 0.9 * self.usual_agreement {
                    break;
                }
            }
        }
        (prior, best)
    }

    /// Adds the scan that was just tracked to the map. Returns the information of the step from the
    /// keyframe before.
    pub fn keep(&mut self, points: &[Vector<D>], scale: &Scale) -> Matrix<N> {
        self.map.insert(&self.state.pose, points, scale.voxel);
        let information = self.state.information();
        self.state.covariance = Matrix::zeros();
        information
    }
}
