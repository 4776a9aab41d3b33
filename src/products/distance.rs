//! The TSDF of a tile.

use super::raster::Raster;
use super::tile::Cells;

use crate::grid::{Fusion, Index, SparseGrid, Vertex, position_of, splat};

/// Signed distances, in cells, to the surfaces that stand in a raster. They hold in the cells that they were made
/// for, and one cell around them.
pub(super) struct Distances<const D: usize>(pub SparseGrid<Fusion, D>);

impl<const D: usize> Distances<D> {
    /// Where distances are cut off, in cells.
    pub const TRUNCATION: f64 = if D == 2 { 4.0 } else { 2.0 };

    /// How many cells from its patch a piece of surface may write.
    const REACH: i32 = if D == 2 { 5 } else { 3 };
    /// The margin that the raster needs.
    pub const MARGIN: i32 = Self::REACH + 1;

    pub fn of(raster: &Raster<D>, cells: &Cells<D>) -> Self {
        let (mut fused, mut own) = (SparseGrid::<Fusion, D>::default(), SparseGrid::<[f32; 2], D>::default());
        let wanted = cells.grown(1);
        for pieces in &raster.pieces {
            for piece in
                pieces.iter().filter(|piece| piece.count > 0.0 && raster.stands(piece.patch as usize))
            {
                let patch = &raster.patches[piece.patch as usize];
                let Some(reached) = wanted.shared(&Cells::at(patch.index).grown(Self::REACH)) else {
                    continue;
                };
                let centre = position_of(patch.index) + (piece.offsets / piece.count).cast();
                let normal = (patch.normal * piece.side.signum()).cast();
                let weight = f64::from(piece.count) * patch.shape.trust();
                splat(&centre, &normal, Self::TRUNCATION, |index, distance, share| {
                    if reached.contains(index) {
                        let [sum, total] = own.entry(index);
                        *sum += (distance * share * weight) as f32;
                        *total += (share * weight) as f32;
                    }
                });
            }
            let written = own.iter().filter(|(_, [_, weight])| *weight > 0.0);
            written.for_each(|(index, [sum, weight])| fused.entry(index).add(sum, weight));
            own.clear();
        }
        Self(fused)
    }

    /// Free space that no surface reaches is at the truncation distance.
    pub fn at(&self, raster: &Raster<D>, index: Index<D>) -> Vertex {
        let (near, evidence) = (self.0.get(index).fused(), raster.evidence(index));
        let limit = Self::TRUNCATION as f32;
        match (near.weight > 0.0, evidence.value < 0.0) {
            (false, true) => Vertex { value: limit, weight: evidence.weight },
            _ => Vertex { value: near.value.clamp(-limit, limit), weight: near.weight },
        }
    }
}
