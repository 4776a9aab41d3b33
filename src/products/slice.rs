//! The 2D map for navigation: occupied, free or unknown. In 3D it shows a band above the local ground.

use rayon::prelude::*;

use super::ground::Ground;
use super::raster::Raster;
use super::tile::Cells;
use super::volume::each_tile;
use super::{Atlas, Batch, FREE, GridTile, OCCUPIED, UNKNOWN};
use crate::geometry::{Dimension, Vector, voxel_of};
use crate::grid::{Index, Patch, Shape, position_of};

/// One tile of the 2D map.
#[derive(Clone, Debug)]
pub(super) struct Sliced {
    pub present: GridTile<i8>,
    /// The same without its contents, if it has any.
    pub structure: Option<GridTile<i8>>,
}

impl Sliced {
    /// `draw` is told whether to show the contents.
    fn of(has_contents: bool, draw: impl Fn(bool) -> Option<GridTile<i8>>) -> Option<Self> {
        Some(Self { present: draw(true)?, structure: has_contents.then(|| draw(false)).flatten() })
    }
}

/// Of a batch of [`Atlas::slice_tiles`], with cells of 100, 0 or -1. `None` if nothing is known.
pub fn slice(atlas: &Atlas, batch: &Batch) -> Vec<Option<GridTile<i8>>> {
    sliced(atlas, batch).into_iter().map(|tile| Some(tile?.present)).collect()
}

/// The same with only the lasting structure. What has been seen to come is shown as free.
pub fn structure(atlas: &Atlas, batch: &Batch) -> Vec<Option<GridTile<i8>>> {
    sliced(atlas, batch)
        .into_iter()
        .map(|tile| tile.map(|tile| tile.structure.unwrap_or(tile.present)))
        .collect()
}

fn sliced(atlas: &Atlas, batch: &Batch) -> Vec<Option<Sliced>> {
    match atlas.dimension() {
        Dimension::Two => {
            each_tile::<2, _>(atlas, batch, 1, |raster, _, cells| slice_of(atlas, raster, cells))
        }
        Dimension::Three => slice_columns(atlas, batch, 0, |_, _| ()),
    }
}

/// The raster needs a margin of 1.
pub(super) fn slice_of(atlas: &Atlas, raster: &Raster<2>, cells: &Cells<2>) -> Option<Sliced> {
    let has_contents =
        raster.standing().any(|(patch, is_contents)| is_contents && cells.contains(patch.index));
    Sliced::of(has_contents, |shows_contents| {
        GridTile::of(cells, UNKNOWN, atlas.resolution(), |index| match raster.evidence(index) {
            evidence if evidence.weight <= 0.0 => UNKNOWN,
            evidence if evidence.value > 0.0 && (shows_contents || !raster.has_changed(index)) => OCCUPIED,
            _ => FREE,
        })
    })
}

/// Draws the 3D tiles above and below a batch of the slice, shows each of their batches to `also`, and slices them.
/// `margin` is what `also` needs.
pub(super) fn slice_columns(
    atlas: &Atlas,
    batch: &Batch,
    margin: i32,
    mut also: impl FnMut(&Batch, &Raster<3>),
) -> Vec<Option<Sliced>> {
    let Some(outline) = batch.cells::<2>(&atlas.lattice) else { return vec![None; batch.tiles.len()] };
    let mut stack = atlas.tiles(&atlas.lattice.region(&outline));
    stack.retain(|tile| batch.tiles.iter().any(|own| own.0[..2] == tile.0[..2]));
    let ground = Ground::under(atlas, &outline);
    let column = |&tile| Some(Column::new(atlas, batch.cells_of(tile, &atlas.lattice)?, &ground));
    let mut columns: Vec<_> = batch.tiles.iter().map(column).collect();
    for layer in atlas.batches(stack, &batch.within.column()) {
        let Some(raster) = Raster::of(atlas, &layer, margin.max(2)) else { continue };
        columns.par_iter_mut().flatten().for_each(|column| column.add(&raster));
        also(&layer, &raster);
    }
    let sliced = |column: Column| {
        let has_contents = column.obstacles.iter().any(|&(_, is_contents)| is_contents);
        Sliced::of(has_contents, |shows_contents| column.drawn(atlas.resolution(), shows_contents))
    };
    columns.into_par_iter().map(|column| sliced(column?)).collect()
}

