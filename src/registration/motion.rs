//! Learns how far a source of motion guesses can be trusted, so that nobody has to say.

use crate::geometry::{Matrix, Pose, Vector};

/// The error of predicted steps on each axis, as a variance per metre or radian moved.
pub(super) struct MotionNoise<const D: usize, const N: usize> {
    rates: Vector<N>,
    lessons: Vector<N>,
}

impl<const D: usize, const N: usize> MotionNoise<D, N> {
    /// The mean is over the last quarter of the steps, so that the first guess fades fast, and at most this many.
    const MEMORY: f64 = 80.0;

    pub fn new() -> Self {
        Self {
            rates: Vector::from_fn(|axis, _| if axis < D { 0.01 } else { 0.003 }),
            lessons: Vector::repeat(3.0),
        }
    }

    fn size(step: &Pose<D>) -> f64 {
        step.translation.norm() + step.angle() + 0.02
    }

    pub fn covariance(&self, step: &Pose<D>) -> Matrix<N> {
        Matrix::from_diagonal(&(self.rates * Self::size(step)))
    }

    /// Learns from a predicted `step` whose error scan matching found with the given information.
    pub fn learn(&mut self, step: &Pose<D>, error: &Vector<N>, information: &Matrix<N>) {
        let size = Self::size(step);
        for axis in 0..N {
            // Where the scan says little the match follows the prediction, which then only seems right.
            let sharpness = information[(axis, axis)] * self.rates[axis] * size;
            let weight = sharpness / (1.0 + sharpness);
            let unresolved = self.rates[axis] * (1.0 - weight);
            let rate = (error[axis].powi(2) / size + unresolved).min(25.0 * self.rates[axis]);
            self.lessons[axis] = (self.lessons[axis] + weight * 0.25).min(Self::MEMORY);
            self.rates[axis] += (rate - self.rates[axis]) * weight / self.lessons[axis];
        }
    }
}
