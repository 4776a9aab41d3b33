//! Point clusters: the sums that stand for any number of points in a plane or line fit.

use std::ops::AddAssign;

use super::{Matrix, Pose, Vector};

/// The count, sum and sum of outer products of a set of points.
#[derive(Clone, Copy, Debug)]
pub struct Moments<const D: usize> {
    pub count: f64,
    pub sum: Vector<D>,
    pub outer: Matrix<D>,
}

impl<const D: usize> Default for Moments<D> {
    fn default() -> Self {
        Self { count: 0.0, sum: Vector::zeros(), outer: Matrix::zeros() }
    }
}

impl<const D: usize> Moments<D> {
    #[inline]
    pub fn push(&mut self, point: &Vector<D>) {
        self.count += 1.0;
        self.sum += point;
        self.outer += point * point.transpose();
    }

    pub fn mean(&self) -> Vector<D> {
        self.sum / self.count
    }

    /// The sum of outer products about the mean: the covariance times the count.
    pub fn scatter(&self) -> Matrix<D> {
        self.outer - self.sum * self.sum.transpose() / self.count
    }

    /// The moments that the points would have after `pose` moved them.
    #[inline(always)]
    pub fn moved(&self, pose: &Pose<D>) -> Self {
        let (turned, shift) = (pose.rotation * self.sum, pose.translation);
        let (sum, half) = (turned + shift * self.count, pose.rotation * self.outer);
        // The result is symmetric, so one triangle is enough.
        let mut outer = Matrix::zeros();
        for column in 0..D {
            for row in 0..=column {
                let shifted = turned[row] * shift[column] + shift[row] * sum[column];
                let value =
                    (0..D).fold(shifted, |value, at| value + half[(row, at)] * pose.rotation[(column, at)]);
                (outer[(row, column)], outer[(column, row)]) = (value, value);
            }
        }
        Self { count: self.count, sum, outer }
    }

    /// The same points, each counted `weight` times.
    pub fn weighted(&self, weight: f64) -> Self {
        Self { count: self.count * weight, sum: self.sum * weight, outer: self.outer * weight }
    }
}

impl<const D: usize> AddAssign for Moments<D> {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.count += other.count;
        self.sum += other.sum;
        self.outer += other.outer;
    }
}

impl<const D: usize> FromIterator<Vector<D>> for Moments<D> {
    fn from_iter<I: IntoIterator<Item = Vector<D>>>(points: I) -> Self {
        let mut moments = Self::default();
        points.into_iter().for_each(|point| moments.push(&point));
        moments
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn moving_the_sums_equals_moving_the_points<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(5);
        let pose = Pose::<D>::exp(&random_vector::<N>(&mut random, 1.0));
        let points: Vec<Vector<D>> = (0..20).map(|_| random_vector(&mut random, 3.0)).collect();
        let moved = points.iter().copied().collect::<Moments<D>>().moved(&pose);
        let direct: Moments<D> = points.iter().map(|point| pose.apply(point)).collect();
        assert!((moved.outer - direct.outer).norm() + (moved.sum - direct.sum).norm() < 1e-9);
    }

    in_both_dimensions!(moving_the_sums_equals_moving_the_points);
}
