//! A placed submap, as the products draw it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, OnceLock};

use super::Region;
use super::beams::{Extent, Fan};
use super::tile::Lattice;
use crate::cache::CacheHandle;
use crate::geometry::{Point, Pose, Vector};
use crate::grid_map::Warp;
use crate::merge::PlacedSubmap;
use crate::submap::{FinishedGrid, Keyframe, Submap};

#[derive(Clone, Debug)]
pub(super) struct Sheet {
    /// Its submap may lack the points.
    pub placed: PlacedSubmap,
    contents: CacheHandle<Submap>,
    pub extent: Arc<Extent>,
    /// From the cells of its saved grid to the map, if that is bent.
    warp: Option<Arc<Warp>>,
    pub bounds: Region,
    fingerprint: OnceLock<u64>,
}

impl Sheet {
    pub fn new(
        placed: &PlacedSubmap,
        contents: CacheHandle<Submap>,
        extent: Arc<Extent>,
        warp: Option<Arc<Warp>>,
    ) -> Self {
        let sheet = Self {
            placed: placed.clone(),
            contents,
            extent,
            warp,
            bounds: Region::EMPTY,
            fingerprint: OnceLock::new(),
        };
        let bounds =
            sheet.parts().fold(Region::EMPTY, |bounds, (part, pose)| bounds.joined(&part.moved(&pose)));
        let bend =
            |[own, moved]: [Vector<2>; 2]| Some((sheet.grid()?.1.apply(&own.push(0.0)).xy() - moved).norm());
        let bend = sheet.warp.iter().flat_map(|warp| warp.vertices()).filter_map(bend).fold(0.0, f64::max);
        Self { bounds: bounds.grown(bend), ..sheet }
    }

    /// The box of each keyframe, or of the saved grid, in its own frame; and that frame in the map.
    fn parts(&self) -> impl Iterator<Item = (Region, Pose<3>)> {
        let outline = self.grid().map(|(grid, map_from_grid)| {
            let max = Vector::<3>::new(f64::from(grid.width), f64::from(grid.height), 0.0) * grid.resolution;
            (Region { min: Vector::zeros(), max }, map_from_grid)
        });
        self.extent.boxes.iter().copied().zip(self.placed.map_from_keyframes.iter().copied()).chain(outline)
    }

    /// Moves of less than a sixteenth of a cell mostly leave it alone.
    pub fn fingerprint(&self, lattice: &Lattice) -> u64 {
        *self.fingerprint.get_or_init(|| {
            let mut hasher = DefaultHasher::new();
            self.placed.submap.id.hash(&mut hasher);
            for (part, pose) in self.parts() {
                let lever = part.min.amax().max(part.max.amax());
                for length in pose.translation.iter().chain(&(pose.rotation * lever)) {
                    ((length * 16.0 / lattice.resolution).round() as i64).hash(&mut hasher);
                }
            }
            for [_, moved] in self.warp.iter().flat_map(|warp| warp.vertices()) {
                moved.map(|length| (length * 16.0 / lattice.resolution).round() as i64).hash(&mut hasher);
            }
            hasher.finish()
        })
    }

    /// A saved grid, with `map_from_grid`.
    fn grid(&self) -> Option<(&FinishedGrid, Pose<3>)> {
        let grid = self.placed.submap.grid.as_ref()?;
        Some((grid, self.placed.map_from_submap * grid.submap_from_grid))
    }

    /// A saved grid, with the `grid_from_map` that holds at each point of the map.
    pub fn unbent(&self) -> Option<(&FinishedGrid, impl Fn(&Vector<3>) -> Pose<3>)> {
        let (grid, whole) = self.grid().map(|(grid, map_from_grid)| (grid, map_from_grid.inverse()))?;
        Some((grid, move |at: &Vector<3>| {
            self.warp.as_ref().map_or(whole, |warp| warp.back_at(&at.xy()).convert())
        }))
    }

    /// Boxes that hold between them all that it draws.
    pub fn boxes(&self) -> impl Iterator<Item = Region> {
        let fans = self.extent.fans(&self.contents);
        let fans = fans.iter().zip(self.placed.map_from_keyframes.iter());
        let sectors: Vec<_> =
            fans.flat_map(|(fan, pose)| fan.boxes(pose)).map(|sector| sector.shared(&self.bounds)).collect();
        let open = self.open_beams().filter(|(ends, _)| !ends.is_empty()).map(|(_, bounds)| bounds);
        sectors.into_iter().chain(open).chain(self.grid().map(|_| self.bounds))
    }

    /// For each keyframe, the ends of its beams with no return, and their box in the map.
    pub fn open_beams(&self) -> impl Iterator<Item = (&[Point], Region)> {
        let keyframes = self.extent.open.iter().zip(self.placed.map_from_keyframes.iter());
        keyframes.map(|((ends, bounds), pose)| (&ends[..], bounds.moved(pose)))
    }

    /// Fetches its points.
    pub fn beams(&self) -> Beams<'_> {
        Beams { sheet: self, contents: self.contents.get(), fans: self.extent.fans(&self.contents) }
    }
}

/// A sheet with its points in memory.
pub(super) struct Beams<'a> {
    sheet: &'a Sheet,
    contents: Arc<Submap>,
    fans: Arc<Vec<Fan>>,
}

impl Beams<'_> {
    /// For each keyframe, `map_from_sensor` and the indices of the points whose beams may touch `region`.
    pub fn scans(
        &self,
        region: &Region,
    ) -> impl Iterator<Item = (&Keyframe, &Pose<3>, impl Iterator<Item = usize>)> {
        let region = region.shared(&self.sheet.bounds.grown(1e-3));
        let keyframes = self.contents.keyframes.iter().zip(self.sheet.placed.map_from_keyframes.iter());
        let fans = keyframes.zip(self.fans.iter());
        fans.map(move |((keyframe, pose), fan)| (keyframe, pose, fan.towards(region, pose, &keyframe.points)))
    }
}
