//! The index of one map, from which its products are made.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use rayon::iter::Either;
use rayon::prelude::*;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};
use rustc_hash::{FxHashMap, FxHashSet};

use super::beams::Extent;
use super::levels::Storey;
use super::sheet::Sheet;
use super::tile::{Cells, Lattice};
use super::{Batch, Levels, Region, Tile};
use crate::geometry::{Dimension, Vector, median, origin_near};
use crate::grid::vertices_between;
use crate::merge::{Archive, Map, PlacedSubmap};
use crate::settings::ProductSettings;
use crate::submap::Stored;

/// One map, indexed by place. It shares the map's submaps, and any thread may read it.
#[derive(Debug)]
pub struct Atlas {
    pub(super) lattice: Lattice,
    pub(super) settings: ProductSettings,
    /// What the points of its cloud and mesh are measured from.
    pub(super) origin: Vector<3>,
    /// The one level that its slice shows, if it is the atlas of a level.
    pub(super) storey: Option<Storey>,
    sheets: Vec<Sheet>,
    index: RTree<GeomWithData<Rectangle<[f64; 2]>, usize>>,
    levels: Vec<(Storey, OnceLock<Arc<Self>>)>,
}

/// Zero, unless the map lies so far out in its frame that single precision would blur it.
pub fn origin_of(map: &Map) -> Vector<3> {
    map.submaps().next().map(|first| origin_near(&first.map_from_submap.translation)).unwrap_or_default()
}

impl Atlas {
    /// Looks at every point once. Submaps count as newer the later they stand in the map, and saved maps as the oldest.
    pub fn new(map: &Map, settings: &ProductSettings) -> Self {
        Self::following(&[], map, &Archive::of(map.submaps()), settings)
    }

    /// Looks only at the points of submaps that none of the `earlier` atlases holds.
    pub fn following(
        earlier: &[Arc<Self>],
        map: &Map,
        archive: &Archive,
        settings: &ProductSettings,
    ) -> Self {
        let earlier = earlier.iter().flat_map(|atlas| &atlas.sheets);
        let earlier: FxHashMap<_, _> =
            earlier.map(|sheet| (Arc::as_ptr(&sheet.placed.submap).addr(), &sheet.extent)).collect();
        let current = map.submaps().filter_map(|placed| Some((archive.current(placed.submap.id)?, placed)));
        let mut submaps: Vec<_> = current.collect();
        // A saved map has no date, and its coming says nothing of when the site was as it shows.
        submaps.sort_by_key(|((arrival, _), placed)| (!placed.submap.is_of_a_saved_map(), *arrival));
        let sheet_of = |&((_, stored), placed): &((usize, &Stored), &PlacedSubmap)| {
            let known = earlier.get(&Arc::as_ptr(&placed.submap).addr()).map(|&extent| extent.clone());
            let extent = known.unwrap_or_else(|| Arc::new(Extent::of(&stored.contents().get())));
            Sheet::new(placed, stored.contents().clone(), extent, archive.warp(placed.submap.id).cloned())
        };
        let mut sheets: Vec<_> = submaps.par_iter().map(sheet_of).collect();
        let dimension = map.submaps().next().map_or(Dimension::Two, |placed| placed.submap.dimension);
        let resolution = match dimension {
            Dimension::Two => settings.resolution,
            Dimension::Three if settings.voxel > 0.0 => settings.voxel.max(0.005),
            Dimension::Three => {
                let whole = sheets.iter().filter(|sheet| archive.is_whole(sheet.placed.submap.id));
                voxel_for(whole.filter_map(|sheet| sheet.extent.usual_range))
            }
        };
        let limit = f64::from(Lattice::LIMIT) * resolution;
        sheets.retain(|sheet| sheet.bounds.min.iter().chain(&sheet.bounds.max).all(|end| end.abs() < limit));
        let levels = Levels::of(map);
        let levels = (0..).map_while(|level| Some((levels.storey(level)?, OnceLock::new()))).collect();
        Self {
            levels,
            origin: origin_of(map),
            ..Self::of_sheets(sheets, Lattice { dimension, resolution }, settings)
        }
    }

