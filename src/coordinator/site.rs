//! One handle to all that a coordinator holds.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::{Semaphore, watch};
use tonic::Status;

use super::deaths::Deaths;
use super::growth::Growth;
use super::ledger::{self, Input, Ledger, Parsed};
use super::links::Links;
use super::log::Record;
use super::message::Message;
use super::metrics::Metrics;
use super::presence::Presence;
use super::store::Store;
use super::views::{Atlases, Held};
use super::{RobotLink, View};
use crate::cache::Cache;
use crate::merge::{Map, Snapshot};
use crate::output::{StageTimes, tracking_notes};
use crate::products::Atlas;
use crate::settings::Settings;
use crate::submap::SubmapId;
use crate::wire::access::Gate;
use crate::wire::files::FileError;
use crate::wire::listen::Stop;
use crate::wire::{Invalid, blocking, lock};

/// The stored ceiling stays this far ahead of the revisions, so a full disk does not hold corrections up.
const REVISIONS_AHEAD: u64 = 100_000;
/// How long closing waits for the engine to finish a stage and write its checkpoint.
const CLOSING: Duration = Duration::from_secs(10);

/// A site. Clones share it, and no reader ever waits for the engine.
#[derive(Clone)]
pub struct Site(pub(super) Arc<Shared>);

pub(super) struct Shared {
    settings: Settings,
    pub folder: PathBuf,
    gate: Gate,
    stop: Stop,
    /// Whoever holds this is the only one to change the ledger. `None` once closed.
    pub store: Mutex<Option<Store>>,
    pub growth: Mutex<Growth>,
    cache: Cache,
    store_fault: Mutex<Option<String>>,
    presence: Presence,
    pub deaths: Deaths,
    pub ledger: Mutex<Ledger>,
    pub links: Mutex<Links>,
    pub held: Mutex<Held>,
    pub times: Mutex<StageTimes>,
    pub metrics: Metrics,
    /// How many records the store had at the start.
    pub loaded: usize,
    view: watch::Sender<Arc<View>>,
    atlases: Atlases,
    worker: mpsc::Sender<Message>,
    pub worker_ended: Stop,
    /// The message of the panic that ended it, if one did.
    pub worker_panic: OnceLock<String>,
    /// Bound the memory and the cores that unpacking and drawing take.
    unpacking: Arc<Semaphore>,
    drawing: Arc<Semaphore>,
}

/// What a site's worker starts from.
pub(super) struct Handover {
    pub inputs: Vec<Input>,
    pub revision_ceiling: u64,
    pub messages: mpsc::Receiver<Message>,
}

impl Site {
    /// Reads the store in `folder`, or makes one. Nothing is merged until a worker takes the handover.
    pub(super) fn load(
        folder: &Path,
        settings: &Settings,
        gate: Gate,
    ) -> Result<(Self, Handover), FileError> {
        let (mut ledger, mut links, mut inputs) = (Ledger::default(), Links::default(), Vec::new());
        let cache = Cache::in_folder(folder, settings.storage.serving_cache_mb());
        let store = Store::open(folder, |log, record| {
            let parsed = Parsed::of(record).map_err(|fault| fault.0)?;
            if let Some(run) = parsed.run() {
                links.stored(record.author, ledger.if_new(run), 0);
            }
            let grid = parsed.submap().and_then(|submap| submap.grid.as_ref());
            let excess = grid.and_then(|grid| grid.check_area(&settings.input).err());
            inputs.push(Input { excess, ..ledger.enter(parsed, log, &cache) });
            Ok(())
        })?;
        let (loaded, ceiling) = (inputs.len(), store.revision_ceiling());
        let (worker, messages) = mpsc::channel();
        let cores = std::thread::available_parallelism().map_or(1, Into::into);
        let site = Self(Arc::new(Shared {
            settings: settings.clone(),
            folder: folder.to_owned(),
            gate,
            stop: Stop::default(),
            growth: Mutex::new(store.growth().clone()),
            presence: store.log().presence.clone(),
            deaths: Deaths::open(folder, |index| inputs.get(index).map(|input| input.chain)),
            store: Mutex::new(Some(store)),
            cache,
            store_fault: Default::default(),
            ledger: Mutex::new(ledger),
            links: Mutex::new(links),
            held: Default::default(),
            times: Default::default(),
            metrics: Metrics::default(),
            loaded,
            view: Default::default(),
            atlases: Default::default(),
            worker,
            worker_ended: Stop::default(),
            worker_panic: OnceLock::new(),
            unpacking: Semaphore::new(2).into(),
            drawing: Semaphore::new(cores).into(),
        }));
        Ok((site, Handover { inputs, revision_ceiling: ceiling, messages }))
    }

