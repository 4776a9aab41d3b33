//! Rigid transforms of the plane and of space.

use std::ops::Mul;

use nalgebra::{Quaternion, Rotation3, UnitQuaternion};
use serde::{Deserialize, Serialize};

use super::{Matrix, Vector};

/// A rigid transform. One named `a_from_b` takes points in frame `b` to frame `a`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pose<const D: usize> {
    /// An orthonormal matrix.
    pub rotation: Matrix<D>,
    /// Metres.
    pub translation: Vector<D>,
}

impl<const D: usize> Default for Pose<D> {
    fn default() -> Self {
        Self::identity()
    }
}

impl<const D: usize> Pose<D> {
    /// The transform that moves nothing.
    pub fn identity() -> Self {
        Self { rotation: Matrix::identity(), translation: Vector::zeros() }
    }

    /// A shift with no turn.
    #[doc(hidden)]
    pub fn from_translation(translation: Vector<D>) -> Self {
        Self { translation, ..Self::identity() }
    }

    /// A turn of `yaw` radians about z, then a shift by (`x`, `y`) metres.
    pub fn planar(x: f64, y: f64, yaw: f64) -> Self {
        let (sin, cos) = yaw.sin_cos();
        let mut pose = Self::identity();
        (pose.rotation[(0, 0)], pose.rotation[(0, 1)]) = (cos, -sin);
        (pose.rotation[(1, 0)], pose.rotation[(1, 1)]) = (sin, cos);
        (pose.translation[0], pose.translation[1]) = (x, y);
        pose
    }

    /// `b_from_a`, given `a_from_b`.
    pub fn inverse(&self) -> Self {
        let rotation = self.rotation.transpose();
        Self { rotation, translation: -(rotation * self.translation) }
    }

    /// `b_from_c`, given `a_from_b` and `a_from_c`.
    pub fn between(&self, other: &Self) -> Self {
        self.inverse() * *other
    }

    /// Moves a point.
    #[inline]
    pub fn apply(&self, point: &Vector<D>) -> Vector<D> {
        self.rotation * point + self.translation
    }

    /// The heading of the x axis, in radians.
    pub fn yaw(&self) -> f64 {
        self.rotation[(1, 0)].atan2(self.rotation[(0, 0)])
    }

    /// The size of the rotation, in `0..=π` radians.
    pub fn angle(&self) -> f64 {
        let sin = (self.rotation - self.rotation.transpose()).norm() / 8f64.sqrt();
        sin.atan2((self.rotation.trace() - (D - 2) as f64) / 2.0)
    }

    /// Whether no entry is NaN or infinite.
    pub fn is_finite(&self) -> bool {
        self.rotation.iter().chain(&self.translation).all(|value| value.is_finite())
    }

    /// The same pose in another dimension. Going down keeps x, y and yaw.
    pub fn convert<const E: usize>(&self) -> Pose<E> {
        if D != E {
            return Pose::planar(self.translation[0], self.translation[1], self.yaw());
        }
        Pose {
            rotation: Matrix::from_column_slice(self.rotation.as_slice()),
            translation: Vector::from_column_slice(self.translation.as_slice()),
        }
    }

    /// The exponential map.
    #[doc(hidden)]
    pub fn exp<const N: usize>(twist: &Vector<N>) -> Self {
        let turn = hat::<D>(&twist.as_slice()[D..]);
        let square = turn * turn;
        let angle2 = -square.trace() / 2.0;
        let (a, b, c) = if angle2 < 1e-6 {
            (1.0 - angle2 / 6.0, 0.5 - angle2 / 24.0, 1.0 / 6.0 - angle2 / 120.0)
        } else {
            let angle = angle2.sqrt();
            let (sin, cos) = angle.sin_cos();
            (sin / angle, (1.0 - cos) / angle2, (angle - sin) / (angle2 * angle))
        };
        Self {
            rotation: Matrix::identity() + turn * a + square * b,
            translation: (Matrix::identity() + turn * b + square * c) * twist.fixed_rows::<D>(0),
        }
    }

    /// The logarithm map.
    #[doc(hidden)]
    pub fn log<const N: usize>(&self) -> Vector<N> {
        let mut twist = Vector::<N>::zeros();
        if D == 2 {
            twist[2] = self.yaw();
        } else {
            let axis = self.convert::<3>().unit_quaternion().scaled_axis();
            twist.as_mut_slice()[D..].copy_from_slice(axis.as_slice());
        }
        let turn = hat::<D>(&twist.as_slice()[D..]);
        let square = turn * turn;
        let angle2 = -square.trace() / 2.0;
        let half = angle2.sqrt() / 2.0;
        let c = if angle2 < 1e-6 { 1.0 / 12.0 } else { (1.0 - half / half.tan()) / angle2 };
        let shift = (Matrix::identity() - turn * 0.5 + square * c) * self.translation;
        twist.fixed_rows_mut::<D>(0).copy_from(&shift);
        twist
    }

    /// Applies a step in the pose's own frame. All Jacobians in this crate are for this step.
    #[doc(hidden)]
    pub fn retract<const N: usize>(&self, step: &Vector<N>) -> Self {
        (*self * Self::exp(step)).renormalised()
    }

    /// Removes the rounding that long chains of products would otherwise amplify.
    #[doc(hidden)]
    pub fn renormalised(&self) -> Self {
        let rotation =
            self.rotation * 1.5 - self.rotation * (self.rotation.transpose() * self.rotation) * 0.5;
        Self { rotation, translation: self.translation }
    }

    /// The pose a `share` of the way from this one to `other`, at constant velocity.
    pub fn interpolate(&self, other: &Self, share: f64) -> Self {
        let step = self.between(other).convert::<3>().log::<6>() * share;
        *self * Pose::<3>::exp(&step).convert()
    }

