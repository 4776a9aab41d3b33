//! Learns two errors that bend every scan of a spinning 3D sensor in the same way. Both show in the
//! residuals between scans taken from different places, and both come out as zero where they are absent.
//!
//! - An error of a few tenths of a degree in the elevation of all beams turns flat ground into a cone that
//!   travels with the sensor. Scan matching then climbs or dives steadily.
//! - Scans that were not de-skewed are sheared by the motion during their sweep, and lose heading in turns.
//!   Their points carry no times, so a point's time is taken to follow its bearing, with the seam behind.

use std::f32::consts::TAU;

use nalgebra::SMatrix;

use crate::geometry::{Matrix, Pose, Vector};

/// Bounds on the elevation offset, in radians, and on the signed duration of a sweep, in seconds.
const LARGEST: [f64; 2] = [0.01, 0.2];
/// Their standard deviations before anything is seen.
const PRIOR: [f64; 2] = [2e-3, 2e-2];
/// The share of its evidence that the estimate keeps from one keyframe to the next.
const MEMORY: f64 = 0.95;
/// The poses of the map's keyframes have absorbed most of a bend, so a scan shows only a part of it. The
/// estimate must be near the truth by a robot's first turn, or its heading is lost there.
const GAINS: [f64; 2] = [10.0, 17.0];
/// An elevation offset well under this many radians is likelier the estimate's error than the sensor's.
const SLIGHT: f64 = 1e-3;

/// How a point moves per unit of each of the two errors.
pub(super) type Bend<const D: usize> = SMatrix<f64, D, 2>;

/// The sensor's motion per second, in its own frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Velocity<const D: usize> {
    spin: Matrix<D>,
    shift: Vector<D>,
}

impl<const D: usize> Velocity<D> {
    pub fn of(step: &Pose<D>, seconds: f64) -> Self {
        let (spin, shift) = (
            step.rotation - step.rotation.transpose(),
            step.translation + step.rotation.tr_mul(&step.translation),
        );
        Self { spin: spin / (2.0 * seconds), shift: shift / (2.0 * seconds) }
    }

    /// For a point in the sensor's frame. Planar scans are taken as they are.
    #[inline]
    pub fn bend(&self, point: &Vector<D>) -> Bend<D> {
        if D == 2 {
            return Bend::zeros();
        }
        let level = (point[0] * point[0] + point[1] * point[1]).sqrt().max(1e-3);
        let mut lift = point * (-point[D - 1] / level);
        lift[D - 1] = level;
        let phase = f64::from((point[1] as f32).atan2(point[0] as f32) / TAU);
        Bend::from_columns(&[lift, (self.spin * point + self.shift) * phase])
    }
}

/// The normal equations of one scan's matches in the two errors, and their coupling to its pose.
pub(super) struct Evidence<const N: usize> {
    pose_hessian: Matrix<N>,
    pose_gradient: Vector<N>,
    coupling: SMatrix<f64, N, 2>,
    hessian: Matrix<2>,
    gradient: Vector<2>,
}

impl<const N: usize> Evidence<N> {
    pub fn new() -> Self {
        Self {
            pose_hessian: Matrix::identity(),
            pose_gradient: Vector::zeros(),
            coupling: SMatrix::zeros(),
            hessian: Matrix::zeros(),
            gradient: Vector::zeros(),
        }
    }

    /// A residual, with its derivatives by the pose and by the errors.
    pub fn add(&mut self, residual: f64, by_pose: &Vector<N>, by_errors: &Vector<2>, weight: f64) {
        self.pose_hessian += by_pose * by_pose.transpose() * weight;
        self.pose_gradient += by_pose * (weight * residual);
        self.coupling += by_pose * by_errors.transpose() * weight;
        self.hessian += by_errors * by_errors.transpose() * weight;
        self.gradient += by_errors * (weight * residual);
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Calibration {
    estimate: Vector<2>,
    information: Matrix<2>,
}

impl Calibration {
    /// A point is corrected by its [`Bend`] times this.
    pub fn amounts(&self) -> Vector<2> {
        let [elevation, sweep] = self.estimate.into();
        Vector::<2>::new(elevation.powi(3) / (elevation * elevation + SLIGHT * SLIGHT), sweep)
    }

    pub fn learn<const N: usize>(&mut self, evidence: &Evidence<N>) {
        let Some(factor) = evidence.pose_hessian.cholesky() else { return };
        let absorbed = factor.solve(&evidence.coupling);
        self.information = self.information * MEMORY + evidence.hessian - absorbed.tr_mul(&evidence.coupling);
        let gradient = evidence.gradient - absorbed.tr_mul(&evidence.pose_gradient);
        let prior = Matrix::from_diagonal(&Vector::from(PRIOR.map(|deviation| deviation.powi(-2))));
        let Some(factor) = (self.information + prior).cholesky() else { return };
        let estimate = self.estimate - factor.solve(&gradient).component_mul(&Vector::from(GAINS));
        self.estimate =
            estimate.zip_map(&Vector::from(LARGEST), |amount, largest| amount.clamp(-largest, largest));
    }
}
