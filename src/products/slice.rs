//! The 2D map for navigation: occupied, free or unknown. In 3D it shows a band above the local ground.

use super::ground::Ground;
use super::raster::Raster;
use super::tile::Cells;
use super::{Atlas, FREE, GridTile, OCCUPIED, Tile, UNKNOWN};
use crate::geometry::{Dimension, Vector, voxel_of};
use crate::grid::{Index, Shape, Surfel, position_of};

/// One of [`Atlas::slice_tiles`], with cells of 100, 0 or -1. `None` if nothing is known.
pub fn slice(atlas: &Atlas, tile: Tile) -> Option<GridTile<i8>> {
    if atlas.dimension() == Dimension::Three {
        return slice_column(atlas, tile, |_| ());
    }
    let raster = Raster::<2>::of(atlas, tile)?;
    let state = |index| {
        let evidence = raster.evidence(index);
        (evidence.weight > 0.0).then_some((index, if evidence.value > 0.0 { OCCUPIED } else { FREE }))
    };
    GridTile::around(&raster.core.iter().filter_map(state).collect::<Vec<_>>(), UNKNOWN, atlas.resolution())
}

/// Draws the 3D tiles above and below `tile`, shows each raster to `also`, and slices them.
pub(super) fn slice_column(
    atlas: &Atlas,
    tile: Tile,
    mut also: impl FnMut(&Raster<3>),
) -> Option<GridTile<i8>> {
    let mut stack = atlas.tiles(&atlas.tile_region(tile).grown(-atlas.resolution() / 2.0).column());
    stack.retain(|other| other.0[..2] == tile.0[..2]);
    stack.first()?;
    let mut column = Column::new(atlas, tile);
    for raster in stack.into_iter().filter_map(|tile| Raster::of(atlas, tile)) {
        column.add(&raster);
        also(&raster);
    }
    column.drawn(atlas.resolution())
}

/// What lies in the band, for each column of voxels.
struct Column {
    voxels: Cells<2>,
    /// Cells of the slice along a voxel's edge.
    split: i32,
    ground: Ground,
    /// The band's ends above the ground, in voxels.
    band: [f64; 2],
    free: Vec<bool>,
    obstacles: Vec<Surfel<3>>,
}

impl Column {
    fn new(atlas: &Atlas, tile: Tile) -> Self {
        let (voxels, settings) = (atlas.lattice.cells::<2>(tile), &atlas.settings);
        Self {
            voxels,
            split: ((atlas.resolution() / settings.resolution).round() as i32).clamp(1, 8),
            ground: Ground::under(atlas, &voxels),
            band: [settings.slice_bottom, settings.slice_top].map(|height| height / atlas.resolution()),
            free: vec![false; voxels.count()],
            obstacles: Vec::new(),
        }
    }

    fn add(&mut self, raster: &Raster<3>) {
        let ([bottom, top], layers) = (self.band, raster.core.low[2]..=raster.core.high[2]);
        for (place, [x, y]) in self.voxels.iter().enumerate() {
            let Some(ground) = self.ground.height(&position_of([x, y])) else { continue };
            let mut band = layers.clone().filter(|&z| (ground..=ground + top).contains(&f64::from(z)));
            self.free[place] |= band.any(|z| {
                let evidence = raster.evidence([x, y, z]);
                evidence.weight > 0.0 && evidence.value < 0.0
            });
        }
        let near = self.voxels.grown(1);
        for surfel in raster.standing() {
            let [x, y, z] = surfel.index;
            let Some(ground) = self.ground.height(&surfel.centre.xy()) else { continue };
            if !(near.contains([x, y]) && layers.contains(&z)) {
                continue;
            }
            // The ground's height is least sure where it slopes, so what lies level gets more room.
            let level = surfel.shape != Shape::Sparse && surfel.normal.z > 0.9;
            let height = surfel.centre.z - ground;
            if height >= bottom + if level { 1.5 } else { 0.5 } && height <= top {
                self.obstacles.push(*surfel);
            } else if level && height.abs() < bottom + 1.5 && self.voxels.contains([x, y]) {
                self.free[self.voxels.place([x, y])] = true;
            }
        }
    }

    /// Obstacles are drawn through their centroids and along their walls, which is finer than the voxels.
    fn drawn(&self, voxel: f64) -> Option<GridTile<i8>> {
        let split = self.split;
        let fine = |[x, y]: Index<2>| Cells {
            low: [x * split, y * split],
            high: [x, y].map(|at| (at + 1) * split - 1),
        };
        let cells = Cells { low: fine(self.voxels.low).low, high: fine(self.voxels.high).high };
        let mut states = vec![UNKNOWN; cells.count()];
        for (voxel, _) in self.voxels.iter().zip(&self.free).filter(|(_, free)| **free) {
            fine(voxel).iter().for_each(|cell| states[cells.place(cell)] = FREE);
        }
        let mut paint = |cell: Index<2>, state: i8| {
            if cells.contains(cell) {
                states[cells.place(cell)] = state.max(states[cells.place(cell)]);
            }
        };
        for surfel in &self.obstacles {
            let centre = surfel.centre.xy().add_scalar(0.5) * f64::from(split);
            let facing = surfel.normal.xy().try_normalize(0.5).filter(|_| surfel.shape == Shape::Flat);
            for cell in fine([surfel.index[0], surfel.index[1]]).iter() {
                let from_centre = position_of(cell).add_scalar(0.5) - centre;
                match facing {
                    Some(facing) if from_centre.dot(&facing).abs() <= 0.5 * facing.amax() => {
                        paint(cell, OCCUPIED)
                    }
                    Some(facing) if from_centre.dot(&facing) > 0.0 => paint(cell, FREE),
                    None if from_centre.amax() <= 0.4 * f64::from(split) => paint(cell, OCCUPIED),
                    _ => {}
                }
            }
            paint(voxel_of::<2>(&Vector::from(centre), 1.0), OCCUPIED);
        }
        let known: Vec<_> = cells.iter().zip(states).filter(|&(_, state)| state != UNKNOWN).collect();
        GridTile::around(&known, UNKNOWN, (voxel / f64::from(split) * 1e9).round() / 1e9)
    }
}
