//! Eigen-decomposition of small symmetric matrices whose size is a const parameter.

use nalgebra::SymmetricEigen;

use super::{Matrix, Vector};

/// Eigenvalues in rising order, with their unit eigenvectors as columns.
#[derive(Clone, Copy, Debug)]
pub struct Eigen<const K: usize> {
    pub values: Vector<K>,
    pub vectors: Matrix<K>,
}

impl<const K: usize> Eigen<K> {
    /// Decomposes a 2×2, 3×3 or 6×6 matrix. One that is not finite counts as zero.
    pub fn of(matrix: &Matrix<K>) -> Self {
        // nalgebra's bounds cannot be met for a generic size, so each size is named.
        macro_rules! sized {
            ($size:literal) => {
                SymmetricEigen::try_new(Matrix::<$size>::from_column_slice(matrix.as_slice()), 1e-14, 200)
                    .map(|found| Self::sorted(found.eigenvalues.as_slice(), found.eigenvectors.as_slice()))
            };
        }
        let found = match K {
            _ if !matrix.sum().is_finite() => None,
            2 => sized!(2),
            3 => sized!(3),
            _ => sized!(6),
        };
        found.unwrap_or(Self { values: Vector::zeros(), vectors: Matrix::identity() })
    }

    fn sorted(values: &[f64], vectors: &[f64]) -> Self {
        let mut order: [usize; K] = std::array::from_fn(|index| index);
        order.sort_unstable_by(|&a, &b| values[a].total_cmp(&values[b]));
        Self {
            values: Vector::from_fn(|row, _| values[order[row]]),
            vectors: Matrix::from_fn(|row, column| vectors[order[column] * K + row]),
        }
    }

    /// The eigenvector of the `rank`-th smallest eigenvalue.
    pub fn vector(&self, rank: usize) -> Vector<K> {
        self.vectors.column(rank).into()
    }

    /// The matrix with the same eigenvectors and each eigenvalue passed through `change`.
    pub fn rebuilt(&self, change: impl Fn(f64) -> f64) -> Matrix<K> {
        self.vectors * Matrix::from_diagonal(&self.values.map(change)) * self.vectors.transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn decomposes_in_rising_order<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(4);
        let matrix: Matrix<N> =
            (0..D * 4).map(|_| random_vector::<N>(&mut random, 1.0)).map(|v| v * v.transpose()).sum();
        let eigen = Eigen::of(&matrix);
        assert!(eigen.values.as_slice().is_sorted());
        assert!((eigen.rebuilt(|value| value) - matrix).norm() < 1e-9);
    }

    in_both_dimensions!(decomposes_in_rising_order);
}
