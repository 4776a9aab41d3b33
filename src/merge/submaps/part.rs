//! Prepares submaps to become nodes.

use std::ops::Deref;
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::cache::CacheHandle;
use crate::geometry::Pose;
use crate::grid_map::Pieces;
use crate::loops::Place;
use crate::settings::MergeSettings;
use crate::submap::{Keyframe, Stored, Submap, SubmapId, virtual_scans};

/// Submaps that are prepared side by side, and so held outside the cache.
const BATCH: usize = 32;

/// Those that whoever made the submaps has worked out already.
pub type Places<const D: usize> = FxHashMap<SubmapId, CacheHandle<Place<D>>>;

/// A node's keyframes, with their points.
#[derive(Clone)]
pub enum Keyframes {
    Measured(Arc<Submap>),
    /// The scans that stand for a piece of a grid.
    Virtual(Arc<[Keyframe]>, Arc<Pieces>),
}

impl Deref for Keyframes {
    type Target = [Keyframe];

    fn deref(&self) -> &[Keyframe] {
        match self {
            Self::Measured(submap) => &submap.keyframes,
            Self::Virtual(keyframes, _) => keyframes,
        }
    }
}

impl Keyframes {
    /// The whole grid, if they stand for a piece of one.
    pub fn pieces(&self) -> Option<&Pieces> {
        if let Self::Virtual(_, pieces) = self { Some(pieces) } else { None }
    }
}

/// What one node is made of: a submap of keyframes, or a piece of a grid.
pub struct Part<const D: usize> {
    pub submap: Arc<Submap>,
    /// Never empty.
    pub keyframes: Keyframes,
    pub place: Arc<Place<D>>,
    pub(super) stored: Stored,
    pub(super) place_handle: CacheHandle<Place<D>>,
}

impl<const D: usize> Part<D> {
    /// Of a submap of keyframes.
    pub fn of(stored: &Stored, known: Option<&CacheHandle<Place<D>>>) -> Self {
        Self::new(stored, Keyframes::Measured(stored.contents().get()), known)
    }

    fn new(stored: &Stored, keyframes: Keyframes, known: Option<&CacheHandle<Place<D>>>) -> Self {
        let submap = stored.contents().get();
        let grain = keyframes.pieces().map(|pieces| pieces.grain);
        let make =
            || stored.contents().cache().insert(Place::with_grain(&keyframes, &submap.rough_up(), grain));
        let place_handle = known.cloned().unwrap_or_else(make);
        Self { place: place_handle.get(), place_handle, stored: stored.clone(), submap, keyframes }
    }
}

/// What the nodes of some submaps are made of, in order.
pub fn prepare<const D: usize>(
    submaps: &[Stored],
    known: &Places<D>,
    settings: &MergeSettings,
) -> impl Iterator<Item = Part<D>> {
    let parts = move |stored| parts_of(stored, known, settings);
    submaps.chunks(BATCH).flat_map(move |batch| batch.par_iter().flat_map_iter(parts).collect::<Vec<_>>())
}

fn parts_of<const D: usize>(stored: &Stored, known: &Places<D>, settings: &MergeSettings) -> Vec<Part<D>> {
    let submap = stored.contents().get();
    let Some(grid) = &submap.grid else { return vec![Part::of(stored, known.get(&submap.id))] };
    let mut groups = virtual_scans(grid);
    if groups.is_empty() {
        groups.push(vec![Keyframe::new(Pose::identity(), Vec::new())]);
    }
    let pieces = Arc::new(Pieces::new(grid, &groups, !settings.holds_rigid(&submap.robot)));
    let part = |scans: Vec<_>| Part::new(stored, Keyframes::Virtual(scans.into(), Arc::clone(&pieces)), None);
    groups.into_par_iter().map(part).collect()
}
