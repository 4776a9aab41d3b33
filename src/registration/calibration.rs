//! Learns an error common to the elevation of all of a 3D sensor's beams.
//!
//! A few tenths of a degree turn flat ground into a cone that travels with the sensor, and scan matching
//! then climbs or dives steadily. The cone shows in the residuals between scans taken from different places.

use crate::geometry::{Matrix, Vector};

/// No sensor is sold with a larger error, in radians.
const LARGEST: f64 = 0.01;
/// The standard deviation, in radians, of the offset before anything is seen.
const PRIOR: f64 = 2e-3;
/// The share of its evidence that the estimate keeps from one keyframe to the next.
const MEMORY: f64 = 0.98;

/// The poses of the map's keyframes have absorbed most of the cone, so a scan shows only a part of it.
const GAIN: f64 = 3.0;

/// How a point in the sensor's frame moves per radian of elevation. A planar scan has none.
#[inline]
pub(super) fn lift<const D: usize>(point: &Vector<D>) -> Vector<D> {
    if D == 2 {
        return Vector::zeros();
    }
    let level = (point[0] * point[0] + point[1] * point[1]).sqrt().max(1e-3);
    let mut lift = point * (-point[D - 1] / level);
    lift[D - 1] = level;
    lift
}

/// The normal equations of one scan's matches in the offset, and their coupling to its pose.
pub(super) struct Evidence<const N: usize> {
    pose_hessian: Matrix<N>,
    pose_gradient: Vector<N>,
    coupling: Vector<N>,
    hessian: f64,
    gradient: f64,
}

impl<const N: usize> Evidence<N> {
    pub fn new() -> Self {
        Self {
            pose_hessian: Matrix::identity(),
            pose_gradient: Vector::zeros(),
            coupling: Vector::zeros(),
            hessian: 0.0,
            gradient: 0.0,
        }
    }

    /// A residual, with its derivatives by the pose and by the offset.
    pub fn add(&mut self, residual: f64, by_pose: &Vector<N>, by_offset: f64, weight: f64) {
        self.pose_hessian += by_pose * by_pose.transpose() * weight;
        self.pose_gradient += by_pose * (weight * residual);
        self.coupling += by_pose * (weight * by_offset);
        self.hessian += weight * by_offset * by_offset;
        self.gradient += weight * by_offset * residual;
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Elevation {
    /// Radians that are added to every beam.
    pub offset: f64,
    information: f64,
}

impl Elevation {
    pub fn learn<const N: usize>(&mut self, evidence: &Evidence<N>) {
        let Some(factor) = evidence.pose_hessian.cholesky() else { return };
        let absorbed = factor.solve(&evidence.coupling);
        self.information = MEMORY * self.information + evidence.hessian - absorbed.dot(&evidence.coupling);
        let gradient = evidence.gradient - absorbed.dot(&evidence.pose_gradient);
        self.offset =
            (self.offset - GAIN * gradient / (self.information + PRIOR.powi(-2))).clamp(-LARGEST, LARGEST);
    }
}
