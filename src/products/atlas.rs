//! The index of one map, from which its products are made.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};
use rustc_hash::{FxHashMap, FxHashSet};

use super::beams::{Extent, Fan};
use super::raster::Raster;
use super::tile::Lattice;
use super::{ProductSettings, Region, Tile, ground};
use crate::geometry::{Dimension, Pose, Vector, vector_of};
use crate::grid::vertices_between;
use crate::merge::{Map, PlacedSubmap};
use crate::submap::FinishedGrid;

/// A submap of the atlas.
#[derive(Debug)]
pub(super) struct Sheet {
    placed: PlacedSubmap,
    extent: Arc<Extent>,
    bounds: Region,
    fingerprint: u64,
    /// Sorted when first needed: most queries touch few submaps.
    fans: Arc<OnceLock<Vec<Fan>>>,
}

impl Sheet {
    fn new(placed: &PlacedSubmap, extent: Arc<Extent>, resolution: f64) -> Self {
        let (placed, fans) = (placed.clone(), Arc::default());
        let mut sheet = Self { placed, extent, bounds: Region::EMPTY, fingerprint: 0, fans };
        let outline = sheet.grid().map(|(grid, map_from_grid)| {
            let max = Vector::<3>::new(f64::from(grid.width), f64::from(grid.height), 0.0) * grid.resolution;
            (Region { min: Vector::zeros(), max }, map_from_grid)
        });
        let keyframes =
            sheet.extent.boxes.iter().copied().zip(sheet.placed.map_from_keyframes.iter().copied());
        let mut hasher = DefaultHasher::new();
        sheet.placed.submap.id.hash(&mut hasher);
        for (part, pose) in keyframes.chain(outline) {
            sheet.bounds.include_moved(&part, &pose);
            // Moves of less than a sixteenth of a cell mostly leave the fingerprint alone.
            let lever = part.min.amax().max(part.max.amax());
            for length in pose.translation.iter().chain(&(pose.rotation * lever)) {
                ((length * 16.0 / resolution).round() as i64).hash(&mut hasher);
            }
        }
        sheet.fingerprint = hasher.finish();
        sheet
    }

    /// A finished grid, with `map_from_grid`.
    pub fn grid(&self) -> Option<(&FinishedGrid, Pose<3>)> {
        let grid = self.placed.submap.grid.as_ref()?;
        Some((grid, self.placed.map_from_submap * grid.submap_from_grid))
    }

    fn fans(&self) -> &[Fan] {
        let keyframes = self.placed.submap.keyframes.iter().zip(&self.placed.map_from_keyframes);
        self.fans
            .get_or_init(|| keyframes.map(|(keyframe, pose)| Fan::of(keyframe, pose, &self.extent)).collect())
    }

    /// For each keyframe, the sensor's position and the ends of the beams that may touch `region`, in cells.
    pub fn sweeps<const D: usize>(
        &self,
        region: &Region,
        lattice: &Lattice,
    ) -> impl Iterator<Item = (Vector<D>, impl Iterator<Item = Vector<D>>)> {
        let keyframes = self.placed.submap.keyframes.iter().zip(&self.placed.map_from_keyframes);
        keyframes.zip(self.fans()).map(move |((keyframe, pose), fan)| {
            let sensor = lattice.position::<D>(&pose.translation);
            let turn = pose.rotation.fixed_view::<D, D>(0, 0) / lattice.resolution;
            (
                sensor,
                fan.towards(region).map(move |index| sensor + turn * vector_of::<D>(&keyframe.points[index])),
            )
        })
    }
}

/// One map, indexed by place. It shares the map's submaps, and any thread may read it.
#[derive(Debug)]
pub struct Atlas {
    pub(super) lattice: Lattice,
    pub(super) settings: ProductSettings,
    sheets: Vec<Sheet>,
    index: RTree<GeomWithData<Rectangle<[f64; 2]>, usize>>,
}

impl Atlas {
    /// Looks at every point once.
    pub fn new(map: &Map, settings: &ProductSettings) -> Self {
        Self::build(map, settings, &[])
    }

    /// The atlas of a later state of the map. It looks only at the points of submaps that are new or moved.
    pub fn following(&self, map: &Map) -> Self {
        Self::build(map, &self.settings, &self.sheets)
    }

