//! Lengths that follow from how far a sensor sees, so that nobody has to set them.

use super::Vector;

/// The largest voxel in 2D, in metres.
const COARSEST_PLANAR: f64 = 0.2;

/// In metres.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    /// Nine in ten points are nearer than this.
    pub reach: f64,
    /// The finest detail worth matching.
    pub voxel: f64,
    /// Standard deviation of a point from its surface.
    pub noise: f64,
    /// The distance between keyframes.
    pub stride: f64,
}

impl Scale {
    pub fn new<const D: usize>(reach: f64) -> Self {
        let reach = reach.max(3.0);
        if D == 2 {
            let voxel = (reach / 200.0).clamp(0.05, COARSEST_PLANAR);
            Self { reach, voxel, noise: 0.3 * voxel, stride: (reach / 25.0).clamp(0.35, 1.0) }
        } else {
            let voxel = (reach / 80.0).clamp(0.1, 0.6);
            Self { reach, voxel, noise: 0.1 * voxel, stride: (reach / 25.0).clamp(0.5, 2.0) }
        }
    }

    /// The same with a voxel of at least so many metres, up to a limit.
    pub fn no_finer_than(self, voxel: f64) -> Self {
        let factor = (voxel.min(COARSEST_PLANAR) / self.voxel).max(1.0);
        Self { voxel: factor * self.voxel, noise: factor * self.noise, ..self }
    }

    /// The reach of points given in their sensor's frame; `None` if there are none.
    pub fn reach_of<const D: usize>(points: impl Iterator<Item = Vector<D>>) -> Option<f64> {
        let mut squares: Vec<f64> = points.map(|point| point.norm_squared()).collect();
        let rank = squares.len().checked_sub(1)? * 9 / 10;
        Some(squares.select_nth_unstable_by(rank, f64::total_cmp).1.sqrt())
    }
}
