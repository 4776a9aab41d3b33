//! Occupancy, TSDF and cloud of tiles, and values at points.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::distance::Distances;
use super::raster::Raster;
use super::tile::Cells;
use super::{Atlas, Batch, GridTile, Region, Tile, UNKNOWN};
use crate::geometry::{Dimension, Point, Vector, point_of};
use crate::grid::{Stencil, Vertex, nearest_vertex};

/// Calls a function that is generic over `D` with the atlas's dimension.
macro_rules! by_dimension {
    ($function:ident($atlas:ident $(, $argument:expr)*)) => {
        match $atlas.dimension() {
            Dimension::Two => $function::<2>($atlas $(, $argument)*),
            Dimension::Three => $function::<3>($atlas $(, $argument)*),
        }
    };
}
pub(super) use by_dimension;

/// The probability that a cell with this evidence is occupied; `None` if it is unknown.
fn probability(evidence: Vertex) -> Option<f32> {
    (evidence.weight > 0.0).then(|| 1.0 / (1.0 + (-evidence.value * evidence.weight).exp()))
}

/// Draws a batch, and makes a product of each tile's cells. A tile that no submap reaches gets the default.
pub(super) fn each_tile<const D: usize, T: Default + Send>(
    atlas: &Atlas,
    batch: &Batch,
    margin: i32,
    make: impl Fn(&Raster<D>, Tile, &Cells<D>) -> T + Sync,
) -> Vec<T> {
    let raster = Raster::<D>::of(atlas, batch, margin);
    let made = |&tile: &Tile| {
        let raster = raster.as_ref()?;
        Some(make(raster, tile, &batch.cells_of(tile, &atlas.lattice)?.shared(&raster.core)?))
    };
    batch.tiles.par_iter().map(made).map(Option::unwrap_or_default).collect()
}

/// The probability that each cell is occupied, in percent; -1 is unknown. `None` if nothing is known.
pub fn occupancy(atlas: &Atlas, batch: &Batch) -> Vec<Option<GridTile<i8>>> {
    fn of<const D: usize>(atlas: &Atlas, batch: &Batch) -> Vec<Option<GridTile<i8>>> {
        let percent = |evidence| probability(evidence).map_or(UNKNOWN, |share| (share * 100.0 + 0.5) as i8);
        // Most cells were only passed, a whole number of times.
        let passed = std::array::from_fn(|count| percent(Raster::<D>::passed(count as u8)));
        each_tile::<D, _>(atlas, batch, 0, |raster, _, cells| {
            GridTile::of_rows(cells, UNKNOWN, atlas.resolution(), |start, values| {
                raster.append_row(start, cells.size()[0] as usize, &passed, percent, values);
            })
        })
    }
    by_dimension!(of(atlas, batch))
}

impl Atlas {
    /// The distance, in metres, at which the TSDF is cut off.
    pub fn truncation(&self) -> f64 {
        let in_2d = self.dimension() == Dimension::Two;
        self.resolution() * if in_2d { Distances::<2>::TRUNCATION } else { Distances::<3>::TRUNCATION }
    }
}

/// Metres to the nearest surface, negative behind it and cut off at [`Atlas::truncation`], with fusion
/// weights. `None` if nothing is known.
pub fn tsdf(atlas: &Atlas, batch: &Batch) -> Vec<Option<GridTile<Vertex>>> {
    fn of<const D: usize>(atlas: &Atlas, batch: &Batch) -> Vec<Option<GridTile<Vertex>>> {
        each_tile::<D, _>(atlas, batch, Distances::<D>::MARGIN, |raster, _, cells| {
            let distances = Distances::of(raster, cells);
            GridTile::of(cells, Vertex::default(), atlas.resolution(), |index| {
                match distances.at(raster, index) {
                    Vertex { value, weight } if weight > 0.0 => {
                        Vertex { value: value * atlas.resolution() as f32, weight }
                    }
                    _ => Vertex::default(),
                }
            })
        })
    }
    by_dimension!(of(atlas, batch))
}

/// The centroid of the beam ends in each occupied cell, in the map's frame.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cloud {
    /// What the points are measured from.
    pub origin: Vector<3>,
    /// The lasting structure first, then the contents: what has been seen to come.
    pub points: Vec<Point>,
    /// For each point, the mean of its beam ends that have one, or 0. Empty if none has.
    pub intensities: Vec<f32>,
    /// How many of them are contents.
    pub contents: usize,
}

