//! Normal equations `H x = -g` whose unknowns come in blocks of `N`.

use rustc_hash::FxHashMap;

use super::cholesky::Cholesky;
use crate::geometry::{Matrix, Vector};

/// A symmetric block-sparse system. Its pattern, and the analysis of that pattern, outlive [`Self::clear`].
pub struct BlockSystem<const N: usize> {
    pub diagonal: Vec<Matrix<N>>,
    pub gradient: Vec<Vector<N>>,
    /// (row, column) of each block in `upper`, with row < column.
    places: Vec<(u32, u32)>,
    upper: Vec<Matrix<N>>,
    slots: FxHashMap<(u32, u32), u32>,
    cholesky: Option<Cholesky<N>>,
}

impl<const N: usize> BlockSystem<N> {
    pub fn new(blocks: usize) -> Self {
        Self {
            diagonal: vec![Matrix::zeros(); blocks],
            gradient: vec![Vector::zeros(); blocks],
            places: Vec::new(),
            upper: Vec::new(),
            slots: FxHashMap::default(),
            cholesky: None,
        }
    }

    pub fn clear(&mut self) {
        self.diagonal.fill(Matrix::zeros());
        self.gradient.fill(Vector::zeros());
        self.upper.fill(Matrix::zeros());
    }

    /// Adds `block` at (row, column) and, off the diagonal, its transpose at (column, row).
    #[inline]
    pub fn add(&mut self, row: usize, column: usize, block: &Matrix<N>) {
        if row == column {
            self.diagonal[row] += block;
            return;
        }
        let place = (row.min(column) as u32, row.max(column) as u32);
        let slot = *self.slots.entry(place).or_insert_with(|| {
            self.cholesky = None;
            self.places.push(place);
            self.upper.push(Matrix::zeros());
            self.upper.len() as u32 - 1
        });
        self.upper[slot as usize] += if row < column { *block } else { block.transpose() };
    }

    /// Adds another system over the same unknowns.
    pub fn absorb(&mut self, other: &Self) {
        for (index, (block, gradient)) in other.diagonal.iter().zip(&other.gradient).enumerate() {
            self.diagonal[index] += block;
            self.gradient[index] += gradient;
        }
        for (&(row, column), block) in other.places.iter().zip(&other.upper) {
            self.add(row as usize, column as usize, block);
        }
    }

    /// The step that minimises the model, with the diagonal scaled by `1 + damping`.
    /// `None` if the system is not positive definite.
    pub fn solve(&mut self, damping: f64) -> Option<Vec<Vector<N>>> {
        self.factorise(damping)?;
        let downhill: Vec<_> = self.gradient.iter().map(|gradient| -gradient).collect();
        self.substitute(&downhill)
    }

    /// Factorises the damped matrix for [`Self::substitute`].
    pub fn factorise(&mut self, damping: f64) -> Option<()> {
        if self.cholesky.is_none() {
            self.cholesky = Cholesky::analyse(self.diagonal.len(), &self.places);
        }
        self.cholesky.as_mut()?.factorise(&self.diagonal, &self.upper, damping)
    }

    /// Solves `H x = right` with the last factorisation.
    pub fn substitute(&self, right: &[Vector<N>]) -> Option<Vec<Vector<N>>> {
        self.cholesky.as_ref()?.substitute(right)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn solves_a_ring_twice<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(D as u64);
        let mut system = BlockSystem::<N>::new(30);
        for reach in [1, 7] {
            system.clear();
            let truth: Vec<Vector<N>> = (0..30).map(|_| random_vector(&mut random, 1.0)).collect();
            for a in (0..30).cycle().take(600) {
                let b = (a + reach) % 30;
                let (row_a, row_b) =
                    (random_vector::<N>(&mut random, 1.0), random_vector::<N>(&mut random, 1.0));
                let residual = -row_a.dot(&truth[a]) - row_b.dot(&truth[b]);
                system.add(a, a, &(row_a * row_a.transpose()));
                system.add(b, b, &(row_b * row_b.transpose()));
                system.add(a, b, &(row_a * row_b.transpose()));
                system.gradient[a] += row_a * residual;
                system.gradient[b] += row_b * residual;
            }
            let step = system.solve(0.0).unwrap();
            assert!(step.iter().zip(&truth).all(|(found, truth)| (found - truth).norm() < 1e-7));
        }
    }

    in_both_dimensions!(solves_a_ring_twice);

    #[test]
    fn an_indefinite_system_has_no_step() {
        let mut system = BlockSystem::<3>::new(1);
        system.add(0, 0, &-Matrix::identity());
        assert_eq!(system.solve(0.0), None);
        assert_eq!(BlockSystem::<3>::new(0).solve(0.0), Some(Vec::new()));
    }
}
