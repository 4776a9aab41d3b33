//! What the worker publishes, and what readers keep of it.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use crate::merge::{Archive, Map, SiteLocalisationMap, Snapshot};
use crate::products::Atlas;
use crate::settings::ProductSettings;
use crate::submap::RunId;
use crate::wire::lock;

const MOST_HELD: usize = 8;
const HELD_FOR: Duration = Duration::from_secs(600);

/// A snapshot, and how much of the store it shows.
#[derive(Clone, Debug, Default)]
pub struct View {
    /// A sketch: points, rows and replaced submaps are in the archive.
    pub snapshot: Arc<Snapshot>,
    pub archive: Arc<Archive>,
    /// Of the site's map.
    pub localisation_map: Option<Arc<SiteLocalisationMap>>,
    pub frozen: bool,
    /// Sentences for the operator, and how many of them are on input that is set aside.
    pub notes: Vec<String>,
    pub set_aside: usize,
    /// How many of the store's records it has taken in, how many with all the decisions among them, and how many the heavy
    /// stages have.
    pub records: usize,
    pub obeyed_records: usize,
    pub optimised_records: usize,
}

/// Revisions that clients are reading in several calls, the most recently used last.
#[derive(Default)]
pub struct Held(VecDeque<(Instant, Arc<View>)>);

impl Held {
    pub fn hold(&mut self, view: Arc<View>) {
        self.0.retain(|(_, held)| held.snapshot.revision != view.snapshot.revision);
        if self.0.len() == MOST_HELD {
            self.0.pop_front();
        }
        self.0.push_back((Instant::now(), view));
    }

    pub fn get(&mut self, revision: u64) -> Option<Arc<View>> {
        let view = self.0.iter().find(|(_, view)| view.snapshot.revision == revision)?.1.clone();
        self.hold(view.clone());
        Some(view)
    }

    pub fn expire(&mut self) {
        self.0.retain(|(used, _)| used.elapsed() < HELD_FOR);
    }
}

/// The latest atlas that was asked for of each map, with its revision.
#[derive(Default)]
pub struct Atlases(Mutex<FxHashMap<RunId, (u64, Arc<Atlas>)>>);

impl Atlases {
    pub fn of(
        &self,
        View { snapshot, archive, .. }: &View,
        map: &Map,
        settings: &ProductSettings,
    ) -> Arc<Atlas> {
        let kept = lock(&self.0).clone();
        if let Some((_, atlas)) = kept.get(&map.id).filter(|(revision, _)| *revision == snapshot.revision) {
            return atlas.clone();
        }
        let earlier: Vec<_> = kept.into_values().map(|(_, atlas)| atlas).collect();
        let atlas = Arc::new(Atlas::following(&earlier, map, archive, settings));
        let mut atlases = lock(&self.0);
        // A reader of a held revision must not evict what readers of the latest one use.
        if atlases.values().all(|(revision, _)| *revision <= snapshot.revision) {
            atlases.retain(|&id, _| snapshot.maps.iter().any(|map| map.id == id));
        }
        if atlases.get(&map.id).is_none_or(|(revision, _)| *revision < snapshot.revision) {
            atlases.insert(map.id, (snapshot.revision, atlas.clone()));
        }
        atlas
    }
}
