//! The products of a whole map at once.

use rayon::prelude::*;

use super::distance::Distances;
use super::mesh::mesh_of;
use super::slice::slice_columns;
use super::volume::cloud_of;
use super::{Atlas, Batch, GridTile, Mesh, Region, UNKNOWN, slice};
use crate::geometry::{Dimension, Point, Pose};
use crate::submap::FinishedGrid;

/// The most cells in one stitched grid. At 5 cm that is 700 × 700 m.
const MOST_CELLS: f64 = 2e8;

/// What the output folder holds of a map.
#[derive(Clone, Debug)]
pub struct WholeMap {
    /// The 2D slice. Its "submap" frame is the map's.
    pub grid: FinishedGrid,
    /// Empty in 2D.
    pub cloud: Vec<Point>,
    /// Empty in 2D.
    pub mesh: Mesh,
}

impl WholeMap {
    /// Draws each tile once, on all cores.
    pub fn of(atlas: &Atlas) -> Self {
        let draw = |batch: &Batch| {
            let (mut points, mut meshes) = (Vec::new(), Vec::new());
            let slices = match atlas.dimension() {
                Dimension::Two => slice(atlas, batch),
                Dimension::Three => slice_columns(atlas, batch, Distances::<3>::MARGIN, |layer, raster| {
                    points.extend(
                        layer
                            .tiles
                            .iter()
                            .flat_map(|&tile| cloud_of(atlas, raster, &atlas.lattice.cells(tile))),
                    );
                    meshes.par_extend(layer.tiles.par_iter().map(|&tile| mesh_of(atlas, raster, tile)));
                }),
            };
            (slices, points, meshes)
        };
        let batches = atlas.batches(atlas.slice_tiles(&Region::ALL), &Region::ALL);
        let drawn: Vec<_> = batches.par_iter().with_max_len(1).map(draw).collect();
        let (slices, clouds, meshes): (Vec<_>, Vec<_>, Vec<_>) = drawn.into_iter().collect();
        let (grid, mesh) = rayon::join(
            || stitch(&slices.into_iter().flatten().flatten().collect::<Vec<_>>()),
            || Mesh::joined(meshes.into_iter().flatten()),
        );
        Self { grid, cloud: clouds.into_iter().flatten().collect(), mesh }
    }
}

/// One grid from tiles of a slice, with a rim of unknown cells. A map too large for one image gets larger
/// cells, in which obstacles win.
pub fn stitch(tiles: &[GridTile<i8>]) -> FinishedGrid {
    let fine = tiles.first().map_or(1.0, |tile| tile.resolution);
    let first_cell = |tile: &GridTile<i8>, axis: usize| (tile.origin[axis] / fine).round() as i64;
    let low = [0, 1].map(|axis| tiles.iter().map(|tile| first_cell(tile, axis)).min().unwrap_or(0) - 1);
    let span = [0, 1].map(|axis| {
        let ends = tiles.iter().map(|tile| first_cell(tile, axis) + i64::from(tile.size[axis]));
        (ends.max().unwrap_or(0) + 1 - low[axis]) as usize
    });
    let factor = (span[0] as f64 * span[1] as f64 / MOST_CELLS).sqrt().ceil().max(1.0) as usize;
    let [width, height] = span.map(|span| span.div_ceil(factor));
    let mut cells = vec![UNKNOWN; width * height];
    for tile in tiles {
        let [left, bottom] = [0, 1].map(|axis| (first_cell(tile, axis) - low[axis]) as usize);
        let rows = tile.cells.chunks(tile.size[0].max(1) as usize).take(tile.size[1] as usize);
        for (y, row) in rows.enumerate() {
            let target = &mut cells[(bottom + y) / factor * width..][..width];
            for (x, &state) in row.iter().enumerate().filter(|&(_, &state)| state != UNKNOWN) {
                target[(left + x) / factor] = state.max(target[(left + x) / factor]);
            }
        }
    }
    FinishedGrid {
        submap_from_grid: Pose::planar(low[0] as f64 * fine, low[1] as f64 * fine, 0.0),
        resolution: fine * factor as f64,
        width: width as u32,
        height: height as u32,
        cells,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn far_apart_tiles_are_stitched_coarsely_and_keep_their_obstacles() {
        let tile =
            |at| GridTile { origin: [at, at, 0.0], resolution: 0.05, size: [2, 1, 1], cells: vec![100, 0] };
        let grid = stitch(&[tile(0.0), tile(1e4)]);
        assert!(grid.cells.len() as f64 <= MOST_CELLS && f64::from(grid.width) * grid.resolution >= 1e4);
        assert_eq!(grid.cells.iter().filter(|&&cell| cell == 100).count(), 2);
    }
}
