//! A submap whose points and trajectory rows may be on disk.

use std::any::Any;
use std::sync::Arc;

use super::{FinishedGrid, Keyframe, Opening, RunId, ScanPose, Submap, SubmapId, TiedFix};
use crate::cache::{Cache, Kept, Stow, stow_fields};
use crate::geometry::Dimension;

/// What goes with a submap, whose released type has no room for it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Annex {
    pub openings: Vec<Opening>,
    pub fixes: Vec<TiedFix>,
}

/// All that a map is made from.
#[derive(Debug)]
pub struct Contents {
    pub submap: Arc<Submap>,
    /// Its openings end before the submap's walls.
    pub annex: Annex,
}

impl Contents {
    pub fn new(submap: Submap, annex: Annex) -> Self {
        let openings = Opening::before_walls(&submap, &annex.openings);
        Self { submap: Arc::new(submap), annex: Annex { openings, ..annex } }
    }
}

/// It is small, and clones share the contents.
#[derive(Clone, Debug)]
pub struct Stored {
    id: SubmapId,
    dimension: Dimension,
    scans: u32,
    fault: Option<&'static str>,
    contents: Kept<Contents>,
    prepared: Option<Prepared>,
}

/// Something that was worked out from a submap, for whoever would otherwise do so again.
pub type Prepared = Arc<dyn Any + Send + Sync>;

impl Stored {
    pub fn new(contents: Contents, cache: &Cache) -> Self {
        Self::kept_by(contents, |contents| cache.keep(contents))
    }

    pub fn kept_by(contents: Contents, keep: impl FnOnce(Contents) -> Kept<Contents>) -> Self {
        let Submap { id, dimension, ref scans, .. } = *contents.submap;
        Self {
            id,
            dimension,
            scans: scans.len() as u32,
            fault: contents.submap.fault(),
            contents: keep(contents),
            prepared: None,
        }
    }

    pub fn with(self, prepared: Prepared) -> Self {
        Self { prepared: Some(prepared), ..self }
    }

    pub fn unprepared(&self) -> Self {
        Self { prepared: None, ..self.clone() }
    }

    pub fn take_prepared<T: Any + Clone>(&mut self) -> Option<T> {
        self.prepared.take()?.downcast_ref().cloned()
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

    pub fn contents(&self) -> &Kept<Contents> {
        &self.contents
    }

    /// For a submap of which only the rows are still wanted. Its points leave the cache, and are not read with those, unless a store
    /// has both together.
    pub fn retired(&self) -> Self {
        let mut retired = self.clone();
        if !self.contents.has_source() {
            let Contents { submap, annex } = &*self.contents.get();
            let annex = Annex { openings: Vec::new(), fixes: annex.fixes.clone() };
            retired.contents = self.contents.cache().keep(Contents::new(submap.without_points(), annex));
            self.contents.put_aside();
        }
        retired.contents.put_aside();
        retired
    }
}

impl From<Arc<Submap>> for Stored {
    /// It stays in memory.
    fn from(submap: Arc<Submap>) -> Self {
        Self::new(Contents { submap, annex: Annex::default() }, &Cache::default())
    }
}

impl Stow for RunId {
    fn stow(&self, out: &mut Vec<u8>) {
        self.0.stow(out);
    }

    fn unstow(input: &mut &[u8]) -> Self {
        Self(u64::unstow(input))
    }
}

stow_fields!([] SubmapId { run, sequence });
stow_fields!([] Keyframe { submap_from_sensor, points, step_information });
stow_fields!([] ScanPose { stamp, keyframe, keyframe_from_sensor });
stow_fields!([] FinishedGrid { submap_from_grid, resolution, width, height, cells });
stow_fields!([] Submap { id, robot, dimension, local_from_submap, odom_from_submap, keyframes, scans, grid });
stow_fields!([] Opening { keyframe, bearing, width, range });
stow_fields!([] TiedFix { keyframe, fix });
stow_fields!([] Annex { openings, fixes });
stow_fields!([] Contents { submap, annex });
