//! The one thread that owns the engine. It publishes a quick update for every batch of input. The heavy stages and
//! new merges run beside it, one job at a time, so no correction waits for them.

mod checkpoint;
mod crash_journal;
mod feeder;
mod handle;
mod merger;
mod resolver;
mod retention;
mod schedule;
mod threads;

use std::cell::OnceCell;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use crash_journal::guarded;
pub use feeder::Hook;
pub use handle::{Message, WorkerHandle};
use merger::{Depth, Finish, Merger};
use retention::Retention;
use schedule::Schedule;
use threads::Threads;

use super::store::Store;
use super::views::{View, Views};
use crate::files::FileError;
use crate::merge::{Engine, Scope, Stage};
use crate::settings::Settings;
use crate::wire::listen::Stop;

/// Checkpoints after quick updates take at most one part in this many of the time.
const CHECKPOINT_SHARE: u32 = 20;
const CHECKPOINT_PERIOD: Duration = Duration::from_secs(1);
/// How long the search for joins and long loops goes on while newer input waits for its correction.
const SEARCH_TURN: Duration = Duration::from_millis(150);
/// How long a coordinator serves before it tries heavy stages that have ended its process again and again.
const HELD_BACK: Duration = Duration::from_secs(3600);

/// The job whose result is awaited.
struct UnderWay {
    /// `None` for a new merge.
    scope: Option<Scope>,
    began: Instant,
    /// How many inputs it covers.
    records: usize,
    _claim: Arc<()>,
}

pub struct Worker {
    pub store: Arc<Store>,
    pub views: Arc<Views>,
    pub handle: Arc<WorkerHandle>,
    messages: Receiver<Message>,
    threads: Arc<Threads>,
    merger: Merger,
    schedule: Schedule,
    retention: Option<Retention>,
    under_way: Option<UnderWay>,
    /// A client waits for a fully optimised site.
    is_awaited: bool,
    /// Until then the heavy stages run only for a client that waits for them.
    held_back_until: Option<Instant>,
    /// How many inputs the latest view has taken in, and how many are fully optimised.
    merged: usize,
    optimised: usize,
    /// When the next checkpoint may be written, and whether there is anything new to write.
    checkpoint_due: Instant,
    unsaved: bool,
}

impl Worker {
    /// Opens the store in `folder`, whose inputs then come to this worker. Nothing is merged until it is started.
    pub fn open(folder: &Path, settings: &Settings, hook: Hook) -> Result<Self, FileError> {
        let (sender, messages) = mpsc::channel();
        let inlet = sender.clone();
        let store =
            Arc::new(Store::open(folder, settings, move |input| _ = inlet.send(Message::Input(input)))?);
        let input = |message| if let Message::Input(input) = message { Some(input) } else { None };
        let inputs = messages.try_iter().filter_map(input).collect();
        let merger = Merger::new(folder, settings, store.clone(), inputs, hook);
        Ok(Self {
            store,
            views: Arc::default(),
            handle: WorkerHandle::new(sender, merger.journal.clone()).into(),
            messages,
            threads: Threads::start().map_err(|error| FileError::unusable(folder, error))?.into(),
            schedule: Schedule::new(&settings.coordinator),
            retention: Retention::new(&settings.storage),
            held_back_until: merger.journal.are_passes_deadly().then(|| Instant::now() + HELD_BACK),
            merger,
            under_way: None,
            is_awaited: false,
            merged: 0,
            optimised: 0,
            checkpoint_due: Instant::now(),
            unsaved: false,
        })
    }

    /// Runs it on its own thread. If that panics, it stops `site`: serving on would keep every client waiting for a map
    /// that never changes.
    pub fn start(self, site: Stop) {
        let (handle, threads) = (self.handle.clone(), self.threads.clone());
        std::thread::spawn(move || {
            handle.end(guarded(|| threads.quick.install(|| self.run())).inspect_err(|_| site.stop()))
        });
    }