    /// The rotation closest to `matrix`, with no translation.
    #[doc(hidden)]
    pub fn nearest_rotation(matrix: &Matrix<D>) -> Self {
        if D == 2 {
            let yaw = (matrix[(1, 0)] - matrix[(0, 1)]).atan2(matrix.trace());
            return Self::planar(0.0, 0.0, yaw);
        }
        let svd = Matrix::<3>::from_column_slice(matrix.as_slice()).try_svd(true, true, 1e-15, 200);
        let Some((Some(mut u), Some(v_t))) = svd.map(|svd| (svd.u, svd.v_t)) else { return Self::identity() };
        if (u * v_t).determinant() < 0.0 {
            u.column_mut(2).neg_mut();
        }
        Pose { rotation: u * v_t, translation: Vector::zeros() }.convert()
    }

    /// The transform that best takes the first point of each pair onto the second.
    #[doc(hidden)]
    pub fn fit(pairs: &[(Vector<D>, Vector<D>)]) -> Self {
        let count = pairs.len().max(1) as f64;
        let from = pairs.iter().map(|pair| pair.0).sum::<Vector<D>>() / count;
        let to = pairs.iter().map(|pair| pair.1).sum::<Vector<D>>() / count;
        let covariance = pairs.iter().map(|(a, b)| (b - to) * (a - from).transpose()).sum();
        let rotation = Self::nearest_rotation(&covariance).rotation;
        Self { rotation, translation: to - rotation * from }
    }
}

impl Pose<3> {
    /// From a translation and a quaternion (x, y, z, w), which is normalised.
    /// `None` if a number is not finite or the quaternion is zero.
    pub fn from_quaternion(translation: [f64; 3], [x, y, z, w]: [f64; 4]) -> Option<Self> {
        let quaternion = Quaternion::new(w, x, y, z);
        let unit = UnitQuaternion::try_new(quaternion, 1e-6).filter(|_| quaternion.norm().is_finite())?;
        let pose = Self { rotation: unit.to_rotation_matrix().into_inner(), translation: translation.into() };
        pose.is_finite().then_some(pose)
    }

    /// From x, y, yaw or from x, y, z, roll, pitch, yaw, with the angles in degrees.
    #[doc(hidden)]
    pub fn of_degrees(numbers: &[f64]) -> Option<Self> {
        match *numbers {
            [x, y, yaw] => Some(Self::planar(x, y, yaw.to_radians())),
            [x, y, z, roll, pitch, yaw] => {
                let turn =
                    Rotation3::from_euler_angles(roll.to_radians(), pitch.to_radians(), yaw.to_radians());
                Some(Self { rotation: turn.into_inner(), translation: [x, y, z].into() })
            }
            _ => None,
        }
    }

    /// The rotation as (x, y, z, w), with w ≥ 0.
    pub fn quaternion(&self) -> [f64; 4] {
        let coordinates = self.unit_quaternion().coords;
        (coordinates * 1f64.copysign(coordinates.w)).into()
    }

    /// The smallest rotation that takes the direction `up` to +z.
    #[doc(hidden)]
    pub fn levelling(up: &Vector<3>) -> Self {
        let flip = || Rotation3::from_axis_angle(&Vector::<3>::x_axis(), std::f64::consts::PI);
        let rotation = Rotation3::rotation_between(up, &Vector::<3>::z()).unwrap_or_else(flip);
        Self { rotation: rotation.into_inner(), translation: Vector::zeros() }
    }

    fn unit_quaternion(&self) -> UnitQuaternion<f64> {
        UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(self.rotation))
    }
}

impl<const D: usize> Mul for Pose<D> {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self { rotation: self.rotation * other.rotation, translation: self.apply(&other.translation) }
    }
}

/// The matrix `W` for which `W p` is the velocity of point `p` under the rotation rate `turn`.
pub(super) fn hat<const D: usize>(turn: &[f64]) -> Matrix<D> {
    match *turn {
        [z] => Matrix::from_row_slice(&[0.0, -z, z, 0.0]),
        [x, y, z] => Matrix::from_row_slice(&[0.0, -z, y, z, 0.0, -x, -y, x, 0.0]),
        _ => unreachable!("poses are 2D or 3D"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn log_undoes_exp<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(1);
        for size in [0.0, 1e-9, 1e-4, 0.3, 1.7] {
            let twist = random_vector::<N>(&mut random, size);
            let pose = Pose::<D>::exp(&twist);
            assert!((pose.log::<N>() - twist).norm() < 1e-9);
            assert!((pose.angle() - twist.rows(D, N - D).norm()).abs() < 1e-9);
            assert!((pose * pose.inverse()).log::<N>().norm() < 1e-12);
        }
    }

    fn fit_recovers_a_transform<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(2);
        let pose = Pose::<D>::exp(&random_vector::<N>(&mut random, 1.5));
        let pairs: Vec<_> =
            (0..D).map(|_| random_vector(&mut random, 5.0)).map(|p| (p, pose.apply(&p))).collect();
        assert!(Pose::fit(&pairs).between(&pose).log::<N>().norm() < 1e-9);
    }

    in_both_dimensions!(log_undoes_exp, fit_recovers_a_transform);

    #[test]
    fn unusable_quaternions_are_refused() {
        for quaternion in [[0.0; 4], [f64::NAN, 0.0, 0.0, 1.0], [1e300, 1e300, 0.0, 0.0]] {
            assert_eq!(Pose::from_quaternion([0.0; 3], quaternion), None);
        }
        let half_turn = Pose::from_quaternion([0.0; 3], [0.0, 0.0, 2.0, 0.0]).unwrap();
        assert!((half_turn.yaw().abs() - std::f64::consts::PI).abs() < 1e-12);
    }
}
