//! Learns two errors that bend every scan of a spinning 3D sensor in the same way. Both show in the
//! residuals between scans taken from different places, and both come out as zero where they are absent.
//!
//! - An error of a few tenths of a degree in the elevation of all beams turns flat ground into a cone that
//!   travels with the sensor. Scan matching then climbs or dives steadily.
//! - Scans that were not de-skewed are sheared by the motion during their sweep, and lose heading in turns.
//!   Their points carry no times, so a point's time is taken to follow its bearing, with the seam behind.

use std::f32::consts::TAU;

use nalgebra::SMatrix;

use crate::geometry::{Matrix, Pose, Vector, bearing};

/// Bounds on the elevation offset, in radians, and on the signed duration of a sweep, in seconds.
const LARGEST: [f64; 2] = [0.01, 0.2];
/// Their standard deviations before anything is seen.
const PRIOR: [f64; 2] = [2e-3, 0.1];
/// Amounts well under these are likelier the estimate's error than the sensor's. No sensor spins that fast.
const SLIGHT: [f64; 2] = [1e-3, 0.015];
/// A finding is only a step from the estimate of its time, so the mean is over this share of the latest ones, and over
/// no more than this many.
const LATEST_SHARE: f64 = 1.0 / 8.0;
const MEMORY: f64 = 50.0;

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
        let phase = f64::from(bearing(point[0] as f32, point[1] as f32) / TAU);
        Bend::from_columns(&[lift, (self.spin * point + self.shift) * phase])
    }
}

/// The normal equations of two keyframes' matches in the two errors, and their coupling to its pose.
pub(super) struct BendEvidence<const N: usize> {
    pose_hessian: Matrix<N>,
    pose_gradient: Vector<N>,
    coupling: SMatrix<f64, N, 2>,
    hessian: Matrix<2>,
    gradient: Vector<2>,
    /// The sums of the weights, and of the loss's curvatures.
    weight: f64,
    curvature: f64,
}

impl<const N: usize> BendEvidence<N> {
    pub fn new() -> Self {
        Self {
            pose_hessian: Matrix::identity(),
            pose_gradient: Vector::zeros(),
            coupling: SMatrix::zeros(),
            hessian: Matrix::zeros(),
            gradient: Vector::zeros(),
            weight: 0.0,
            curvature: 0.0,
        }
    }

    /// A residual with its derivatives by the pose and by the errors, under Geman and McClure's loss. It counts as
    /// a `share` of an independent one.
    pub fn add(
        &mut self,
        residual: f64,
        by_pose: &Vector<N>,
        by_errors: &Vector<2>,
        variance: f64,
        share: f64,
    ) {
        let near = variance / (variance + residual * residual);
        let weight = share * near * near / variance;
        (self.weight, self.curvature) = (self.weight + weight, self.curvature + weight * (4.0 * near - 3.0));
        self.pose_hessian += by_pose * by_pose.transpose() * weight;
        self.pose_gradient += by_pose * (weight * residual);
        self.coupling += by_pose * by_errors.transpose() * weight;
        self.hessian += by_errors * by_errors.transpose() * weight;
        self.gradient += by_errors * (weight * residual);
    }

    /// The Gauss-Newton step of the pose alone.
    pub fn pose_step(&self) -> Vector<N> {
        self.pose_hessian.cholesky().map_or(Vector::zeros(), |factor| -factor.solve(&self.pose_gradient))
    }
}

/// A weighted mean of what audits found.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Calibration {
    estimate: Vector<2>,
    /// The sums of the findings' information, and of each finding times that.
    information: Matrix<2>,
    findings: Vector<2>,
    keyframes: f64,
}

impl Calibration {
    /// A point is corrected by its [`Bend`] times this.
    pub fn amounts(&self) -> Vector<2> {
        self.estimate.zip_map(&Vector::from(SLIGHT), |amount, slight| {
            amount.powi(5) / (amount.powi(4) + slight.powi(4))
        })
    }

    /// Says how many audits the next keyframe is worth. The estimate must be near the truth by a robot's first turn,
    /// or its heading is lost there, so the first keyframes get several.
    pub fn begin_keyframe(&mut self) -> usize {
        self.keyframes += 1.0;
        if self.keyframes < 25.0 { 3 } else { 1 }
    }

    /// The rest of the estimate.
    pub fn withheld(&self) -> Vector<2> {
        self.estimate - self.amounts()
    }

    /// Takes evidence that was gathered at the whole estimate, and eliminates its pose.
    pub fn learn<const N: usize>(&mut self, evidence: &BendEvidence<N>) {
        let Some(factor) = evidence.pose_hessian.cholesky().filter(|_| evidence.weight > 0.0) else { return };
        let absorbed = factor.solve(&evidence.coupling);
        // A robust loss is flatter than its weights make it seem.
        let flattening = (evidence.curvature / evidence.weight).max(0.1);
        let information = (evidence.hessian - absorbed.tr_mul(&evidence.coupling)) * flattening;
        let gradient = evidence.gradient - absorbed.tr_mul(&evidence.pose_gradient);
        let kept = 1.0 - 1.0 / (1.0 + LATEST_SHARE * self.keyframes).min(MEMORY);
        self.findings = self.findings * kept + information * self.estimate - gradient;
        self.information = self.information * kept + information;
        let prior = Matrix::from_diagonal(&Vector::from(PRIOR.map(|deviation| deviation.powi(-2))));
        let Some(factor) = (self.information + prior).cholesky() else { return };
        self.estimate = factor
            .solve(&self.findings)
            .zip_map(&Vector::from(LARGEST), |amount, largest| amount.clamp(-largest, largest));
    }
}