    fn run(mut self) {
        let mut first = None;
        loop {
            let (mut raised, mut ended) = (false, Vec::new());
            for message in Vec::from_iter(first.into_iter().chain(self.messages.try_iter())) {
                match message {
                    Message::Input(input) => self.merger.inputs.push(input),
                    Message::RaiseRevision(revision) => raised |= self.merger.raise_revision(revision),
                    Message::Optimise => self.is_awaited = true,
                    Message::JobEnded(began, finish) => ended.push((began, finish)),
                    Message::Stop => return self.checkpoint(),
                }
            }
            if raised || self.merger.inputs.len() > self.merged {
                self.update();
                if self.optimised < self.merged {
                    self.schedule.updated(Instant::now());
                }
            }
            ended.into_iter().for_each(|(began, finish)| self.end_job(began, finish));
            if self.held_back_until.take_if(|until| *until <= Instant::now()).is_some() {
                self.update();
            }
            self.begin_job();
            if self.checkpoint_due <= Instant::now() {
                self.checkpoint();
            }
            if let Err(error) = self.delete_expired() {
                tracing::warn!("old submaps stay for now: {error}");
            }
            self.views.expire();
            let due =
                self.schedule.due().filter(|_| self.under_way.is_none() && self.held_back_until.is_none());
            let wait = due.map_or(Duration::MAX, |due| due.0.saturating_duration_since(Instant::now()));
            first = self.messages.recv_timeout(wait.min(CHECKPOINT_PERIOD)).ok();
        }
    }

    /// Begins the job that is due, if any, and gives up one that is in its way or has lost its point.
    fn begin_job(&mut self) {
        let (is_held_back, is_stale) = (self.held_back_until.is_some(), self.merger.is_stale());
        // On a busy machine a pass on the idle threads may never end.
        self.is_awaited |= self.schedule.is_overdue(Instant::now()) && !is_held_back;
        let is_given_up = |job: &mut UnderWay| match job.scope {
            None => !is_stale,
            Some(scope) => is_stale || (scope == Scope::Changes && self.is_awaited),
        };
        if let Some(job) = self.under_way.take_if(is_given_up) {
            self.is_awaited |= job.scope == Some(Scope::Site);
        }
        if self.under_way.is_some() || (is_held_back && !self.is_awaited) {
            return;
        }
        if is_stale {
            return self.begin_new_merge();
        }
        match (self.schedule.due(), std::mem::take(&mut self.is_awaited)) {
            (Some(_), true) => self.begin_pass(Scope::Site),
            (Some((due, scope)), _) if due <= Instant::now() => self.begin_pass(scope),
            _ => {}
        }
    }

    fn begin_pass(&mut self, scope: Scope) {
        if scope == Scope::Site && self.merger.is_searching() {
            self.merge(Depth::Update);
        }
        let Some(mut pass) = self.merger.begin_job().and_then(|engine| engine.begin_pass(scope)) else {
            return self.optimise_here();
        };
        self.schedule.began(scope);
        self.spawn(Some(scope), pass.claim(), |on_stage| {
            pass.run(on_stage);
            Box::new(|engine: &mut Engine| _ = engine.end_pass(pass))
        });
    }

    /// The old maps are served, and take in new submaps, until it is done.
    fn begin_new_merge(&mut self) {
        let Some(mut successor) = self.merger.begin_job().map(|engine| engine.successor()) else { return };
        let claim = Arc::new(());
        let claimant = Arc::downgrade(&claim);
        tracing::info!("merging all stored input anew");
        self.spawn(None, claim, move |on_stage| {
            successor.merge_backlog(&|| claimant.strong_count() == 0, on_stage);
            Box::new(|engine: &mut Engine| engine.hand_over_to(successor))
        });
    }

    fn spawn(
        &mut self,
        scope: Option<Scope>,
        claim: Arc<()>,
        work: impl FnOnce(&mut dyn FnMut(Stage)) -> Finish + Send + 'static,
    ) {
        let (handle, began) = (self.handle.clone(), Instant::now());
        self.merger.journal.begin_pass();
        self.under_way = Some(UnderWay { scope, began, records: self.merged, _claim: claim });
        let pool = if scope == Some(Scope::Changes) { &self.threads.idle } else { &self.threads.heavy };
        pool.spawn(move || {
            handle.tell(Message::JobEnded(began, handle.timed(|on_stage| guarded(|| work(on_stage)))))
        });
    }

    fn end_job(&mut self, began: Instant, finish: Result<Finish, String>) {
        let Some(job) = self.under_way.take_if(|job| job.began == began) else { return };
        self.merger.journal.end_pass();
        self.held_back_until = None;
        match (self.merger.end_job(finish), job.scope) {
            (Err(_), _) => return self.optimise_here(),
            (Ok(true), Some(scope)) => {
                self.schedule.ended(scope, began, Instant::now());
                if scope == Scope::Site {
                    (self.optimised, self.checkpoint_due) = (job.records, Instant::now());
                }
            }
            (Ok(_), scope) => {
                self.is_awaited |= scope == Some(Scope::Site);
                self.schedule.updated(Instant::now());
            }
        }
        self.update();
    }

