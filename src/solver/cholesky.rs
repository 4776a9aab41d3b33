//! Sparse Cholesky of a block matrix, by faer. Blocks are ordered once, and the analysis is reused.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SymbolicSupernodalParams, amd};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};

use crate::geometry::{Matrix, Vector};

/// Keeps unknowns that nothing constrains where they are.
const DIAGONAL_FLOOR: f64 = 1e-12;
/// The share of zeros that may be stored to make up to so many columns dense together. It is less than faer's own, since
/// blocks are dense already.
const PADDING: &[(usize, f64)] = &[(16, 0.2), (48, 0.1), (usize::MAX, 0.02)];

/// A block of the reordered lower triangle, and where its values come from.
#[derive(Clone, Copy)]
struct LowerBlock {
    row: u32,
    slot: u32,
    transposed: bool,
}

pub(super) struct Cholesky<const N: usize> {
    /// The original block at each place of the elimination order.
    order: Vec<u32>,
    /// For each reordered column, its blocks below the diagonal.
    columns: Vec<Vec<LowerBlock>>,
    pattern: SymbolicSparseColMat<u32>,
    symbolic: SymbolicCholesky<u32>,
    values: Vec<f64>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

fn pattern_of(size: usize, columns: impl Iterator<Item = Vec<u32>>) -> SymbolicSparseColMat<u32> {
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for column in columns {
        rows.extend(column);
        starts.push(rows.len() as u32);
    }
    SymbolicSparseColMat::new_checked(size, size, starts, None, rows)
}

/// Approximate minimum degree on the blocks, which is `N²` times less work than on the scalars.
fn elimination_order(size: usize, places: &[(u32, u32)]) -> Option<(Vec<u32>, Vec<u32>)> {
    let mut columns = vec![Vec::new(); size];
    places.iter().for_each(|&(row, column)| columns[column as usize].push(row));
    columns.iter_mut().for_each(|column| column.sort_unstable());
    let pattern = pattern_of(size, columns.into_iter());
    let (mut order, mut rank) = (vec![0; size], vec![0; size]);
    let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(size, places.len()));
    amd::order(&mut order, &mut rank, pattern.as_ref(), Default::default(), MemStack::new(&mut scratch))
        .ok()?;
    Some((order, rank))
}

impl<const N: usize> Cholesky<N> {
    pub fn analyse(size: usize, places: &[(u32, u32)]) -> Option<Self> {
        let (order, rank) = elimination_order(size, places)?;
        let mut columns = vec![Vec::new(); size];
        for (slot, &(row, column)) in places.iter().enumerate() {
            let (row, column) = (rank[row as usize], rank[column as usize]);
            let entry = LowerBlock { row: row.max(column), slot: slot as u32, transposed: row < column };
            columns[row.min(column) as usize].push(entry);
        }
        columns.iter_mut().for_each(|column| column.sort_unstable_by_key(|entry| entry.row));
        let width = N as u32;
        let scalar_column = |scalar: usize| {
            let below =
                columns[scalar / N].iter().flat_map(|entry| entry.row * width..(entry.row + 1) * width);
            (scalar as u32..(scalar as u32 / width + 1) * width).chain(below).collect()
        };
        let pattern = pattern_of(size * N, (0..size * N).map(scalar_column));
        // Told not to reorder, faer analyses the upper triangle whichever side is named.
        let (upper, ordering) =
            (pattern.as_ref().transpose().to_col_major().ok()?, SymmetricOrdering::Identity);
        let supernodal_params = SymbolicSupernodalParams { relax: Some(PADDING) };
        let params = CholeskySymbolicParams { supernodal_params, ..Default::default() };
        let symbolic = factorize_symbolic_cholesky(upper.as_ref(), Side::Upper, ordering, params).ok()?;
        let scratch =
            MemBuffer::new(symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()));
        let factor = vec![0.0; symbolic.len_val()];
        let values = Vec::with_capacity(pattern.row_idx().len());
        Some(Self { order, columns, pattern, symbolic, values, factor, scratch })
    }

    pub fn factorise(&mut self, diagonal: &[Matrix<N>], upper: &[Matrix<N>], damping: f64) -> Option<()> {
        self.values.clear();
        for (&block, entries) in self.order.iter().zip(&self.columns) {
            let own = &diagonal[block as usize];
            for column in 0..N {
                self.values.push(own[(column, column)] * (1.0 + damping) + DIAGONAL_FLOOR);
                self.values.extend((column + 1..N).map(|row| own[(row, column)]));
                for entry in entries {
                    let block = &upper[entry.slot as usize];
                    let at = |row| if entry.transposed { (column, row) } else { (row, column) };
                    self.values.extend((0..N).map(|row| block[at(row)]));
                }
            }
        }
        let matrix = SparseColMatRef::new(self.pattern.as_ref(), &self.values);
        let stack = MemStack::new(&mut self.scratch);
        let (exact, params) = (Default::default(), Default::default());
        self.symbolic
            .factorize_numeric_llt(&mut self.factor, matrix, Side::Lower, exact, Par::Seq, stack, params)
            .ok()?;
        Some(())
    }

    pub fn substitute(&self, right: &[Vector<N>]) -> Option<Vec<Vector<N>>> {
        let mut values: Vec<f64> =
            self.order.iter().flat_map(|&block| right[block as usize].data.0[0]).collect();
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let column = MatMut::from_column_major_slice_mut(&mut values, right.len() * N, 1);
        let factor = LltRef::new(&self.symbolic, &self.factor);
        factor.solve_in_place_with_conj(Conj::No, column, Par::Seq, MemStack::new(&mut scratch));
        let mut solution = vec![Vector::zeros(); right.len()];
        for (&block, values) in self.order.iter().zip(values.chunks(N)) {
            solution[block as usize] = Vector::from_column_slice(values);
        }
        values.iter().all(|value| value.is_finite()).then_some(solution)
    }
}
