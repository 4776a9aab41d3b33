//! The TSDF of a tile.

use super::raster::Raster;
use crate::geometry::Vector;
use crate::grid::{Fusion, Index, SparseGrid, Vertex, position_of, splat};

/// Signed distances, in cells, to the surfaces that stand in a raster. They hold in its tile and one cell
/// around it.
pub(super) struct Distances<const D: usize>(pub SparseGrid<Fusion, D>);

impl<const D: usize> Distances<D> {
    /// Where distances are cut off, in cells.
    pub const TRUNCATION: f64 = if D == 2 { 4.0 } else { 2.0 };

    pub fn of(raster: &Raster<D>) -> Self {
        let (mut fused, mut own) = (SparseGrid::<Fusion, D>::default(), SparseGrid::<[f32; 2], D>::default());
        let wanted = raster.core.grown(1);
        for pieces in &raster.pieces {
            for piece in pieces.iter().filter(|piece| raster.stands(piece.surfel as usize)) {
                let surfel = &raster.surfels.all[piece.surfel as usize];
                let centre = position_of(surfel.index) + Vector::from(piece.centre.map(f64::from));
                let normal = surfel.normal * f64::from(piece.side.signum());
                let weight = f64::from(piece.count) * surfel.shape.trust();
                let reached = wanted.near(surfel.index, Raster::<D>::TSDF_REACH);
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