impl Cloud {
    pub fn structure(&self) -> &[Point] {
        &self.points[..self.points.len().saturating_sub(self.contents)]
    }
}

pub fn cloud(atlas: &Atlas, batch: &Batch) -> Vec<Cloud> {
    fn of<const D: usize>(atlas: &Atlas, batch: &Batch) -> Vec<Cloud> {
        each_tile::<D, _>(atlas, batch, 1, |raster, _, cells| cloud_of(atlas, raster, cells))
    }
    by_dimension!(of(atlas, batch))
}

pub(super) fn cloud_of<const D: usize>(atlas: &Atlas, raster: &Raster<D>, cells: &Cells<D>) -> Cloud {
    let is_own = |&patch: &usize| raster.stands(patch) && cells.contains(raster.patches[patch].index);
    let (contents, structure): (Vec<_>, Vec<_>) =
        (0..raster.patches.len()).filter(is_own).partition(|&patch| raster.change(patch).is_some());
    let all = || structure.iter().chain(&contents);
    let point =
        |&patch: &usize| point_of(&(atlas.lattice.point(&raster.patches[patch].centre()) - atlas.origin));
    let mut intensities: Vec<_> = all().map_while(|&patch| raster.intensities.get(patch).copied()).collect();
    // Whether another tile of the batch has any must not show.
    if intensities.iter().all(|&intensity| intensity == 0.0) {
        intensities.clear();
    }
    Cloud { origin: atlas.origin, points: all().map(point).collect(), intensities, contents: contents.len() }
}

/// What a map says about one point. `None` is unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PointValues {
    /// The probability that the point's cell is occupied.
    pub occupancy: Option<f64>,
    /// The interpolated TSDF, in metres.
    pub distance: Option<f64>,
    /// Of the distance. It points away from the surface, and is zero where the distance is cut off.
    pub gradient: Option<Vector<3>>,
}

/// The values at points in the map's frame, in their order. Of each tile, the box round its points is drawn.
pub fn values_at(atlas: &Atlas, points: &[Vector<3>]) -> Vec<PointValues> {
    fn of<const D: usize>(
        atlas: &Atlas,
        tile: Tile,
        points: &[(usize, Vector<3>)],
    ) -> Vec<(usize, PointValues)> {
        let within = points.iter().fold(Region::EMPTY, |all, (_, point)| all.joined(&Region::at(point)));
        let Some(raster) =
            Raster::<D>::of(atlas, &Batch { tiles: vec![tile], within }, Distances::<D>::MARGIN)
        else {
            return Vec::new();
        };
        let distances = Distances::of(&raster, &raster.core);
        let values = |(place, point): &(usize, Vector<3>)| {
            let position = atlas.lattice.position::<D>(point);
            let cell = Some(nearest_vertex(&position)).filter(|&cell| raster.core.contains(cell))?;
            let occupancy = probability(raster.evidence(cell)).map(f64::from);
            let stencil = Stencil::at(&position);
            let corners: [_; 8] = std::array::from_fn(|corner| distances.at(&raster, stencil.corner(corner)));
            let (distance, gradient) = if corners.iter().all(|corner| corner.weight > 0.0) {
                let (value, slope) = stencil.interpolate(corners.map(|corner| f64::from(corner.value)));
                (Some(value), Some(Vector::from_fn(|axis, _| if axis < D { slope[axis] } else { 0.0 })))
            } else {
                let own = distances.at(&raster, cell);
                ((own.weight > 0.0).then_some(f64::from(own.value)), None)
            };
            let distance = distance.map(|cells| cells * atlas.resolution());
            Some((*place, PointValues { occupancy, distance, gradient }))
        };
        points.iter().filter_map(values).collect()
    }
    let mut by_tile = BTreeMap::<Tile, Vec<_>>::new();
    for (place, point) in points.iter().enumerate().filter(|(_, point)| point.sum().is_finite()) {
        by_tile.entry(atlas.lattice.tile_at(point)).or_default().push((place, *point));
    }
    let found: Vec<_> =
        by_tile.par_iter().map(|(&tile, points)| by_dimension!(of(atlas, tile, points))).collect();
    let mut values = vec![PointValues::default(); points.len()];
    found.into_iter().flatten().for_each(|(place, found)| values[place] = found);
    values
}
