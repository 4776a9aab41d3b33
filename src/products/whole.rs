//! The products of a whole map, each tile drawn once.

use rayon::prelude::*;

use super::changes::changes_of;
use super::distance::Distances;
use super::mesh::mesh_of;
use super::slice::{Sliced, slice, slice_columns, slice_of};
use super::volume::{cloud_of, each_tile};
use super::{Atlas, Batch, Change, Cloud, GridTile, Mesh, Region, UNKNOWN};
use crate::geometry::{Dimension, Pose};
use crate::submap::FinishedGrid;

/// The most cells in one stitched grid. At 5 cm that is 700 × 700 m.
const MOST_CELLS: f64 = 2e8;

/// Some tiles of what the output folder holds of a map.
#[derive(Clone, Debug, Default)]
pub struct Drawn {
    pub slices: Vec<GridTile<i8>>,
    /// The lasting structure, for those of the slices that show contents too.
    pub structures: Vec<GridTile<i8>>,
    pub changes: Vec<Change>,
    /// Empty in 2D, like the meshes.
    pub clouds: Vec<Cloud>,
    pub meshes: Vec<Mesh>,
}

/// It draws on all cores, and no farther ahead of its reader than that takes.
pub fn draw_all(atlas: &Atlas) -> impl Iterator<Item = Drawn> {
    let (batches, ahead) =
        (atlas.batches(atlas.slice_tiles(&Region::ALL), &Region::ALL), 4 * rayon::current_num_threads());
    (0..batches.len()).step_by(ahead).flat_map(move |first| {
        let some = batches[first..].par_iter().take(ahead).with_max_len(1);
        some.map(|batch| draw(atlas, batch)).collect::<Vec<_>>()
    })
}

/// The slice alone.
pub fn draw_slices(atlas: &Atlas) -> Vec<GridTile<i8>> {
    let batches = atlas.batches(atlas.slice_tiles(&Region::ALL), &Region::ALL);
    batches.par_iter().with_max_len(1).flat_map_iter(|batch| slice(atlas, batch)).flatten().collect()
}

fn draw(atlas: &Atlas, batch: &Batch) -> Drawn {
    let mut drawn = Drawn::default();
    let slices = match atlas.dimension() {
        Dimension::Two => {
            let both = each_tile::<2, _>(atlas, batch, 1, |raster, _, cells| {
                (slice_of(atlas, raster, cells), changes_of(atlas, raster, cells))
            });
            let (slices, changes): (Vec<_>, Vec<_>) = both.into_iter().unzip();
            drawn.changes = changes.concat();
            slices
        }
        Dimension::Three => slice_columns(atlas, batch, Distances::<3>::MARGIN, |layer, raster| {
            for cells in layer.tiles.iter().map(|&tile| atlas.lattice.cells(tile)) {
                drawn.clouds.push(cloud_of(atlas, raster, &cells));
                drawn.changes.extend(changes_of(atlas, raster, &cells));
            }
            drawn.meshes.par_extend(layer.tiles.par_iter().map(|&tile| mesh_of(atlas, raster, tile)));
        }),
    };
    for Sliced { present, structure } in slices.into_iter().flatten() {
        drawn.slices.push(present);
        drawn.structures.extend(structure);
    }
    drawn
}

/// One grid from tiles of a slice, with a rim of unknown cells. A map too large for one image gets larger
/// cells, in which obstacles win.
pub fn stitch(tiles: &[GridTile<i8>]) -> FinishedGrid {
    let fine = tiles.first().map_or(1.0, |tile| tile.resolution);
    let low = [0, 1].map(|axis| tiles.iter().map(|tile| first_cell(tile, axis)).min().unwrap_or(0) - 1);
    let span = [0, 1].map(|axis| {
        let ends = tiles.iter().map(|tile| first_cell(tile, axis) + i64::from(tile.size[axis]));
        (ends.max().unwrap_or(0) + 1 - low[axis]) as usize
    });
    let factor = (span[0] as f64 * span[1] as f64 / MOST_CELLS).sqrt().ceil().max(1.0) as usize;
    let [width, height] = span.map(|span| span.div_ceil(factor));
    let mut grid = FinishedGrid {
        submap_from_grid: Pose::planar(low[0] as f64 * fine, low[1] as f64 * fine, 0.0),
        resolution: fine * factor as f64,
        width: width as u32,
        height: height as u32,
        cells: vec![UNKNOWN; width * height],
    };
    paint(&mut grid, tiles, i8::max);
    grid
}

/// A stitched grid with other versions of some of its tiles.
pub fn repainted(mut grid: FinishedGrid, tiles: &[GridTile<i8>]) -> FinishedGrid {
    paint(&mut grid, tiles, |_, _| UNKNOWN);
    paint(&mut grid, tiles, i8::max);
    grid
}

fn first_cell(tile: &GridTile<i8>, axis: usize) -> i64 {
    (tile.origin[axis] / tile.resolution).round() as i64
}

/// `mix` is given the state of each known cell of the tiles, and the grid's state there.
fn paint(grid: &mut FinishedGrid, tiles: &[GridTile<i8>], mix: impl Fn(i8, i8) -> i8) {
    for tile in tiles {
        let factor = ((grid.resolution / tile.resolution).round() as usize).max(1);
        let low = |axis: usize| (grid.submap_from_grid.translation[axis] / tile.resolution).round() as i64;
        let [Ok(left), Ok(bottom)] = [0, 1].map(|axis| usize::try_from(first_cell(tile, axis) - low(axis)))
        else {
            continue;
        };
        let rows = tile.cells.chunks(tile.size[0].max(1) as usize).take(tile.size[1] as usize);
        for (y, row) in rows.enumerate() {
            let Some(target) = grid.cells.chunks_mut(grid.width.max(1) as usize).nth((bottom + y) / factor)
            else {
                break;
            };
            for (x, &state) in row.iter().enumerate().filter(|&(_, &state)| state != UNKNOWN) {
                target.get_mut((left + x) / factor).into_iter().for_each(|cell| *cell = mix(state, *cell));
            }
        }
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
