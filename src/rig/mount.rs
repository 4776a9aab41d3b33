//! Corrects where a sensor sits against the robot's first.
//!
//! If its mount is off, the pose is pulled one way at each of its scans, and back at the next of another sensor. An error of
//! the prediction pulls both alike, and cancels.

use crate::geometry::{Matrix, Pose, Vector, diagonal};
use crate::registration::Innovation;

/// The deviations of a stated mount, in metres and radians.
const STATED: [f64; 2] = [0.05, 0.05];
/// The share of the evidence that each scan keeps. The local map was made with the mount as it was, so that must fade.
const KEPT: f64 = 0.98;

#[derive(Clone, Copy, Default)]
pub(super) struct Mount {
    /// From the stated mount to the true one, in the first sensor's frame.
    pub correction: Pose<3>,
    information: Matrix<6>,
}

impl Mount {
    /// `sign` is 1 for a scan of this sensor after another's, and -1 for the reverse.
    pub fn learn(&mut self, Innovation { correction, prior, scan, .. }: &Innovation, sign: f64) {
        let stated = diagonal::<3, 6>(STATED.map(|deviation| deviation.powi(-2)));
        let Some(both) = (prior + scan + Matrix::identity()).cholesky() else { return };
        self.information = self.information * KEPT + prior * both.solve(scan);
        let pull: Vector<6> = prior * correction.log::<6>() * sign;
        let information = (self.information + self.information.transpose()) / 2.0 + stated;
        if let Some(factor) = information.cholesky() {
            self.correction = (Pose::exp(&factor.solve(&pull)) * self.correction).renormalised();
        }
    }
}
