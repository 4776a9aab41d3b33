//! The revision that pages are looking at.

use std::sync::{Arc, OnceLock};

use super::Page;
use super::answer::{Answer, Fault, Packed};
use crate::coordinator::services::lookup::on_level;
use crate::coordinator::{Site, View};
use crate::merge::Snapshot;
use crate::products::Atlas;
use crate::submap::RunId;
use crate::wire::lock;

/// It moves on only when a page asks for the scene, so that the tiles which follow fit that scene and share
/// one index, however fast the revisions come.
#[derive(Default)]
pub struct Shown {
    pub view: Arc<View>,
    pub scene: OnceLock<Answer<Packed>>,
    /// In the order of the snapshot's maps.
    atlases: Vec<OnceLock<Arc<Atlas>>>,
}

impl Shown {
    /// Call it within [`Site::draw`].
    pub fn atlas(&self, site: &Site, map: RunId, level: Option<u32>) -> Answer<Arc<Atlas>> {
        let place = place_of_map(&self.view.snapshot, map)?;
        let atlas =
            self.atlases[place].get_or_init(|| site.atlas(&self.view, &self.view.snapshot.maps[place]));
        Ok(on_level(Arc::clone(atlas), level)?)
    }
}

/// A map that has joined another is gone, since its frame is.
pub fn place_of_map(snapshot: &Snapshot, id: RunId) -> Answer<usize> {
    snapshot.maps.iter().position(|map| map.id == id).ok_or_else(|| Fault::not_found(format!("map {id}")))
}

impl Page {
    pub(super) fn shown(&self) -> Arc<Shown> {
        lock(&self.shown).clone()
    }

    pub(super) fn show_latest(&self) -> Arc<Shown> {
        let mut shown = lock(&self.shown);
        let view = self.site.view();
        if !Arc::ptr_eq(&shown.view.snapshot, &view.snapshot) {
            let atlases = vec![OnceLock::new(); view.snapshot.maps.len()];
            *shown = Arc::new(Shown { view, scene: OnceLock::new(), atlases });
        }
        shown.clone()
    }
}
