//! What a joint optimiser works on.

use crate::geometry::Point;
use crate::solver::Edge;

/// Scans that are optimised together, and the odometry between them.
#[derive(Clone, Copy)]
pub(super) struct ScanBatch<'a, const D: usize, const N: usize> {
    pub scans: &'a [&'a [Point]],
    pub odometry: &'a [Edge<D, N>],
    /// The sensor's usual range, in metres.
    pub range: f64,
}

impl<const D: usize, const N: usize> ScanBatch<'_, D, N> {
    /// Longer beams are left out. Metres.
    pub fn reach(&self) -> f64 {
        4.0 * self.range
    }
}
