//! One handle to all that a coordinator holds.

mod links;

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use links::Links;
pub use links::RobotLink;
use tokio::sync::Semaphore;
use tonic::Status;

use super::store::{Store, stopping};
use super::views::{View, Views};
use super::worker::{Hook, Message, Worker, WorkerHandle};
use crate::files::FileError;
use crate::merge::{Map, Snapshot};
use crate::products::Atlas;
use crate::settings::Settings;
use crate::wire::access::Gate;
use crate::wire::listen::Stop;
use crate::wire::{blocking_within, lock};

/// A site. Clones share it, and no reader ever waits for the engine.
#[derive(Clone)]
pub struct Site {
    settings: Arc<Settings>,
    gate: Gate,
    stop: Stop,
    store: Arc<Store>,
    views: Arc<Views>,
    worker: Arc<WorkerHandle>,
    links: Arc<Mutex<Links>>,
    drawing: Arc<Semaphore>,
}

impl Site {
    /// Reads the store in `folder`, or makes one, and starts the engine. [`Self::close`] ends it.
    pub fn open(folder: &Path, settings: &Settings, gate: Gate) -> Result<Self, FileError> {
        Self::open_with_hook(folder, settings, gate, None)
    }

    /// `hook` sees each submap on the engine's thread, so that a test can make the engine panic.
    pub fn open_with_hook(
        folder: &Path,
        settings: &Settings,
        gate: Gate,
        hook: Hook,
    ) -> Result<Self, FileError> {
        let worker = Worker::open(folder, settings, hook)?;
        let site = Self {
            settings: settings.clone().into(),
            gate,
            stop: Stop::default(),
            store: worker.store.clone(),
            views: worker.views.clone(),
            worker: worker.handle.clone(),
            links: Arc::new(Links::of(&worker.store.ledger()).into()),
            drawing: Semaphore::new(std::thread::available_parallelism().map_or(1, Into::into)).into(),
        };
        worker.start(site.stop.clone());
        Ok(site)
    }

    /// Ends all streams, writes a checkpoint and lets go of the folder.
    pub async fn close(&self) {
        self.stop.stop();
        self.worker.close().await;
        let store = self.store.clone();
        let _ = tokio::task::spawn_blocking(move || store.close()).await;
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Turns a token into a name and a role.
    pub fn gate(&self) -> &Gate {
        &self.gate
    }

    /// Stopping it ends [`serve`](super::serve). Anything that streams must end with it.
    pub fn stop(&self) -> &Stop {
        &self.stop
    }

    pub(super) fn store(&self) -> &Store {
        &self.store
    }

    pub(super) fn views(&self) -> &Views {
        &self.views
    }

    pub(super) fn worker(&self) -> &WorkerHandle {
        &self.worker
    }

    pub(super) fn links(&self) -> MutexGuard<'_, Links> {
        lock(&self.links)
    }

    /// By name.
    pub fn robots(&self) -> Vec<RobotLink> {
        self.links().all(&self.view())
    }

    pub fn view(&self) -> Arc<View> {
        self.views.latest()
    }

    /// That of the latest view.
    pub fn sketch(&self) -> Arc<Snapshot> {
        self.view().snapshot.clone()
    }

    /// The first view from now on of which `ready` holds.
    pub async fn view_when(&self, ready: impl Fn(&View) -> bool) -> Result<Arc<View>, Status> {
        let mut views = self.views.watch();
        tokio::select! {
            Ok(view) = async { views.wait_for(|view| ready(view)).await.map(|view| view.clone()) } => Ok(view),
            () = self.stop.stopped() => Err(stopping()),
        }
    }

    /// Whether the view shows all that was stored at the start.
    pub fn is_loaded(&self, view: &View) -> bool {
        view.records >= self.store.loaded()
    }

    /// Waits until all that is stored now is fully optimised.
    pub async fn optimised(&self) -> Result<Arc<View>, Status> {
        let records = self.store.ledger().records;
        self.worker.tell(Message::Optimise);
        self.view_when(|view| view.optimised_records >= records).await
    }

    /// The index of one of a view's maps, shared between readers. Call it within [`Self::draw`].
    pub fn atlas(&self, view: &View, map: &Map) -> Arc<Atlas> {
        self.views.atlas(view, map, &self.settings.products)
    }

    /// Runs a reader's heavy work, on no more threads at once than there are cores.
    pub async fn draw<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Status> {
        blocking_within(&self.drawing, move || Ok(work())).await
    }
}
