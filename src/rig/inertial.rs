//! An error-state Kalman filter that an inertial sensor drives and scan matching corrects.
//!
//! It follows the sensor's pose and velocity, the biases of its gyro and its accelerometer, and gravity in the frame of scan
//! matching. The pose is always that of scan matching, so all that it adds is a prediction, and which way is up.

use std::collections::VecDeque;

use nalgebra::SMatrix;

use crate::geometry::{ImuSample, Matrix, Pose, Stamp, Vector, adjoint, diagonal};

/// Where the parts of the error lie in the state. The first two are a twist in the sensor's own frame.
const SHIFT: usize = 0;
const TURN: usize = 3;
const VELOCITY: usize = 6;
const GYRO_BIAS: usize = 9;
const FORCE_BIAS: usize = 12;
const GRAVITY: usize = 15;
const STATE: usize = 18;
/// For each part: its first deviation, and its growth per √s. They are those of a cheap MEMS sensor on a shaking robot.
/// Gravity wanders because the frame of scan matching does.
const FIRST: [f64; 6] = [0.0, 0.0, 1.0, 0.02, 0.1, 2.0];
const NOISE: [f64; 6] = [0.0, 2e-3, 0.02, 1e-4, 1e-3, 3e-3];
/// Metres and radians by which a match is off, whatever its information says.
const MATCH: [f64; 2] = [4e-3, 1e-3];
/// Seconds without a reading that can be bridged.
const LONGEST_GAP: f64 = 0.15;
const MOST_READINGS: usize = 4096;
const STANDARD_GRAVITY: f64 = 9.806_65;
/// Radians. It takes a few turns to tell gravity from a bias as well as this.
const SURELY_UP: f64 = 0.015;

/// Where the inertial sensor is, with the first range sensor's axes.
#[derive(Clone, Copy)]
struct Motion {
    time: Stamp,
    pose: Pose<3>,
    /// In the frame of scan matching.
    velocity: Vector<3>,
}

struct Filter {
    motion: Motion,
    gyro_bias: Vector<3>,
    force_bias: Vector<3>,
    gravity: Vector<3>,
    covariance: Matrix<STATE>,
}

#[derive(Default)]
pub(super) struct Inertial {
    /// In the order of their stamps.
    readings: VecDeque<ImuSample>,
    filter: Option<Filter>,
    /// Whether the filter has come to the time of the latest scan.
    is_current: bool,
}

fn turned(rate: &Vector<3>, seconds: f64) -> Matrix<3> {
    nalgebra::Rotation3::new(rate * seconds).into_inner()
}

impl Filter {
    /// `seconds` may be negative.
    fn moved(&self, Motion { time, pose, velocity }: Motion, reading: &ImuSample, seconds: f64) -> Motion {
        let rate = reading.rate - self.gyro_bias;
        let force = pose.rotation * turned(&rate, seconds / 2.0) * (reading.force - self.force_bias);
        let gained = (force + self.gravity) * seconds;
        let pose = Pose {
            rotation: pose.rotation * turned(&rate, seconds),
            translation: pose.translation + (velocity + gained / 2.0) * seconds,
        };
        Motion { time: time.after(seconds), pose, velocity: velocity + gained }
    }

    fn advance(&mut self, reading: &ImuSample, seconds: f64) {
        let (rotation, back) =
            (self.motion.pose.rotation, turned(&(reading.rate - self.gyro_bias), -seconds));
        let mut carry = Matrix::<STATE>::identity();
        let blocks = [
            (SHIFT, SHIFT, back),
            (SHIFT, VELOCITY, rotation.transpose() * seconds),
            (TURN, TURN, back),
            (TURN, GYRO_BIAS, Matrix::identity() * -seconds),
            (VELOCITY, TURN, rotation * (reading.force - self.force_bias).cross_matrix() * -seconds),
            (VELOCITY, FORCE_BIAS, rotation * -seconds),
            (VELOCITY, GRAVITY, Matrix::identity() * seconds),
        ];
        for (row, column, block) in blocks {
            carry.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
        }
        self.covariance = carry * self.covariance * carry.transpose();
        (0..STATE).for_each(|axis| self.covariance[(axis, axis)] += NOISE[axis / 3].powi(2) * seconds);
        self.motion = self.moved(self.motion, reading, seconds);
    }

    fn correct(&mut self, pose: &Pose<3>, covariance: &Matrix<6>) {
        let seen: SMatrix<f64, 6, STATE> = self.covariance.fixed_rows::<6>(0).into_owned();
        let Some(factor) = (seen.fixed_columns::<6>(0) + covariance).cholesky() else { return };
        let gain = factor.solve(&seen).transpose();
        let change = gain * self.motion.pose.between(pose).log::<6>();
        self.motion.pose = self.motion.pose.retract(&change.fixed_rows::<6>(0).into_owned());
        self.motion.velocity += change.fixed_rows::<3>(VELOCITY);
        self.gyro_bias += change.fixed_rows::<3>(GYRO_BIAS);
        self.force_bias += change.fixed_rows::<3>(FORCE_BIAS);
        self.gravity += change.fixed_rows::<3>(GRAVITY);
        self.covariance -= gain * seen;
        self.covariance = (self.covariance + self.covariance.transpose()) / 2.0;
    }
}

impl Inertial {
    pub fn add(&mut self, readings: &[ImuSample]) {
        let is_sound =
            |it: &&ImuSample| it.rate.norm() < 1e3 && it.force.norm() < 1e4 && it.position.norm() < 1e2;
        for reading in readings.iter().filter(is_sound) {
            if self.readings.back().is_some_and(|last| last.stamp.seconds_since(reading.stamp) > 1.0) {
                self.readings.clear();
            }
            if self.readings.back().is_none_or(|last| last.stamp < reading.stamp) {
                self.readings.push_back(*reading);
            }
        }
        self.readings.drain(..self.readings.len().saturating_sub(MOST_READINGS));
    }