    /// Ends all streams, writes a checkpoint and lets go of the folder.
    pub async fn close(&self) {
        self.0.stop.stop();
        self.0.deaths.close();
        self.tell_worker(Message::Stop);
        if tokio::time::timeout(CLOSING, self.0.worker_ended.stopped()).await.is_err() {
            tracing::warn!("the engine is still busy; the next start resumes from the last checkpoint");
        }
        let site = self.clone();
        let _ = tokio::task::spawn_blocking(move || drop(lock(&site.0.store).take())).await;
    }

    pub fn settings(&self) -> &Settings {
        &self.0.settings
    }

    /// Turns a token into a name and a role.
    pub fn gate(&self) -> &Gate {
        &self.0.gate
    }

    /// Stopping it ends [`serve`](super::serve). Anything that streams must end with it.
    pub fn stop(&self) -> &Stop {
        &self.0.stop
    }

    /// That of the latest view.
    pub fn sketch(&self) -> Arc<Snapshot> {
        self.0.view.borrow().snapshot.clone()
    }

    pub fn view(&self) -> Arc<View> {
        self.0.view.borrow().clone()
    }

    /// Changes with each snapshot.
    pub fn watch(&self) -> watch::Receiver<Arc<View>> {
        self.0.view.subscribe()
    }

    /// The first view from now on of which `ready` holds.
    pub async fn view_when(&self, ready: impl Fn(&View) -> bool) -> Result<Arc<View>, Status> {
        let mut views = self.watch();
        tokio::select! {
            Ok(view) = async { views.wait_for(|view| ready(view)).await.map(|view| view.clone()) } => Ok(view),
            () = self.0.stop.stopped() => Err(stopping()),
        }
    }

    /// Waits until all that is stored now is fully optimised.
    pub async fn optimised(&self) -> Result<Arc<View>, Status> {
        let records = lock(&self.0.ledger).records;
        self.tell_worker(Message::Optimise);
        self.view_when(|view| view.optimised_records >= records).await
    }

    /// By name.
    pub fn robots(&self) -> Vec<RobotLink> {
        lock(&self.0.links).all()
    }

    /// Sentences for the operator: a disk that is full, input that is set aside, stages that changed nothing,
    /// robots that had trouble tracking.
    pub fn notes(&self, view: &View) -> Vec<String> {
        let fault =
            self.0.presence.check().err().map(unwritable).or_else(|| lock(&self.0.store_fault).clone());
        let mut notes: Vec<_> =
            fault.iter().chain(&view.notes).chain(&view.snapshot.notes).cloned().collect();
        let ledger = lock(&self.0.ledger);
        let shown = ledger.runs.iter().filter(|(run, _)| view.snapshot.run(**run).is_some());
        notes.extend(shown.flat_map(|(_, run)| tracking_notes(&run.robot, &run.counts.into())));
        notes
    }

    pub fn cache(&self) -> &Cache {
        &self.0.cache
    }

    /// The index of one of a view's maps, shared between readers. Call it within [`Self::draw`].
    pub fn atlas(&self, view: &View, map: &Map) -> Arc<Atlas> {
        self.0.atlases.of(view, map, &self.0.settings.products)
    }

    /// Runs a reader's heavy work, on no more threads at once than there are cores.
    pub async fn draw<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Status> {
        limited(&self.0.drawing, move || Ok(work())).await
    }

    /// Stores a serialised submap, or with no `id` a candidate. `Ok` means that it is on disk.
    pub(super) async fn ingest(
        &self,
        robot: &str,
        id: Option<SubmapId>,
        bytes: Vec<u8>,
    ) -> Result<(), Status> {
        let (site, robot) = (self.clone(), robot.to_owned());
        limited(&self.0.unpacking, move || {
            let kind = if id.is_some() { ledger::SUBMAP } else { ledger::CANDIDATE };
            let record = Record { kind, author: &robot, bytes: &bytes };
            let parsed =
                Parsed::of(record).and_then(|parsed| match parsed.submap().map(|submap| submap.id) == id {
                    true => Ok(parsed),
                    false => Err(Invalid("its own id differs from that of its chunks".to_owned())),
                });
            let parsed = parsed
                .map_err(|fault| fault.at(id.map_or("candidate".to_owned(), |id| format!("submap {id}"))))?;
            site.append(&mut lock(&site.0.store), record, parsed)
        })
        .await
    }

