//! A submap whose points and trajectory rows may be on disk.

use std::sync::Arc;

use super::{FinishedGrid, Keyframe, Opening, RunId, ScanPose, Submap, SubmapId, TiedFix};
use crate::cache::{Cache, CacheHandle, serialise_fields};
use crate::geometry::Dimension;

/// It is small, and clones share the contents.
#[derive(Clone, Debug)]
pub struct Stored {
    id: SubmapId,
    dimension: Dimension,
    scans: u32,
    fault: Option<&'static str>,
    contents: CacheHandle<Submap>,
}

impl Stored {
    pub fn new(submap: Submap, cache: &Cache) -> Self {
        Self::of(cache.insert(submap))
    }

    pub fn of(contents: CacheHandle<Submap>) -> Self {
        let submap = contents.get();
        let Submap { id, dimension, ref scans, .. } = *submap;
        Self { id, dimension, scans: scans.len() as u32, fault: submap.fault(), contents }
    }

    pub fn id(&self) -> SubmapId {
        self.id
    }

    pub fn dimension(&self) -> Dimension {
        self.dimension
    }

    /// The number of its trajectory rows.
    pub fn scans(&self) -> u32 {
        self.scans
    }

    /// How the submap contradicts itself, if it does.
    pub fn fault(&self) -> Option<&'static str> {
        self.fault
    }

    pub fn contents(&self) -> &CacheHandle<Submap> {
        &self.contents
    }

    /// For a submap of which only the rows are still wanted. Its points leave the cache, and are not read with those, unless a store
    /// has both together.
    pub fn retired(&self) -> Self {
        let mut retired = self.clone();
        if !self.contents.has_source() {
            retired.contents = self.contents.cache().insert(self.contents.get().without_points());
            self.contents.put_aside();
        }
        retired.contents.put_aside();
        retired
    }
}

impl From<Arc<Submap>> for Stored {
    /// It stays in memory.
    fn from(submap: Arc<Submap>) -> Self {
        Self::of(submap.into())
    }
}

serialise_fields!([] RunId { 0 });
serialise_fields!([] SubmapId { run, sequence });
serialise_fields!([] Keyframe { submap_from_sensor, points, intensities, step_information });
serialise_fields!([] ScanPose { stamp, keyframe, keyframe_from_sensor });
serialise_fields!([] FinishedGrid { submap_from_grid, resolution, width, height, cells });
serialise_fields!([] Submap { id, robot, dimension, local_from_submap, odom_from_submap, keyframes, scans, grid, openings, fixes, up });
serialise_fields!([] Opening { keyframe, bearing, width, range });
serialise_fields!([] TiedFix { keyframe, fix });
