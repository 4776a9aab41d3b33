//! The TSDF of a tile.

use super::raster::Raster;
use super::tile::Cells;
use crate::geometry::read_ahead;
use crate::grid::{Fusion, Index, Patch, SparseGrid, Vertex, position_of, splat};

/// Signed distances, in cells, to the surfaces that stand in a raster. They hold in the cells that they were made
/// for, and one cell around them.
pub(super) struct Distances<const D: usize>(SparseGrid<Sums, D>);

#[derive(Clone, Copy, Default)]
struct Sums {
    fusion: Fusion,
    /// The weighted distances and the weights of the submap that is being added.
    open: [f32; 2],
}

impl<const D: usize> Distances<D> {
    /// Where distances are cut off, in cells.
    pub const TRUNCATION: f64 = if D == 2 { 4.0 } else { 2.0 };

    /// How many cells from its patch a piece of surface may write.
    const REACH: i32 = if D == 2 { 5 } else { 3 };
    /// The margin that the raster needs.
    pub const MARGIN: i32 = Self::REACH + 1;

    pub fn of(raster: &Raster<D>, cells: &Cells<D>) -> Self {
        let (mut grid, mut written) = (SparseGrid::<Sums, D>::default(), Vec::new());
        let (wanted, near) = (cells.grown(1), cells.grown(1 + Self::REACH));
        let counts =
            |(number, patch): (usize, &Patch<D>)| near.contains(patch.index) && raster.stands(number);
        let counts: Vec<_> =
            raster.patches.iter().inspect(|&patch| read_ahead(patch)).enumerate().map(counts).collect();
        for pieces in &raster.pieces {
            let pieces = pieces.iter().inspect(|&piece| read_ahead(piece));
            for piece in pieces.filter(|piece| counts[piece.patch as usize] && piece.count > 0.0) {
                let patch = &raster.patches[piece.patch as usize];
                let Some(reached) = wanted.shared(&Cells::at(patch.index).grown(Self::REACH)) else {
                    continue;
                };
                let centre = position_of(patch.index) + (piece.offsets / piece.count).cast();
                let normal = (patch.normal * piece.side.signum()).cast();
                let weight = f64::from(piece.count) * patch.shape.trust();
                splat(&centre, &normal, Self::TRUNCATION, |index, distance, share| {
                    if reached.contains(index) {
                        let place = grid.place(index);
                        let [sum, total] = &mut grid.values_mut()[place].open;
                        written.extend((*total == 0.0).then_some(place));
                        *sum += (distance * share * weight) as f32;
                        *total += (share * weight) as f32;
                    }
                });
            }
            for place in written.drain(..) {
                let sums = &mut grid.values_mut()[place];
                let [sum, total] = std::mem::take(&mut sums.open);
                sums.fusion.add(sum, total);
            }
        }
        Self(grid)
    }

    /// The vertices that have at least this weight.
    pub fn known(&self, least_weight: f32) -> impl Iterator<Item = (Index<D>, Vertex)> {
        let fused = self.0.iter().map(|(index, sums)| (index, sums.fusion.fused()));
        fused.filter(move |(_, vertex)| vertex.weight >= least_weight)
    }

    /// Free space that no surface reaches is at the truncation distance.
    pub fn at(&self, raster: &Raster<D>, index: Index<D>) -> Vertex {
        let (near, evidence) = (self.0.get(index).fusion.fused(), raster.evidence(index));
        let limit = Self::TRUNCATION as f32;
        match (near.weight > 0.0, evidence.value < 0.0) {
            (false, true) => Vertex { value: limit, weight: evidence.weight },
            _ => Vertex { value: near.value.clamp(-limit, limit), weight: near.weight },
        }
    }
}