    /// Of the latest readings. Some drivers give it in units of gravity.
    fn mean_force(&self) -> Vector<3> {
        let latest = self.readings.iter().rev().take(200);
        latest.clone().map(|reading| reading.force).sum::<Vector<3>>() / latest.count().max(1) as f64
    }

    /// Against gravity in the sensor's frame, to within the robot's acceleration.
    pub fn rough_up(&self) -> Option<Vector<3>> {
        self.mean_force().try_normalize(0.5)
    }

    /// Against gravity in the frame of scan matching, once that is well known.
    pub fn up(&self) -> Option<Vector<3>> {
        let Filter { gravity, covariance, .. } = self.filter.as_ref()?;
        let (up, doubt) = (-gravity.try_normalize(1.0)?, covariance.fixed_view::<3, 3>(GRAVITY, GRAVITY));
        let tilt = ((doubt.trace() - up.dot(&(doubt * up))) / 2.0).sqrt() / STANDARD_GRAVITY;
        (tilt < SURELY_UP && (gravity.norm() / STANDARD_GRAVITY - 1.0).abs() < 0.1).then_some(up)
    }

    /// The pieces of time from one moment to another, each with the reading at its middle. `None` across a gap.
    fn pieces(&self, from: Stamp, to: Stamp) -> Option<Vec<(ImuSample, f64)>> {
        let (early, late) = (from.min(to), from.max(to));
        let unit = if self.mean_force().norm() < STANDARD_GRAVITY / 3.0 { STANDARD_GRAVITY } else { 1.0 };
        let (mut pieces, mut now) = (Vec::new(), early);
        let mut next = self.readings.partition_point(|reading| reading.stamp <= early);
        while now < late {
            let before = self.readings.get(next.saturating_sub(1))?;
            let after = self.readings.get(next).unwrap_or(before);
            let until = if after.stamp > now { after.stamp.min(late) } else { late };
            let (seconds, span) = (until.seconds_since(now), after.stamp.seconds_since(before.stamp));
            if span.max(until.seconds_since(before.stamp)).max(seconds) > LONGEST_GAP {
                return None;
            }
            let share =
                if span > 0.0 { (now.seconds_since(before.stamp) + seconds / 2.0) / span } else { 0.0 };
            let (rate, force) =
                (before.rate.lerp(&after.rate, share), before.force.lerp(&after.force, share) * unit);
            pieces.push((ImuSample { rate, force, ..*before }, if from < to { seconds } else { -seconds }));
            (now, next) = (until, next + 1);
        }
        if from > to {
            pieces.reverse();
        }
        Some(pieces)
    }

    fn lever(&self) -> Pose<3> {
        Pose::from_translation(self.readings.back().map(|reading| reading.position).unwrap_or_default())
    }

    /// For scan matching that goes on in another frame.
    pub fn start_again(&mut self) {
        self.filter = None;
    }

    /// Moves the filter on to a scan's time. One of another sensor may lie a little before the last.
    pub fn advance(&mut self, time: Stamp) {
        let pieces = self.filter.as_ref().and_then(|filter| self.pieces(filter.motion.time, time));
        self.is_current = pieces.is_some();
        if let Some((filter, pieces)) = self.filter.as_mut().zip(pieces) {
            pieces
                .iter()
                .filter(|piece| piece.1 > 0.0)
                .for_each(|(reading, seconds)| filter.advance(reading, *seconds));
        }
        let old = self.readings.partition_point(|reading| time.seconds_since(reading.stamp) > 2.0);
        self.readings.drain(..old);
    }

    /// The first range sensor's pose at a moment near the latest scan.
    pub fn pose_at(&self, time: Stamp) -> Option<Pose<3>> {
        let filter = self.filter.as_ref().filter(|_| self.is_current)?;
        let pieces = self.pieces(filter.motion.time, time)?;
        let motion = pieces
            .iter()
            .fold(filter.motion, |motion, (reading, seconds)| filter.moved(motion, reading, *seconds));
        Some(motion.pose * self.lever().inverse())
    }

    /// Takes the pose of the latest scan, and the covariance of its match if it had one. `velocity` is by the scans, in
    /// that pose's frame.
    pub fn correct(
        &mut self,
        time: Stamp,
        pose: &Pose<3>,
        covariance: Option<Matrix<6>>,
        velocity: &Vector<3>,
    ) {
        if self.readings.is_empty() {
            return;
        }
        let (pose, lever) = (*pose * self.lever(), adjoint::<3, 6>(&self.lever().inverse()));
        match self.filter.as_mut().filter(|_| self.is_current) {
            Some(filter) if filter.motion.time.seconds_since(time) > 1e-3 => {}
            Some(filter) => {
                if let Some(covariance) = covariance {
                    let least = diagonal::<3, 6>(MATCH.map(|deviation| deviation * deviation));
                    filter.correct(&pose, &(lever * covariance * lever.transpose() + least));
                }
                filter.motion.pose = pose;
            }
            None => {
                let (gyro_bias, force_bias) =
                    self.filter.as_ref().map(|old| (old.gyro_bias, old.force_bias)).unwrap_or_default();
                self.filter = Some(Filter {
                    motion: Motion { time, pose, velocity: pose.rotation * velocity },
                    gyro_bias,
                    force_bias,
                    gravity: pose.rotation * self.rough_up().unwrap_or_default() * -STANDARD_GRAVITY,
                    covariance: Matrix::from_diagonal(&Vector::from_fn(|axis, _| FIRST[axis / 3].powi(2))),
                });
            }
        }
    }
}
