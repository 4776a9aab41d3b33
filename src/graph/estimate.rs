//! Relative poses with their uncertainty.

use crate::geometry::{Matrix, Pose, Vector, adjoint, embed_information, project_information};
use crate::solver::Edge;

/// A relative pose with the covariance of a twist at its far end.
#[derive(Clone, Copy, Debug)]
pub struct Estimate<const D: usize, const N: usize> {
    pub pose: Pose<D>,
    pub covariance: Matrix<N>,
}

impl<const D: usize, const N: usize> Estimate<D, N> {
    pub fn certain(pose: Pose<D>) -> Self {
        Self { pose, covariance: Matrix::zeros() }
    }

    /// Directions that the information leaves free get a standard deviation of a kilometre.
    pub fn measured(pose: Pose<D>, information: &Matrix<N>) -> Self {
        let factor = (information + Matrix::identity() * 1e-6).cholesky();
        Self { pose, covariance: factor.map_or(Matrix::identity() * 1e6, |factor| factor.inverse()) }
    }

    pub fn information(&self) -> Matrix<N> {
        let factor = (self.covariance + Matrix::identity() * 1e-12).cholesky();
        factor.map_or(Matrix::identity() * 1e-6, |factor| factor.inverse())
    }

    /// As the measurement of node `to` from node `from`.
    pub fn edge<K>(&self, from: K, to: K) -> Edge<D, N, K> {
        Edge { from, to, measured: self.pose, information: self.information() }
    }

    pub fn then(&self, next: &Self) -> Self {
        let carry = adjoint::<D, N>(&next.pose.inverse());
        Self {
            pose: self.pose * next.pose,
            covariance: carry * self.covariance * carry.transpose() + next.covariance,
        }
    }

    pub fn inverse(&self) -> Self {
        let carry = adjoint::<D, N>(&self.pose);
        Self { pose: self.pose.inverse(), covariance: carry * self.covariance * carry.transpose() }
    }

    /// In another dimension. What 2D lacks is zero, and certain.
    pub fn convert<const E: usize, const M: usize>(&self) -> Estimate<E, M> {
        Estimate {
            pose: self.pose.convert(),
            covariance: project_information(&embed_information(&self.covariance)),
        }
    }

    pub fn of<K>(edge: &Edge<D, N, K>) -> Self {
        Self::measured(edge.measured, &edge.information)
    }

    /// Both together, if they are independent estimates of one pose.
    pub fn fused(&self, other: &Self) -> Self {
        let Some(factor) = (self.covariance + other.covariance).cholesky() else { return *self };
        let gain = factor.solve(&self.covariance).transpose();
        let covariance = self.covariance - gain * self.covariance;
        Self {
            pose: self.pose.retract(&(gain * self.pose.between(&other.pose).log::<N>())),
            covariance: (covariance + covariance.transpose()) / 2.0,
        }
    }

    /// Turns a twist in this pose's frame to the axes of the frame that the pose is in.
    pub fn turning(pose: &Pose<D>) -> Matrix<N> {
        adjoint(&Pose { rotation: pose.rotation, ..Pose::identity() })
    }

    /// The covariance along the axes of the frame that the pose is in.
    pub fn outer_covariance(&self) -> Matrix<N> {
        let turn = Self::turning(&self.pose);
        turn * self.covariance * turn.transpose()
    }

    /// The standard deviation, in metres, of a point `lever` metres from the far end.
    pub fn spread(&self, lever: f64) -> f64 {
        (0..N)
            .map(|axis| self.covariance[(axis, axis)] * if axis < D { 1.0 } else { lever * lever })
            .sum::<f64>()
            .sqrt()
    }

    /// The squared Mahalanobis distance to an independent estimate of the same pose, and the
    /// log-determinant of their joint covariance.
    pub fn disagreement(&self, other: &Self) -> (f64, f64) {
        let error: Vector<N> = self.pose.between(&other.pose).log();
        let Some(factor) = (self.covariance + other.covariance).cholesky() else {
            return (f64::INFINITY, 0.0);
        };
        (error.dot(&factor.solve(&error)), factor.ln_determinant())
    }
}