    fn of_sheets(sheets: Vec<Sheet>, lattice: Lattice, settings: &ProductSettings) -> Self {
        let entries = sheets.iter().enumerate().map(|(place, Sheet { bounds, .. })| {
            GeomWithData::new(Rectangle::from_corners(bounds.min.xy().into(), bounds.max.xy().into()), place)
        });
        let index = RTree::bulk_load(entries.collect());
        Self {
            lattice,
            settings: settings.clone(),
            origin: Vector::zeros(),
            storey: None,
            sheets,
            index,
            levels: Vec::new(),
        }
    }

    /// The atlas of what was seen from one of the map's [`Levels`]. `None` if there is no such level.
    pub fn on_level(&self, level: usize) -> Option<Arc<Self>> {
        let (storey, atlas) = self.levels.get(level)?;
        let of_level = || {
            let is_on_it = |sheet: &&Sheet| {
                sheet.placed.map_from_keyframes.iter().any(|pose| storey.has_sensor(&pose.translation))
            };
            let sheets = self.sheets.iter().filter(is_on_it).cloned().collect();
            Arc::new(Self {
                storey: Some(*storey),
                origin: self.origin,
                ..Self::of_sheets(sheets, self.lattice, &self.settings)
            })
        };
        Some(Arc::clone(atlas.get_or_init(of_level)))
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

    /// The submaps that may touch a region, the oldest first. So those of saved maps lead.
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
        let margin = self.lattice.halo();
        // A few tiles are drawn together, and those that turn out empty cost less than a look at the beams.
        let is_small =
            (region.max - region.min).rows(0, if self.dimension() == Dimension::Two { 2 } else { 3 }).max()
                <= 2.0 * f64::from(self.lattice.side()) * self.resolution();
        let spans_of = |sheet: &&Sheet| -> FxHashSet<_> {
            let parts = if is_small {
                Either::Left(std::iter::once(sheet.bounds))
            } else {
                Either::Right(sheet.boxes())
            };
            let parts = parts.map(|part| part.grown(margin)).filter(|part| part.meets(&region));
            parts
                .map(|part| part.shared(&region))
                .map(|Region { min, max }| [min, max].map(|end| self.lattice.tile_at(&end).0))
                .collect()
        };
        let spans: FxHashSet<_> =
            self.sheets_in(&region.grown(margin)).par_iter().flat_map_iter(spans_of).collect();
        let tiles = spans.into_iter().flat_map(|[low, high]| vertices_between(low, high)).map(Tile);
        tiles.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Groups tiles, by halving their longest side until each group is small enough to be held at once.
    pub fn batches(&self, tiles: Vec<Tile>, within: &Region) -> Vec<Batch> {
        let batch = Batch { tiles, within: *within };
        let too_large = match self.dimension() {
            Dimension::Two => batch.is_too_large::<2>(&self.lattice),
            Dimension::Three => batch.is_too_large::<3>(&self.lattice),
        };
        let span = batch.tiles.iter().map(|tile| Cells::at(tile.0)).reduce(|span, tile| span.joined(&tile));
        let Some(span) = span else { return Vec::new() };
        if !too_large {
            return vec![batch];
        }
        let axis = (0..3).rev().max_by_key(|&axis| span.size()[axis]).unwrap_or(0);
        // An even cut leaves pairs of tiles together.
        let middle =
            span.low[axis] + if span.size()[axis] > 2 { ((span.size()[axis] + 1) / 2) & !1 } else { 1 };
        let (below, above) = batch.tiles.into_iter().partition(|tile| tile.0[axis] < middle);
        [below, above].into_iter().flat_map(|half| self.batches(half, within)).collect()
    }

    /// The tiles of the 2D slice that meet `region` and may hold something, in order.
    pub fn slice_tiles(&self, region: &Region) -> Vec<Tile> {
        let mut tiles = self.tiles(&region.column());
        tiles.iter_mut().for_each(|tile| tile.0[2] = 0);
        tiles.dedup();
        tiles
    }
}

/// About a hundredth of the sensors' usual range. The steps are few, so that it seldom changes as a map grows.
fn voxel_for(ranges: impl Iterator<Item = f64>) -> f64 {
    match median(ranges).unwrap_or(10.0) {
        ..4.0 => 0.05,
        ..13.0 => 0.1,
        ..18.0 => 0.15,
        ..28.0 => 0.2,
        _ => 0.3,
    }
}