    /// The quick stages. If they give way, the input that they gave way to brings the next update.
    fn update(&mut self) {
        let (store, taken, began) = (self.store.clone(), self.merger.inputs.len(), OnceCell::new());
        let must_yield =
            || began.get_or_init(Instant::now).elapsed() > SEARCH_TURN && store.ledger().records > taken;
        self.merge(Depth::Until(&must_yield));
    }

    /// On this thread, where an input that makes the engine panic can be found and set aside.
    fn optimise_here(&mut self) {
        self.schedule.began(Scope::Site);
        self.merge(Depth::Optimise);
    }

    /// Merges and publishes.
    fn merge(&mut self, depth: Depth) {
        let maps = self.handle.timed(|on_stage| self.merger.merge(depth, on_stage));
        let mut notes = self.merger.notes();
        let set_aside = notes.len();
        if maps.is_none() {
            notes.push("the engine panics whatever is set aside, so the maps are out of date".to_owned());
            tracing::error!("{}", notes[notes.len() - 1]);
        }
        if self.held_back_until.is_some() {
            notes.push("the process keeps ending while it optimises, so that waits for an hour; give it more memory, or remove the latest run".to_owned());
        }
        let is_stale = self.merger.is_stale();
        if is_stale {
            notes.push("all stored input is being merged anew, for a decision or a join that was withdrawn; the old maps are served meanwhile".to_owned());
        }
        let frozen = self.merger.frozen();
        notes.extend(
            frozen.map(|count| format!("the maps are frozen; submaps that wait for the thaw: {count}")),
        );
        let (records, before) = (self.merger.inputs.len(), self.views.latest());
        if matches!(depth, Depth::Optimise) || maps.as_ref().is_some_and(|maps| maps.snapshot.optimised) {
            self.optimised = records;
        }
        let view = View {
            frozen: frozen.is_some(),
            notes,
            set_aside,
            records,
            obeyed_records: if is_stale { before.obeyed_records } else { records },
            optimised_records: self.optimised,
            ..maps.unwrap_or_else(|| View { localisation_map: None, ..(*before).clone() })
        };
        let snapshot = view.snapshot.clone();
        self.store.stay_above(snapshot.revision);
        self.views.publish(view);
        let consequences = self.store.ledger().decisions.consequences(&snapshot, frozen.is_some());
        consequences.iter().for_each(|entry| self.store.keep(entry, ""));
        let fresh = &self.merger.inputs[std::mem::replace(&mut self.merged, records)..];
        for stored_at in fresh.iter().filter_map(|input| input.submap.as_ref().and(input.stored_at)) {
            self.handle.correction_latency().observe(stored_at.elapsed().as_secs_f64());
        }
        self.unsaved = true;
    }

    fn delete_expired(&mut self) -> Result<(), FileError> {
        let is_settled = !self.merger.is_searching() && !self.merger.is_stale();
        let Some(retention) = self.retention.as_mut().filter(|_| is_settled) else {
            return Ok(());
        };
        let Some(seconds) = retention.begin_round(Instant::now()) else { return Ok(()) };
        let old = self.store.records_older_than(seconds)?.min(self.merged);
        let expired = retention.pick(&self.merger.inputs[..old], &self.merger.dispensable(old));
        if !expired.is_empty() {
            // After a crash, the engine must know that they had left the graph.
            self.merger.save()?;
            tracing::debug!("deleting {} replaced submaps", expired.len());
            self.store.delete(&expired)?;
            self.merger.forget(&expired);
            tracing::info!("deleted {} replaced submaps", expired.len());
            self.merge(Depth::Update);
        }
        self.store.compact_if_due()
    }

    fn checkpoint(&mut self) {
        if !self.merger.is_searching() && std::mem::take(&mut self.unsaved) {
            let began = Instant::now();
            if let Err(error) = self.merger.save() {
                tracing::warn!("no checkpoint, so a restart will take longer: {error}");
            }
            self.checkpoint_due = Instant::now() + CHECKPOINT_PERIOD.max(began.elapsed() * CHECKPOINT_SHARE);
        }
    }
}

#[cfg(test)]
mod tests;
