//! How far a robot with no odometry may have strayed where its scans do not fix its motion.
//!
//! The filter takes each step's error for new. But a velocity that no scan corrects stays wrong, so the position's variance
//! grows with the cube of the time. This follows the two errors, `e' = (I - K)(e + w + q)` and `w' = e' - e`, for the
//! weight of a step alone: a match that was held so loosely would follow its noise.

use crate::geometry::{Eigen, Matrix};

/// Of a match's information across a corridor, the share that its noise still fakes along it.
const FAKED: f64 = 0.01;

pub(super) struct Coasting<const D: usize, const N: usize> {
    /// The covariances of `e`, of `e` with `w`, and of `w`.
    pose: Matrix<N>,
    both: Matrix<N>,
    velocity: Matrix<N>,
    /// What no later scan takes away.
    loose: Matrix<N>,
}

impl<const D: usize, const N: usize> Coasting<D, N> {
    pub fn new() -> Self {
        Self {
            pose: Matrix::zeros(),
            both: Matrix::zeros(),
            velocity: Matrix::zeros(),
            loose: Matrix::zeros(),
        }
    }

    /// `noise` is that of the predicted step, or `None` if odometry measured it. The others are information matrices.
    pub fn step(&mut self, noise: Option<Matrix<N>>, prior: &Matrix<N>, scan: &Matrix<N>) {
        let Some(noise) = noise else {
            return *self = Self { pose: self.pose, loose: self.loose, ..Self::new() };
        };
        let faked = FAKED * scan.diagonal().rows(0, D).max();
        let real = Eigen::of(scan).rebuilt(|value| if value > faked { value } else { 0.0 });
        let Some(kept) = (prior + real).cholesky().map(|factor| factor.solve(prior)) else { return };
        let with_last = self.pose + self.both.transpose();
        let predicted = with_last + self.both + self.velocity + noise;
        let (pose, shared) = (kept * predicted * kept.transpose(), kept * with_last);
        self.velocity = pose + self.pose - shared - shared.transpose();
        (self.pose, self.both) = (pose, pose - shared);
    }

    pub fn loosen(&mut self, covariance: Matrix<N>) {
        self.loose += covariance;
    }

    /// The covariance of the pose against the last keyframe. The next counts from here.
    pub fn take(&mut self) -> Matrix<N> {
        self.both = Matrix::zeros();
        std::mem::replace(&mut self.pose, Matrix::zeros())
            + std::mem::replace(&mut self.loose, Matrix::zeros())
    }
}
