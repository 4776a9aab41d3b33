//! Derivatives of poses. A twist is translation first, then rotation, in the pose's own frame.

use super::pose::hat;
use super::{Matrix, Pose, Vector};

/// The derivative of `normal · (pose · point)` by the pose's step, with both vectors in the pose's frame.
#[inline]
pub fn plane_row<const D: usize, const N: usize>(point: &Vector<D>, normal: &Vector<D>) -> Vector<N> {
    let mut row = Vector::<N>::zeros();
    row.fixed_rows_mut::<D>(0).copy_from(normal);
    row[N - 1] = point[0] * normal[1] - point[1] * normal[0];
    if D == 3 {
        row[3] = point[1] * normal[2] - point[2] * normal[1];
        row[4] = point[2] * normal[0] - point[0] * normal[2];
    }
    row
}

/// Takes a twist in frame `b` to frame `a`, given `a_from_b`.
pub fn adjoint<const D: usize, const N: usize>(pose: &Pose<D>) -> Matrix<N> {
    let mut out = Matrix::<N>::identity();
    out.fixed_view_mut::<D, D>(0, 0).copy_from(&pose.rotation);
    if D == 2 {
        (out[(0, 2)], out[(1, 2)]) = (pose.translation[1], -pose.translation[0]);
    } else {
        out.fixed_view_mut::<D, D>(0, D).copy_from(&(hat::<D>(pose.translation.as_slice()) * pose.rotation));
        out.fixed_view_mut::<D, D>(D, D).copy_from(&pose.rotation);
    }
    out
}

/// The derivative of `log(exp(twist) · exp(step))` by `step`, from its Bernoulli series.
pub fn inverse_right_jacobian<const D: usize, const N: usize>(twist: &Vector<N>) -> Matrix<N> {
    let turn = hat::<D>(&twist.as_slice()[D..]);
    let mut bracket = Matrix::<N>::zeros();
    bracket.fixed_view_mut::<D, D>(0, 0).copy_from(&turn);
    if D == 2 {
        (bracket[(0, 2)], bracket[(1, 2)]) = (twist[1], -twist[0]);
    } else {
        bracket.fixed_view_mut::<D, D>(0, D).copy_from(&hat::<D>(&twist.as_slice()[..D]));
        bracket.fixed_view_mut::<D, D>(D, D).copy_from(&turn);
    }
    let square = bracket * bracket;
    let mut out = Matrix::identity() + bracket * 0.5 + square / 12.0;
    if turn.norm_squared() > 1e-3 {
        let fourth = square * square;
        out += fourth * square / 30240.0 - fourth / 720.0;
    }
    out
}

/// Where entry `index` of an `N`-twist sits in a 3D twist.
fn spatial_index<const N: usize>(index: usize) -> usize {
    if index == N - 1 { 5 } else { index }
}

/// An information matrix over (x, y, z, roll, pitch, yaw); rows that 2D lacks are zero.
pub fn embed_information<const N: usize>(information: &Matrix<N>) -> Matrix<6> {
    let mut out = Matrix::<6>::zeros();
    for (row, column) in (0..N).flat_map(|row| (0..N).map(move |column| (row, column))) {
        out[(spatial_index::<N>(row), spatial_index::<N>(column))] = information[(row, column)];
    }
    out
}

/// Undoes `embed_information`.
pub fn project_information<const N: usize>(information: &Matrix<6>) -> Matrix<N> {
    Matrix::from_fn(|row, column| information[(spatial_index::<N>(row), spatial_index::<N>(column))])
}

/// A covariance or an information matrix with one value for all translations and one for all rotations.
pub fn diagonal<const D: usize, const N: usize>([translation, rotation]: [f64; 2]) -> Matrix<N> {
    Matrix::from_diagonal(&Vector::from_fn(|axis, _| if axis < D { translation } else { rotation }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn derivatives_match_finite_differences<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(3);
        let twist = random_vector::<N>(&mut random, 0.5);
        let pose = Pose::<D>::exp(&twist);
        let (point, normal) = (random_vector::<D>(&mut random, 4.0), random_vector::<D>(&mut random, 1.0));
        for axis in 0..N {
            let step = Vector::<N>::from_fn(|row, _| if row == axis { 1e-7 } else { 0.0 });
            let moved = Pose::<D>::exp(&step);
            let along = normal.dot(&(moved.apply(&point) - point));
            assert!((along - plane_row::<D, N>(&point, &normal).dot(&step)).abs() < 1e-12);
            let carried = (pose * moved * pose.inverse()).log::<N>();
            assert!((carried - adjoint::<D, N>(&pose) * step).norm() < 1e-12);
            let change = (pose * moved).log::<N>() - twist;
            assert!((change - inverse_right_jacobian::<D, N>(&twist) * step).norm() < 1e-12);
        }
    }

    in_both_dimensions!(derivatives_match_finite_differences);
}
