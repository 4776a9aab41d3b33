//! The vectors of a joint system.

use crate::geometry::Vector;

/// A number for each unknown.
#[derive(Clone, Debug)]
pub struct JointValues<const N: usize> {
    pub poses: Vec<Vector<N>>,
    pub grid: Vec<f32>,
}

impl<const N: usize> JointValues<N> {
    pub(super) fn dot(&self, other: &Self) -> f64 {
        let ((lanes, rest), (other_lanes, other_rest)) =
            (self.grid.as_chunks::<4>(), other.grid.as_chunks::<4>());
        let mut sums = [0.0; 4];
        for (a, b) in lanes.iter().zip(other_lanes) {
            (0..4).for_each(|lane| sums[lane] += f64::from(a[lane] * b[lane]));
        }
        let rest = rest.iter().zip(other_rest).map(|(a, b)| f64::from(a * b));
        self.poses.iter().zip(&other.poses).map(|(a, b)| a.dot(b)).chain(sums).chain(rest).sum()
    }

    /// `self = keep · self + scale · other`.
    pub(super) fn mix(&mut self, keep: f64, scale: f64, other: &Self) {
        self.poses.iter_mut().zip(&other.poses).for_each(|(own, other)| *own = *own * keep + other * scale);
        let (keep, scale) = (keep as f32, scale as f32);
        self.grid.iter_mut().zip(&other.grid).for_each(|(own, other)| *own = *own * keep + other * scale);
    }
}