    /// The engine gets its inputs in the store's order, since both happen under the store's lock.
    pub(super) fn append(
        &self,
        store: &mut Option<Store>,
        record: Record<'_>,
        parsed: Parsed,
    ) -> Result<(), Status> {
        let shared = &self.0;
        if !lock(&shared.ledger).check(&parsed)? {
            shared.metrics.repeats.inc();
            return self.vouch();
        }
        if let Some(submap) = parsed.submap() {
            let fault = |cause| Invalid(cause).at(format!("submap {}", submap.id));
            submap.check_work(&shared.settings.input).map_err(fault)?;
        }
        let store = store.as_mut().ok_or_else(stopping)?;
        let written = store.append(record, unix_seconds());
        lock(&shared.growth).clone_from(store.growth());
        self.note_write(&written);
        written.map_err(cannot_store)?;
        if let Some(run) = parsed.run() {
            let new_run = lock(&shared.ledger).if_new(run);
            lock(&shared.links).stored(record.author, new_run, record.bytes.len());
            shared.metrics.submaps.inc();
        }
        // Sent under the lock, so that whoever counts this record in the ledger tells the worker after it.
        let mut ledger = lock(&shared.ledger);
        let mut input = ledger.enter(parsed, store.log(), &shared.cache);
        input.stored_at = Some(Instant::now());
        self.tell_worker(Message::Input(input));
        Ok(())
    }

    fn note_write(&self, written: &Result<(), FileError>) {
        let fault = written.as_ref().err().map(unwritable);
        match (std::mem::replace(&mut *lock(&self.0.store_fault), fault.clone()), fault) {
            (None, Some(fault)) => tracing::error!("{fault}"),
            (Some(_), None) => tracing::info!("the store can be written again"),
            _ => {}
        }
    }

    pub(super) fn is_writable(&self) -> bool {
        lock(&self.0.store_fault).is_none() && self.0.presence.check().is_ok()
    }

    /// Must hold before anything is said to be stored.
    pub(super) fn vouch(&self) -> Result<(), Status> {
        let present = self.0.presence.check();
        if present.is_err() {
            self.note_write(&present);
        }
        present.map_err(cannot_store)
    }

    pub(super) fn raise_revision(&self, revision: u64) {
        self.tell_worker(Message::RaiseRevision(revision));
    }

    /// Once the site is closed, nobody listens.
    pub(super) fn tell_worker(&self, message: Message) {
        let _ = self.0.worker.send(message);
    }

    pub(super) fn publish(&self, view: View) {
        let revision = view.snapshot.revision;
        if let Some(store) = lock(&self.0.store)
            .as_mut()
            .filter(|store| revision + REVISIONS_AHEAD / 2 > store.revision_ceiling())
        {
            self.note_write(&store.set_revision_ceiling(revision + REVISIONS_AHEAD));
        }
        let before = self.sketch();
        for (robot, step) in super::describe::correction_steps(&before, &view.snapshot) {
            lock(&self.0.links).corrected(robot, &step);
        }
        if before.maps.len() > view.snapshot.maps.len() {
            tracing::info!("the site has fewer maps now: {}", view.snapshot.maps.len());
        }

        self.0.view.send_replace(view.into());
    }
}

pub(super) fn unix_seconds() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs())
}

fn unwritable(error: impl std::fmt::Display) -> String {
    format!("{error}; nothing is acknowledged until this is fixed")
}

pub(super) fn cannot_store(error: FileError) -> Status {
    Status::resource_exhausted(format!("nothing can be stored: {error}"))
}

pub(super) fn stopping() -> Status {
    Status::unavailable("the coordinator is stopping")
}

async fn limited<T: Send + 'static>(
    places: &Arc<Semaphore>,
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    let place = places.clone().acquire_owned().await;
    blocking(move || {
        let _place = place;
        work()
    })
    .await
}
