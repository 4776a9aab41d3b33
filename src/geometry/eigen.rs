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
    #[inline]
    pub fn of(matrix: &Matrix<K>) -> Self {
        // Planes are fitted millions of times, so the small sizes have closed forms.
        let found = match K {
            _ if !matrix.sum().is_finite() => None,
            2 => Some(of_two(matrix[(0, 0)], matrix[(1, 0)], matrix[(1, 1)]).resized()),
            3 => of_three(&Matrix::from_column_slice(matrix.as_slice()))
                .map(Eigen::resized)
                .or_else(|| Self::by_iteration(matrix)),
            _ => Self::by_iteration(matrix),
        };
        found.unwrap_or(Self { values: Vector::zeros(), vectors: Matrix::identity() })
    }

    /// Tells the compiler that `K` is `SAME`.
    #[inline]
    fn resized<const SAME: usize>(self) -> Eigen<SAME> {
        Eigen {
            values: Vector::from_column_slice(self.values.as_slice()),
            vectors: Matrix::from_column_slice(self.vectors.as_slice()),
        }
    }

    fn by_iteration(matrix: &Matrix<K>) -> Option<Self> {
        // nalgebra's bounds cannot be met for a generic size, so each size is named.
        macro_rules! sized {
            ($size:literal) => {
                SymmetricEigen::try_new(Matrix::<$size>::from_column_slice(matrix.as_slice()), 1e-14, 200)
                    .map(|found| Self::sorted(found.eigenvalues.as_slice(), found.eigenvectors.as_slice()))
            };
        }
        if K == 3 { sized!(3) } else { sized!(6) }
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

/// What fitting a plane, or in 2D a line, needs of a scatter matrix. It is half the work of [`Eigen`].
#[derive(Clone, Copy, Debug)]
pub struct Flattest<const D: usize> {
    pub normal: Vector<D>,
    /// The least two eigenvalues, in rising order.
    pub values: [f64; 2],
}

impl<const D: usize> Flattest<D> {
    /// Shows `visit` the place and the outcome of each matrix. Each step is taken for several before the next, so that no
    /// root or division waits for the one before it.
    #[inline]
    pub fn of_each(matrices: &[Matrix<D>], mut visit: impl FnMut(usize, Self)) {
        const BATCH: usize = 16;
        for (first, matrices) in (0..).step_by(BATCH).zip(matrices.chunks(BATCH)) {
            let mut normals = [None; BATCH];
            if D == 3 {
                let mut scaled = [Matrix::zeros(); BATCH];
                for (scaled, matrix) in scaled.iter_mut().zip(matrices) {
                    *scaled = standardised(&Matrix::from_column_slice(matrix.as_slice()));
                }
                let roots = scaled.each_ref().map(least_root);
                for ((normal, scaled), root) in normals.iter_mut().zip(&scaled).zip(roots) {
                    *normal = vector_for(scaled, root);
                }
            }
            for (place, (matrix, normal)) in (first..).zip(matrices.iter().zip(normals)) {
                visit(place, Self::of(matrix, normal));
            }
        }
    }

    #[inline(always)]
    fn of(matrix: &Matrix<D>, normal: Option<Vector<3>>) -> Self {
        if let Some(normal) = normal {
            let normal = Vector::<D>::from_column_slice(normal.as_slice());
            let least = normal.dot(&(matrix * normal));
            let mean = (matrix.trace() - least) / 2.0;
            let half_gap = ((matrix.norm_squared() - least * least) / 2.0 - mean * mean).max(0.0).sqrt();
            return Self { normal, values: [least, mean - half_gap] };
        }
        let eigen = Eigen::of(matrix);
        Self { normal: eigen.vector(0), values: [eigen.values[0], eigen.values[1]] }
    }
}

/// Of `[[a, b], [b, c]]`.
#[inline]
fn of_two(a: f64, b: f64, c: f64) -> Eigen<2> {
    let (mean, half) = ((a + c) / 2.0, (a - c) / 2.0);
    let radius = (half * half + b * b).sqrt();
    let least = if half > 0.0 { [-b, half + radius] } else { [radius - half, -b] };
    let least = Vector::from(least).try_normalize(0.0).unwrap_or_else(Vector::<2>::x);
    Eigen {
        values: [mean - radius, mean + radius].into(),
        vectors: [[least.x, least.y], [-least.y, least.x]].into(),
    }
}

/// With the same eigenvectors, and eigenvalues that solve the cubic of [`largest_root`].
#[inline(always)]
fn standardised(matrix: &Matrix<3>) -> Matrix<3> {
    let centred = matrix - Matrix::identity() * (matrix.trace() / 3.0);
    centred * (6.0 / centred.norm_squared()).sqrt()
}

/// The least eigenvalue of such a matrix.
#[inline(always)]
fn least_root(scaled: &Matrix<3>) -> f64 {
    -largest_root(-scaled.determinant() / 2.0)
}

/// Its unit eigenvector. `None` if the next eigenvalue is too close for that.
#[inline(always)]
fn vector_for(scaled: &Matrix<3>, root: f64) -> Option<Vector<3>> {
    let singular = scaled + Matrix::identity() * -root;
    let crosses = [(0, 1), (0, 2), (1, 2)].map(|(a, b)| singular.column(a).cross(&singular.column(b)));
    let squares = crosses.map(|cross| cross.norm_squared());
    let longer = usize::from(squares[1] > squares[0]);
    let longest = std::hint::select_unpredictable(squares[2] > squares[longer], 2, longer);
    (squares[longest] > 1e-7).then(|| crosses[longest] * squares[longest].sqrt().recip())
}

/// Of `t³ − 3t = 2r`, for `r` in `-1..=1`. It is `2 cos(acos(r) / 3)`, at a fraction of the cost.
#[inline(always)]
fn largest_root(r: f64) -> f64 {
    /// A fit of `(t − 1) / u` in `u = √(1 + r)`, which one step of Newton's method takes from 2e-7 to 1e-13.
    const TERMS: [f64; 7] =
        [2.729_723e-4, -1.874_109e-3, 6.328_416e-3, -0.015_715_32, 0.037_639_87, -0.111_097_38, 0.816_496_36];
    let square = (1.0 + r).max(1e-30);
    let u = square.sqrt();
    let w = u * TERMS[1..].iter().fold(TERMS[0], |sum, term| sum * u + term);
    1.0 + w - (w * w * (3.0 + w) - 2.0 * square) / (3.0 * w * (2.0 + w))
}

/// The other two eigenvalues are those of the plane across the least one's vector.
#[inline]
fn of_three(matrix: &Matrix<3>) -> Option<Eigen<3>> {
    let scaled = standardised(matrix);
    let least = vector_for(&scaled, least_root(&scaled))?;
    let across = if least.x.abs() < 0.7 { Vector::<3>::x() } else { Vector::<3>::y() }.cross(&least);
    let first = across * across.norm().recip();
    let second = least.cross(&first);
    let rest =
        of_two(first.dot(&(matrix * first)), first.dot(&(matrix * second)), second.dot(&(matrix * second)));
    let [middle, most] =
        [0, 1].map(|rank| first * rest.vectors[(0, rank)] + second * rest.vectors[(1, rank)]);
    Some(Eigen {
        values: [least.dot(&(matrix * least)), rest.values[0], rest.values[1]].into(),
        vectors: Matrix::from_columns(&[least, middle, most]),
    })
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

    fn repeated_and_tiny_eigenvalues_are_found<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(5);
        let sizes = [0.0, 1e-9, 1e-4, 1.0, 1.0 + 1e-9, 1.001, 30.0];
        for _ in 0..2000 {
            let mut values: [f64; D] = std::array::from_fn(|_| sizes[random.usize(..sizes.len())]);
            values.sort_by(f64::total_cmp);
            let turn = crate::geometry::Pose::<D>::exp(&random_vector::<N>(&mut random, 2.0)).rotation;
            let matrix = turn * Matrix::from_diagonal(&values.into()) * turn.transpose();
            let eigen = Eigen::of(&matrix);
            assert!((eigen.values - Vector::from(values)).amax() < 1e-10, "{values:?} {eigen:?}");
            assert!((eigen.rebuilt(|value| value) - matrix).amax() < 1e-9, "{values:?} {eigen:?}");
            let mut found = Vec::new();
            Flattest::of_each(&[matrix; 17], |place, flattest| found.insert(place, flattest));
            let Flattest { normal, values: [least, next] } = found[16];
            assert!((least - values[0]).abs() + (next - values[1]).abs() < 1e-6, "{values:?}");
            assert!((matrix * normal - normal * least).amax() < 1e-8, "{values:?}");
            assert!((eigen.vectors.tr_mul(&eigen.vectors) - Matrix::identity()).amax() < 1e-12);
        }
    }

    in_both_dimensions!(decomposes_in_rising_order, repeated_and_tiny_eigenvalues_are_found);
}
