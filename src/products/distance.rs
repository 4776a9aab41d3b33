//! The TSDF of a tile.

use super::raster::Raster;
use super::tile::Cells;
use crate::grid::{Index, SparseGrid, Vertex, position_of, splat};

/// Signed distances, in cells, to the surfaces that stand in a raster. They hold in the cells that they were made
/// for, and one cell around them. Each vertex holds a weighted sum.
pub(super) struct Distances<const D: usize>(SparseGrid<Vertex, D>);

fn mean(Vertex { value, weight }: Vertex) -> Vertex {
    Vertex { value: if weight > 0.0 { value / weight } else { 0.0 }, weight }
}

impl<const D: usize> Distances<D> {
    /// Where distances are cut off, in cells.
    pub const TRUNCATION: f64 = if D == 2 { 4.0 } else { 2.0 };

    /// How many cells from its patch a piece of surface may write.
    const REACH: i32 = if D == 2 { 5 } else { 3 };
    /// The margin that the raster needs.
    pub const MARGIN: i32 = Self::REACH + 1;

    pub fn of(raster: &Raster<D>, cells: &Cells<D>) -> Self {
        let (mut grid, wanted) = (SparseGrid::<Vertex, D>::default(), cells.grown(1));
        for face in raster.faces() {
            let patch = &raster.patches[face.patch as usize];
            let Some(reached) = wanted.shared(&Cells::at(patch.index).grown(Self::REACH)) else { continue };
            let (centre, normal) =
                (position_of(patch.index) + face.offset.cast(), (patch.normal * face.side).cast());
            let weight = f64::from(face.count) * patch.shape.trust();
            splat(
                &centre,
                &normal,
                Self::TRUNCATION,
                #[inline(always)]
                |index, distance, share| {
                    if reached.contains(index) {
                        let sums = grid.entry(index);
                        sums.value += (distance * share * weight) as f32;
                        sums.weight += (share * weight) as f32;
                    }
                },
            );
        }
        Self(grid)
    }

    /// The vertices that have at least this weight.
    pub fn known(&self, least_weight: f32) -> impl Iterator<Item = (Index<D>, Vertex)> {
        let known = self.0.iter().filter(move |(_, sums)| sums.weight >= least_weight);
        known.map(|(index, sums)| (index, mean(sums)))
    }

    /// Free space that no surface reaches is at the truncation distance.
    pub fn at(&self, raster: &Raster<D>, index: Index<D>) -> Vertex {
        let (near, evidence) = (mean(self.0.get(index)), raster.evidence(index));
        let limit = Self::TRUNCATION as f32;
        match (near.weight > 0.0, evidence.value < 0.0) {
            (false, true) => Vertex { value: limit, weight: evidence.weight },
            _ => Vertex { value: near.value.clamp(-limit, limit), weight: near.weight },
        }
    }
}