/// What lies in the band, for each column of voxels.
struct Column<'a> {
    voxels: Cells<2>,
    /// Cells of the slice along a voxel's edge.
    split: i32,
    ground: &'a Ground,
    /// The band's ends above the ground, in voxels.
    band: [f64; 2],
    /// For each column, the voxel of the ground and the highest of the band.
    spans: Vec<Option<[i32; 2]>>,
    free: Vec<bool>,
    /// Each with whether it is contents.
    obstacles: Vec<(Patch<3>, bool)>,
}

impl<'a> Column<'a> {
    fn new(atlas: &Atlas, voxels: Cells<2>, ground: &'a Ground) -> Self {
        let settings = &atlas.settings;
        let band = [settings.slice_bottom, settings.slice_top].map(|height| height / atlas.resolution());
        let span = |height: f64| voxel_of(&Vector::from([height, height + band[1]]), 1.0);
        Self {
            voxels,
            split: ((atlas.resolution() / settings.resolution).round() as i32).clamp(1, 8),
            ground,
            band,
            spans: voxels.iter().map(|column| ground.height(&position_of(column)).map(span)).collect(),
            free: vec![false; voxels.count()],
            obstacles: Vec::new(),
        }
    }

    fn add(&mut self, raster: &Raster<3>) {
        let ([bottom, top], layers) = (self.band, raster.core.low[2]..=raster.core.high[2]);
        let [low, high] = [raster.core.low, raster.core.high].map(|[x, y, _]| [x, y]);
        let Some(voxels) = self.voxels.shared(&Cells { low, high }) else { return };
        for [x, y] in voxels.iter() {
            let Some([below, highest]) = self.spans[self.voxels.place([x, y])] else { continue };
            let mut band = (below + 1).max(*layers.start())..=highest.min(*layers.end());
            self.free[self.voxels.place([x, y])] |= band.any(|z| {
                let evidence = raster.evidence([x, y, z]);
                evidence.weight > 0.0 && evidence.value < 0.0
            });
        }
        let near = voxels.grown(1);
        for (patch, is_contents) in raster.standing() {
            let [x, y, z] = patch.index;
            if !(near.contains([x, y]) && layers.contains(&z)) {
                continue;
            }
            let Some(ground) = self.ground.height(&patch.centre().xy()) else { continue };
            // The ground's height is least sure where it slopes, so what lies level gets more room.
            let level = patch.shape != Shape::Sparse && patch.normal.z > 0.9;
            let height = patch.centre().z - ground;
            if height >= bottom + if level { 1.5 } else { 0.5 } && height <= top {
                self.obstacles.push((*patch, is_contents));
            } else if level && height.abs() < bottom + 1.5 && self.voxels.contains([x, y]) {
                self.free[self.voxels.place([x, y])] = true;
            }
        }
    }

    /// Obstacles are drawn through their centroids and along their walls, which is finer than the voxels.
    fn drawn(&self, voxel: f64, shows_contents: bool) -> Option<GridTile<i8>> {
        let split = self.split;
        let fine = |voxel: Index<2>| Cells::at(voxel).subdivided(split);
        let cells = self.voxels.subdivided(split);
        let mut states = vec![UNKNOWN; cells.count()];
        for (voxel, _) in self.voxels.iter().zip(&self.free).filter(|(_, free)| **free) {
            fine(voxel).iter().for_each(|cell| states[cells.place(cell)] = FREE);
        }
        let mut paint = |cell: Index<2>, state: i8| {
            if cells.contains(cell) {
                states[cells.place(cell)] = state.max(states[cells.place(cell)]);
            }
        };
        for (patch, is_contents) in &self.obstacles {
            let taken = if *is_contents && !shows_contents { FREE } else { OCCUPIED };
            let centre = patch.centre().xy().add_scalar(0.5) * f64::from(split);
            let facing =
                patch.normal.xy().cast::<f64>().try_normalize(0.5).filter(|_| patch.shape == Shape::Flat);
            for cell in fine([patch.index[0], patch.index[1]]).iter() {
                let from_centre = position_of(cell).add_scalar(0.5) - centre;
                match facing {
                    Some(facing) if from_centre.dot(&facing).abs() <= 0.5 * facing.amax() => {
                        paint(cell, taken)
                    }
                    Some(facing) if from_centre.dot(&facing) > 0.0 => paint(cell, FREE),
                    None if from_centre.amax() <= 0.4 * f64::from(split) => paint(cell, taken),
                    _ => {}
                }
            }
            paint(voxel_of::<2>(&Vector::from(centre), 1.0), taken);
        }
        let resolution = (voxel / f64::from(split) * 1e9).round() / 1e9;
        GridTile::of(&cells, UNKNOWN, resolution, |cell| states[cells.place(cell)])
    }
}
