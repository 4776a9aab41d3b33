//! What point-to-plane matches really say about a pose.
//!
//! Noisy normals make a corridor look as if it fixed the position along it. That false information is the
//! sum of the normals' variances, in every direction, so it is taken off each eigenvalue.

use crate::geometry::{Eigen, Matrix, Vector, diagonal, plane_row};

/// Of the normals' variance, the share that points in any one direction along the surface.
const FALSE_SHARE: f64 = 0.5;

/// The normal equations of point-to-plane matches, for a twist in the frame of the points.
#[derive(Clone, Copy, Debug)]
pub struct PlaneInformation<const D: usize, const N: usize> {
    pub hessian: Matrix<N>,
    pub gradient: Vector<N>,
    weight: f64,
    wobble: f64,
    /// Weighted sum of squared ranges.
    extent: f64,
}

impl<const D: usize, const N: usize> Default for PlaneInformation<D, N> {
    fn default() -> Self {
        Self { hessian: Matrix::zeros(), gradient: Vector::zeros(), weight: 0.0, wobble: 0.0, extent: 0.0 }
    }
}

impl<const D: usize, const N: usize> PlaneInformation<D, N> {
    /// `wobble` is the variance of the normal's direction.
    #[inline]
    pub fn add(&mut self, point: &Vector<D>, normal: &Vector<D>, wobble: f64, residual: f64, weight: f64) {
        let row = plane_row::<D, N>(point, normal);
        let weighted = row * weight;
        self.hessian += weighted * row.transpose();
        self.gradient += weighted * residual;
        self.weight += weight;
        self.wobble += weight * wobble;
        self.extent += weight * point.norm_squared();
    }

    /// The Hessian and gradient without the false information. The gradient shrinks with the Hessian, so
    /// the optimum stays where it is.
    pub fn believable(&self) -> (Matrix<N>, Vector<N>) {
        if self.weight <= 0.0 {
            return (Matrix::zeros(), Vector::zeros());
        }
        let lever = (self.extent / self.weight).sqrt().max(0.1);
        let [scale, unscale] = [lever, 1.0 / lever].map(|rotation| diagonal::<D, N>([1.0, rotation]));
        let eigen = Eigen::of(&(unscale * self.hessian * unscale));
        let share = |value: f64| (1.0 - FALSE_SHARE * self.wobble / value.max(1e-12)).max(0.0);
        let hessian = scale * eigen.rebuilt(|value| value * share(value)) * scale;
        (hessian, scale * eigen.rebuilt(share) * unscale * self.gradient)
    }
}
