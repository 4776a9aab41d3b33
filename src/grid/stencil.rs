//! Bilinear and trilinear interpolation.

use super::{Index, offset, position_of};
use crate::geometry::{Vector, voxel_of};

/// The cell around a position. Bit `axis` of a corner's number says whether it is the upper one on that axis.
#[derive(Clone, Copy, Debug)]
pub struct Stencil<const D: usize> {
    /// The lowest corner.
    pub base: Index<D>,
    /// The position within the cell, in `0..1` on each axis.
    pub fraction: Vector<D>,
}

impl<const D: usize> Stencil<D> {
    /// `position` is in cells.
    #[inline]
    pub fn at(position: &Vector<D>) -> Self {
        let base = voxel_of(position, 1.0);
        Self { base, fraction: position - position_of(base) }
    }

    #[inline]
    pub fn corner(&self, corner: usize) -> Index<D> {
        offset(self.base, std::array::from_fn(|axis| (corner >> axis & 1) as i32))
    }

    /// Each corner's share, which is also the derivative of the value by that corner's value.
    #[inline]
    pub fn weights(&self) -> [f64; 8] {
        let mut weights = [0.0; 8];
        weights[0] = 1.0;
        for axis in 0..D {
            for corner in 0..1 << axis {
                weights[corner | 1 << axis] = weights[corner] * self.fraction[axis];
                weights[corner] *= 1.0 - self.fraction[axis];
            }
        }
        weights
    }

    /// The interpolated value, and its gradient per cell.
    #[inline]
    pub fn interpolate(&self, mut values: [f64; 8]) -> (f64, Vector<D>) {
        let mut slopes = [[0.0; 4]; D];
        for axis in (0..D).rev() {
            let (half, share) = (1 << axis, self.fraction[axis]);
            for corner in 0..half {
                for slope in &mut slopes[axis + 1..] {
                    slope[corner] += share * (slope[corner + half] - slope[corner]);
                }
                slopes[axis][corner] = values[corner + half] - values[corner];
                values[corner] += share * slopes[axis][corner];
            }
        }
        (values[0], Vector::from_fn(|axis, _| slopes[axis][0]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn the_gradient_matches_finite_differences<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(N as u64);
        let values: [f64; 8] = random_vector::<8>(&mut random, 1.0).into();
        let (position, step) = (random_vector::<D>(&mut random, 9.0), random_vector::<D>(&mut random, 1e-7));
        let stencil = Stencil::at(&position);
        let (value, gradient) = stencil.interpolate(values);
        let weighted: f64 = stencil.weights().iter().zip(values).map(|(weight, value)| weight * value).sum();
        assert!((weighted - value).abs() < 1e-12);
        let moved = Stencil::at(&(position + step)).interpolate(values).0;
        assert!((moved - value - gradient.dot(&step)).abs() < 1e-12);
    }

    in_both_dimensions!(the_gradient_matches_finite_differences);
}
