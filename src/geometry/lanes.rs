//! Points side by side, in single precision, so that one instruction works on several. No operation here is fused or
//! approximate, so results are the same on every processor.

use std::array::from_fn;

use super::{Matrix, Pose, Vector};

/// One number of each point, or a mask that picks some of them.
pub type Lanes = wide::f32x8;
pub const LANES: usize = 8;
/// One vector of each point.
pub type Wide<const K: usize> = [Lanes; K];

#[inline(always)]
pub fn splat(value: f64) -> Lanes {
    Lanes::splat(value as f32)
}

#[inline(always)]
pub fn total(lanes: Lanes) -> f64 {
    lanes.to_array().into_iter().map(f64::from).sum()
}

/// Writes one point's vector.
#[inline(always)]
pub fn set<const K: usize>(wide: &mut Wide<K>, lane: usize, vector: [f32; K]) {
    (0..K).for_each(|axis| wide[axis].as_mut_array()[lane] = vector[axis]);
}

#[inline(always)]
pub fn dot<const K: usize>(a: &Wide<K>, b: &Wide<K>) -> Lanes {
    (1..K).fold(a[0] * b[0], |sum, axis| sum + a[axis] * b[axis])
}

#[inline(always)]
pub fn minus<const K: usize>(a: &Wide<K>, b: &Wide<K>) -> Wide<K> {
    from_fn(|axis| a[axis] - b[axis])
}

/// Like [`super::plane_row`].
#[inline(always)]
pub fn plane_row<const D: usize, const N: usize>(point: &Wide<D>, normal: &Wide<D>) -> Wide<N> {
    from_fn(|row| {
        if row < D {
            return normal[row];
        }
        let (a, b) = if D == 2 { (0, 1) } else { ((row + 1) % 3, (row + 2) % 3) };
        point[a] * normal[b] - point[b] * normal[a]
    })
}

/// One pose for all points.
pub struct WidePose<const D: usize> {
    rows: [Wide<D>; D],
    translation: Wide<D>,
}

impl<const D: usize> WidePose<D> {
    pub fn of(pose: &Pose<D>) -> Self {
        Self {
            rows: from_fn(|row| from_fn(|column| splat(pose.rotation[(row, column)]))),
            translation: from_fn(|axis| splat(pose.translation[axis])),
        }
    }

    #[inline(always)]
    pub fn turn(&self, vector: &Wide<D>) -> Wide<D> {
        from_fn(|row| dot(&self.rows[row], vector))
    }

    #[inline(always)]
    pub fn apply(&self, point: &Wide<D>) -> Wide<D> {
        from_fn(|row| dot(&self.rows[row], point) + self.translation[row])
    }
}

/// The sums of normal equations, lane by lane.
pub struct Equations<const N: usize> {
    /// By column. Only the rows down to the diagonal are kept.
    hessian: [Wide<N>; N],
    gradient: Wide<N>,
}

impl<const N: usize> Default for Equations<N> {
    fn default() -> Self {
        Self { hessian: [[Lanes::ZERO; N]; N], gradient: [Lanes::ZERO; N] }
    }
}

impl<const N: usize> Equations<N> {
    /// Adds a symmetric matrix, column by column, and a gradient.
    #[inline(always)]
    pub fn add(&mut self, column: impl Fn(usize) -> Wide<N>, gradient: &Wide<N>) {
        // Spelt out, so that the compiler drops the rows that are not kept.
        macro_rules! columns {
            ($($index:literal)*) => {$(
                if $index < N {
                    let sums = self.hessian[$index % N].iter_mut().zip(column($index % N));
                    sums.take($index + 1).for_each(|(sum, value)| *sum += value);
                }
            )*};
        }
        const { assert!(N <= 6) };
        columns!(0 1 2 3 4 5);
        (0..N).for_each(|row| self.gradient[row] += gradient[row]);
    }

    pub fn totals(&self) -> (Matrix<N>, Vector<N>) {
        (
            Matrix::from_fn(|row, column| total(self.hessian[row.max(column)][row.min(column)])),
            Vector::from_fn(|row, _| total(self.gradient[row])),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{self, in_both_dimensions, random_vector};

    fn equations_agree_with_those_of_single_points<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(2);
        let pose = Pose::<D>::exp(&random_vector::<N>(&mut random, 1.0));
        let ([mut points, mut normals], mut expected) = ([[Lanes::ZERO; D]; 2], Matrix::<N>::zeros());
        for lane in 0..LANES {
            let [point, normal] = [(); 2].map(|()| random_vector::<D>(&mut random, 2.0));
            set(&mut points, lane, point.cast().into());
            set(&mut normals, lane, normal.cast().into());
            let row = geometry::plane_row::<D, N>(&pose.apply(&point), &(pose.rotation * normal));
            expected += row * row.transpose();
        }
        let (pose, mut equations) = (WidePose::of(&pose), Equations::<N>::default());
        let row = plane_row::<D, N>(&pose.apply(&points), &pose.turn(&normals));
        equations.add(|column| row.map(|value| value * row[column]), &row.map(|value| value * row[0]));
        let (hessian, gradient) = equations.totals();
        assert!((hessian - expected).amax() < 1e-3 && (gradient - expected.column(0)).amax() < 1e-3);
    }

    in_both_dimensions!(equations_agree_with_those_of_single_points);
}
