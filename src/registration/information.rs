//! What point-to-plane matches really say about a pose.
//!
//! Noisy normals make a corridor look as if it fixed the position along it. That false information is the
//! sum of the normals' variances, in every direction, so it is taken off each eigenvalue.

use crate::geometry::lanes::{Equations, Lanes, Wide, dot, plane_row, total};
use crate::geometry::{Eigen, Matrix, Vector, diagonal};

/// Of the normals' variance, the share that points in any one direction along the surface.
const FALSE_SHARE: f64 = 0.5;

/// The normal equations of point-to-plane matches, for a twist in the frame of the points.
#[derive(Default)]
pub(super) struct PlaneInformation<const D: usize, const N: usize> {
    equations: Equations<N>,
    weight: Lanes,
    wobble: Lanes,
    /// Weighted sum of squared ranges.
    extent: Lanes,
}

impl<const D: usize, const N: usize> PlaneInformation<D, N> {
    /// `wobble` is the variance of the normal's direction.
    #[inline(always)]
    pub fn add(&mut self, point: &Wide<D>, normal: &Wide<D>, wobble: Lanes, residual: Lanes, weight: Lanes) {
        let row = plane_row::<D, N>(point, normal);
        let weighted = |factor: Lanes| std::array::from_fn(|at| row[at] * factor);
        self.equations.add(|column| weighted(weight * row[column]), &weighted(weight * residual));
        self.weight += weight;
        self.wobble += weight * wobble;
        self.extent += weight * dot(point, point);
    }

    /// The Hessian and gradient without the false information. The gradient shrinks with the Hessian, so
    /// the optimum stays where it is.
    pub fn debiased(&self) -> (Matrix<N>, Vector<N>) {
        let ([weight, wobble, extent], (hessian, gradient)) =
            ([self.weight, self.wobble, self.extent].map(total), self.equations.totals());
        if weight <= 0.0 {
            return (Matrix::zeros(), Vector::zeros());
        }
        let lever = (extent / weight).sqrt().max(0.1);
        let [scale, unscale] = [lever, 1.0 / lever].map(|rotation| diagonal::<D, N>([1.0, rotation]));
        let eigen = Eigen::of(&(unscale * hessian * unscale));
        // Single precision leaves a millionth of the weight in doubt.
        let doubt = FALSE_SHARE * wobble + 1e-6 * weight;
        let share = |value: f64| (1.0 - doubt / value.max(1e-12)).max(0.0);
        let hessian = scale * eigen.rebuilt(|value| value * share(value)) * scale;
        (hessian, scale * eigen.rebuilt(share) * unscale * gradient)
    }
}
