//! What the worker publishes, and what readers keep of it.

mod runs;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub use runs::{NEGLIGIBLE, latest_pose, latest_scan_pose, runs};
use rustc_hash::FxHashMap;
use tokio::sync::watch;

use crate::geometry::Pose;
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
    /// For each robot, the step that the last change of its correction made it take.
    pub correction_steps: FxHashMap<String, Pose<3>>,
    /// Sentences for the operator, and how many of them are on input that is set aside.
    pub notes: Vec<String>,
    pub set_aside: usize,
    /// How many of the store's records it has taken in, how many with all the decisions among them, and how many the heavy
    /// stages have.
    pub records: usize,
    pub obeyed_records: usize,
    pub optimised_records: usize,
}

#[derive(Default)]
pub struct Views {
    latest: watch::Sender<Arc<View>>,
    /// Revisions that clients are reading in several calls, the most recently used last.
    held: Mutex<VecDeque<(Instant, Arc<View>)>>,
    /// The latest atlas that was asked for of each map, with its revision.
    atlases: Mutex<FxHashMap<RunId, (u64, Arc<Atlas>)>>,
}

impl Views {
    pub fn latest(&self) -> Arc<View> {
        self.latest.borrow().clone()
    }

    /// It counts as changed at first, and then with each view.
    pub fn watch(&self) -> watch::Receiver<Arc<View>> {
        let mut views = self.latest.subscribe();
        views.mark_changed();
        views
    }

    /// Fills in the correction steps.
    pub fn publish(&self, mut view: View) {
        let before = self.latest();
        view.correction_steps = before.correction_steps.clone();
        view.correction_steps.extend(runs::correction_steps(&before.snapshot, &view.snapshot));
        if before.snapshot.maps.len() > view.snapshot.maps.len() {
            tracing::info!("the site has fewer maps now: {}", view.snapshot.maps.len());
        }
        self.latest.send_replace(view.into());
    }

    pub fn hold(&self, view: Arc<View>) {
        let mut held = lock(&self.held);
        held.retain(|(_, held)| held.snapshot.revision != view.snapshot.revision);
        if held.len() == MOST_HELD {
            held.pop_front();
        }
        held.push_back((Instant::now(), view));
    }

    /// A held revision, or the latest. 0 always means the latest.
    pub fn at(&self, revision: u64) -> Option<Arc<View>> {
        let is_meant = |view: &Arc<View>| view.snapshot.revision == revision;
        if revision == 0 {
            return Some(self.latest());
        }
        let held = lock(&self.held).iter().map(|(_, view)| view.clone()).find(is_meant);
        held.inspect(|view| self.hold(view.clone())).or_else(|| Some(self.latest()).filter(is_meant))
    }

    pub fn expire(&self) {
        lock(&self.held).retain(|(used, _)| used.elapsed() < HELD_FOR);
    }

    pub fn atlas(&self, view: &View, map: &Map, settings: &ProductSettings) -> Arc<Atlas> {
        let (View { snapshot, archive, .. }, kept) = (view, lock(&self.atlases).clone());
        if let Some((_, atlas)) = kept.get(&map.id).filter(|(revision, _)| *revision == snapshot.revision) {
            return atlas.clone();
        }
        let earlier: Vec<_> = kept.into_values().map(|(_, atlas)| atlas).collect();
        let atlas = Arc::new(Atlas::following(&earlier, map, archive, settings));
        let mut atlases = lock(&self.atlases);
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