    fn build(map: &Map, settings: &ProductSettings, earlier: &[Sheet]) -> Self {
        let earlier: FxHashMap<_, _> = earlier.iter().map(|sheet| (sheet.placed.submap.id, sheet)).collect();
        let submaps: Vec<_> = map.submaps().collect();
        let extent_of = |placed: &&PlacedSubmap| match earlier.get(&placed.submap.id) {
            Some(sheet) if Arc::ptr_eq(&sheet.placed.submap, &placed.submap) => sheet.extent.clone(),
            _ => Arc::new(Extent::of(&placed.submap)),
        };
        let extents: Vec<_> = submaps.par_iter().map(extent_of).collect();
        let dimension = submaps.first().map_or(Dimension::Two, |placed| placed.submap.dimension);
        let resolution = match dimension {
            Dimension::Two => settings.resolution,
            Dimension::Three if settings.voxel > 0.0 => settings.voxel.max(0.005),
            Dimension::Three => voxel_for(extents.iter().filter_map(|extent| extent.usual_range).collect()),
        };
        let sheet_of = |(placed, extent): (&&PlacedSubmap, _)| Sheet::new(placed, extent, resolution);
        let mut sheets: Vec<_> = submaps.par_iter().zip(extents).map(sheet_of).collect();
        for sheet in &mut sheets {
            let unmoved = |old: &&&Sheet| {
                old.fingerprint == sheet.fingerprint && Arc::ptr_eq(&old.extent, &sheet.extent)
            };
            if let Some(old) = earlier.get(&sheet.placed.submap.id).filter(unmoved) {
                sheet.fans = old.fans.clone();
            }
        }
        let limit = f64::from(Lattice::LIMIT) * resolution;
        sheets.retain(|sheet| sheet.bounds.min.iter().chain(&sheet.bounds.max).all(|end| end.abs() < limit));
        let entries = sheets.iter().enumerate().map(|(place, Sheet { bounds, .. })| {
            GeomWithData::new(Rectangle::from_corners(bounds.min.xy().into(), bounds.max.xy().into()), place)
        });
        let index = RTree::bulk_load(entries.collect());
        Self { lattice: Lattice { dimension, resolution }, settings: settings.clone(), sheets, index }
    }

    pub fn dimension(&self) -> Dimension {
        self.lattice.dimension
    }

    /// Metres per cell of the occupancy grid and the TSDF.
    pub fn resolution(&self) -> f64 {
        self.lattice.resolution
    }

    /// The space that a tile covers.
    pub fn tile_region(&self, tile: Tile) -> Region {
        match self.dimension() {
            Dimension::Two => self.lattice.region(&self.lattice.cells::<2>(tile)),
            Dimension::Three => self.lattice.region(&self.lattice.cells::<3>(tile)),
        }
    }

    /// The submaps that may touch a region, in the map's order.
    pub(super) fn sheets_in(&self, region: &Region) -> Vec<&Sheet> {
        let corner = |point: &Vector<3>| [point.x, point.y].map(|value| value.clamp(-1e18, 1e18));
        let outline = AABB::from_corners(corner(&region.min), corner(&region.max));
        let mut places: Vec<_> =
            self.index.locate_in_envelope_intersecting(outline).map(|entry| entry.data).collect();
        places.sort_unstable();
        places
            .into_iter()
            .map(|place| &self.sheets[place])
            .filter(|sheet| sheet.bounds.meets(region))
            .collect()
    }

    /// The tiles that meet `region` and may hold something, in order. In 2D, heights are ignored.
    pub fn tiles(&self, region: &Region) -> Vec<Tile> {
        let region = if self.dimension() == Dimension::Two { region.column() } else { *region };
        if !region.meets(&region) {
            return Vec::new();
        }
        // The TSDF reaches a few cells beyond the beams.
        let margin = 4.0 * self.resolution();
        let mut spans = FxHashSet::default();
        for sheet in self.sheets_in(&region.grown(margin)) {
            let sectors = sheet.fans().iter().flat_map(Fan::sector_bounds);
            let parts = sectors.chain(sheet.grid().map(|_| &sheet.bounds)).map(|part| part.grown(margin));
            spans.extend(parts.filter(|part| part.meets(&region)).map(|part| {
                [part.min.sup(&region.min), part.max.inf(&region.max)].map(|end| self.lattice.tile_at(&end).0)
            }));
        }
        let tiles = spans.into_iter().flat_map(|[low, high]| vertices_between(low, high)).map(Tile);
        tiles.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The tiles of the 2D slice that meet `region` and may hold something, in order.
    pub fn slice_tiles(&self, region: &Region) -> Vec<Tile> {
        let mut tiles = self.tiles(&region.column());
        tiles.iter_mut().for_each(|tile| tile.0[2] = 0);
        tiles.dedup();
        tiles
    }

    /// Changes when the tile's occupancy, TSDF, cloud or mesh may have: when a submap near it comes, goes,
    /// or moves by more than a sixteenth of a cell. It looks at no points.
    pub fn fingerprint(&self, tile: Tile) -> u64 {
        let margin = Raster::<2>::END_MARGIN.max(Raster::<3>::END_MARGIN);
        self.fingerprint_of(&self.tile_region(tile).grown(f64::from(margin) * self.resolution()))
    }

    /// The same for a tile of the 2D slice.
    pub fn slice_fingerprint(&self, tile: Tile) -> u64 {
        self.fingerprint_of(
            &self.tile_region(tile).grown(f64::from(ground::MARGIN) * self.resolution()).column(),
        )
    }

    fn fingerprint_of(&self, region: &Region) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.resolution().to_bits().hash(&mut hasher);
        self.sheets_in(region).iter().for_each(|sheet| sheet.fingerprint.hash(&mut hasher));
        hasher.finish()
    }
}

/// About a hundredth of the sensors' usual range. The steps are few, so that it seldom changes as a map grows.
fn voxel_for(mut ranges: Vec<f64>) -> f64 {
    ranges.sort_unstable_by(f64::total_cmp);
    match ranges.get(ranges.len() / 2).copied().unwrap_or(10.0) {
        ..4.0 => 0.05,
        ..13.0 => 0.1,
        ..18.0 => 0.15,
        ..28.0 => 0.2,
        _ => 0.3,
    }
}
