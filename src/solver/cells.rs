//! The normal equations between the corners of each cell of a grid.

use std::ops::Range;

use crate::geometry::read_ahead;

/// Four entries of a row, which one vector instruction takes.
type Quad = [f32; 4];

/// For each of some cells, its `2^D` corners and the symmetric matrix between them.
#[derive(Default)]
pub(super) struct CellBlocks<const D: usize> {
    corners: Vec<u32>,
    entries: Vec<Quad>,
    /// For each vertex, one more than the place of the cell whose first corner it is; or 0.
    places: Vec<u32>,
}

impl<const D: usize> CellBlocks<D> {
    const CORNERS: usize = 1 << D;
    /// Quads in a row, and in a block.
    const ROW: usize = Self::CORNERS / 4;
    const BLOCK: usize = Self::CORNERS * Self::ROW;

    pub fn new(vertices: usize) -> Self {
        Self { places: vec![0; vertices], ..Self::default() }
    }

    /// Adds `weight · shares · sharesᵀ` to a cell's block.
    #[inline]
    pub fn add(&mut self, corners: &[u32], shares: &[f32; 8], weight: f32) {
        if self.places[corners[0] as usize] == 0 {
            self.push(corners);
            self.places[corners[0] as usize] = (self.corners.len() >> D) as u32;
        }
        let block =
            &mut self.entries[(self.places[corners[0] as usize] as usize - 1) * Self::BLOCK..][..Self::BLOCK];
        for (row, share) in block.chunks_exact_mut(Self::ROW).zip(shares) {
            row.iter_mut()
                .zip(shares.as_chunks().0)
                .for_each(|(own, lanes)| add_scaled(own, lanes, weight * share));
        }
    }

    /// The sums over all `parts` for the cells that start at these vertices, in their order. It takes no more.
    pub fn summed(parts: &[Self], vertices: Range<usize>) -> Self {
        let mut sum = Self::default();
        for vertex in vertices {
            let start = sum.entries.len();
            for part in parts {
                let Some(place) = (part.places[vertex] as usize).checked_sub(1) else { continue };
                if sum.entries.len() == start {
                    sum.push(&part.corners[place << D..][..Self::CORNERS]);
                }
                let block = &part.entries[place * Self::BLOCK..][..Self::BLOCK];
                sum.entries[start..]
                    .iter_mut()
                    .zip(block)
                    .for_each(|(own, lanes)| add_scaled(own, lanes, 1.0));
            }
        }
        sum
    }

    fn push(&mut self, corners: &[u32]) {
        self.corners.extend_from_slice(corners);
        self.entries.resize(self.entries.len() + Self::BLOCK, [0.0; 4]);
    }

    /// Adds the blocks times `values` to `out`.
    #[inline(always)]
    pub fn multiply(&self, values: &[f32], out: &mut [f32]) {
        for (corners, block) in
            self.corners.chunks_exact(Self::CORNERS).zip(self.entries.chunks_exact(Self::BLOCK))
        {
            read_ahead(&corners[0]);
            block.iter().step_by(4).for_each(read_ahead);
            let mut sums = [[0.0; 4]; 2];
            for (&corner, row) in corners.iter().zip(block.chunks_exact(Self::ROW)) {
                sums.iter_mut()
                    .zip(row)
                    .for_each(|(sum, lanes)| add_scaled(sum, lanes, values[corner as usize]));
            }
            corners.iter().zip(sums.as_flattened()).for_each(|(&corner, sum)| out[corner as usize] += sum);
        }
    }
}

#[inline(always)]
fn add_scaled(sum: &mut Quad, lanes: &Quad, scale: f32) {
    *sum = std::array::from_fn(|lane| sum[lane] + scale * lanes[lane]);
}
