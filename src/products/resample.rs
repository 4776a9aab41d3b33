//! Reads a saved grid on the map's lattice.

use super::tile::{Cells, Lattice};
use crate::geometry::{Pose, Vector, voxel_of};
use crate::grid::{Index, offset, position_of, vertices_between};
use crate::submap::FinishedGrid;

/// A saved grid within a box of the map's cells.
#[derive(Default)]
pub(super) struct Resampled<const D: usize> {
    /// Points on its walls, in cells, each with the direction to the free space beside it.
    pub walls: Vec<(Vector<D>, Vector<D>)>,
    pub free: Vec<Index<D>>,
}

impl<const D: usize> Resampled<D> {
    /// Each cell is sampled more finely than either lattice, so that a turned thin wall gets no holes.
    /// `back_at` gives the `grid_from_map` that holds at a point.
    pub fn of(
        grid: &FinishedGrid,
        back_at: impl Fn(&Vector<3>) -> Pose<3>,
        lattice: &Lattice,
        cells: &Cells<D>,
    ) -> Self {
        let is_free = |index| matches!(grid.cell(index), 0..50);
        let split = ((2.0 * lattice.resolution / grid.resolution).ceil() as i32).clamp(2, 16);
        let within: Vec<Vector<D>> = vertices_between([0; D], [split - 1; D])
            .map(|part| (position_of(part).add_scalar(0.5) / f64::from(split)).add_scalar(-0.5))
            .collect();
        let mut found = Self::default();
        for cell in cells.iter() {
            let (walls_before, mut free) = (found.walls.len(), 0);
            let grid_from_map = back_at(&lattice.point(&position_of(cell)));
            for position in within.iter().map(|part| position_of(cell) + part) {
                let source =
                    voxel_of(&grid_from_map.apply(&lattice.point(&position)).xy(), 1.0 / grid.resolution);
                free += usize::from(is_free(source));
                if grid.cell(source) >= 50 {
                    let around =
                        vertices_between([-3; 2], [3; 2]).filter(|&step| is_free(offset(source, step)));
                    let open =
                        grid_from_map.rotation.tr_mul(&around.map(position_of).sum::<Vector<2>>().push(0.0));
                    let open = open.try_normalize(1e-9).unwrap_or_default();
                    found.walls.push((position, open.fixed_rows::<D>(0).into()));
                }
            }
            if found.walls.len() == walls_before && 2 * free >= within.len() {
                found.free.push(cell);
            }
        }
        found
    }
}
