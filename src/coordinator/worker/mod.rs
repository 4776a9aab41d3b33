//! The one thread that owns the engine. It publishes a quick update for every batch of input. The heavy stages and
//! new merges run beside it, one job at a time, so no correction waits for them.

use std::cell::OnceCell;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::merger::{Depth, Fate, Hook, Job, Merger, guarded};
use super::message::{Ended, Message};
use super::retention::Retention;
use super::schedule::Schedule;
use super::site::Handover;
use super::threads::Threads;
use super::{Admin, Site, View, housekeeping};
use crate::merge::{Scope, Stage};
use crate::output::StageTimes;
use crate::settings::Settings;
use crate::wire::access::Gate;
use crate::wire::files::FileError;
use crate::wire::lock;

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

struct Worker {
    site: Site,
    merger: Merger,
    schedule: Schedule,
    retention: Option<Retention>,
    under_way: Option<UnderWay>,
    /// A client waits for a fully optimised site.
    is_awaited: bool,
    /// Until then the heavy stages run only for a client that waits for them.
    held_back_until: Option<Instant>,
    /// How many inputs the latest view has taken in, how many of them with all their decisions, and how many are fully
    /// optimised.
    merged: usize,
    obeyed: usize,
    optimised: usize,
    /// When the next checkpoint may be written, and whether there is anything new to write.
    checkpoint_due: Instant,
    unsaved: bool,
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
        let (site, Handover { inputs, revision_ceiling, messages }) = Self::load(folder, settings, gate)?;
        let threads = Threads::start().map_err(|error| FileError::unusable(folder, error))?;
        let (merger, handle) = (
            Merger::new(
                folder,
                settings,
                (inputs, site.cache().clone(), site.0.deaths.clone()),
                revision_ceiling,
                hook,
            ),
            site.clone(),
        );
        std::thread::spawn(move || {
            if let Err(panic) =
                guarded(|| threads.quick.install(|| run(handle.clone(), merger, messages, &threads)))
            {
                // Serving on would keep every client waiting for a map that never changes.
                handle.0.worker_panic.get_or_init(|| panic);
                handle.stop().stop();
            }
            handle.0.worker_ended.stop();
        });
        Ok(site)
    }
}

fn run(site: Site, merger: Merger, messages: Receiver<Message>, threads: &Threads) {
    let (mut worker, mut first) = (Worker::new(site, merger), Err(RecvTimeoutError::Timeout));
    loop {
        let (mut raised, mut ended) = (false, Vec::new());
        for message in first.into_iter().chain(messages.try_iter()) {
            match message {
                Message::Input(input) => worker.merger.inputs.push(input),
                Message::RaiseRevision(revision) => raised |= worker.merger.raise_revision(revision),
                Message::Optimise => worker.is_awaited = true,
                Message::JobEnded(job) => ended.push(job),
                Message::Stop => return worker.checkpoint(),
            }
        }
        if raised || worker.merger.inputs.len() > worker.merged {
            worker.update();
            if worker.optimised < worker.merged {
                worker.schedule.updated(Instant::now());
            }
        }
        ended.into_iter().for_each(|job| worker.end_job(job));
        if worker.held_back_until.take_if(|until| *until <= Instant::now()).is_some() {
            worker.update();
        }
        worker.begin_job(threads);
        if worker.checkpoint_due <= Instant::now() {
            worker.checkpoint();
        }
        if let Err(error) = worker.delete_expired() {
            tracing::warn!("old submaps stay for now: {error}");
        }
        lock(&worker.site.0.held).expire();
        let due =
            worker.schedule.due().filter(|_| worker.under_way.is_none() && worker.held_back_until.is_none());
        let wait = due.map_or(Duration::MAX, |due| due.0.saturating_duration_since(Instant::now()));
        first = messages.recv_timeout(wait.min(CHECKPOINT_PERIOD));
    }
}

impl Worker {
    fn new(site: Site, merger: Merger) -> Self {
        Self {
            schedule: Schedule::new(&site.settings().coordinator),
            retention: Retention::new(&site.settings().storage),
            held_back_until: site.0.deaths.are_passes_deadly().then(|| Instant::now() + HELD_BACK),
            site,
            merger,
            under_way: None,
            is_awaited: false,
            merged: 0,
            obeyed: 0,
            optimised: 0,
            checkpoint_due: Instant::now(),
            unsaved: false,
        }
    }

    /// Begins the job that is due, if any, and gives up one that is in its way or has lost its point.
    fn begin_job(&mut self, threads: &Threads) {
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
            return self.begin_new_merge(threads);
        }
        match (self.schedule.due(), std::mem::take(&mut self.is_awaited)) {
            (Some(_), true) => self.begin_pass(Scope::Site, threads),
            (Some((due, scope)), _) if due <= Instant::now() => self.begin_pass(scope, threads),
            _ => {}
        }
    }

    fn begin_pass(&mut self, scope: Scope, threads: &Threads) {
        if scope == Scope::Site && self.merger.is_searching() {
            self.merge(Depth::Update);
        }
        let Some(mut pass) = self.merger.begin_pass(scope) else { return self.optimise_here() };
        self.schedule.began(scope);
        self.spawn(Some(scope), pass.claim(), threads, |on_stage| {
            pass.run(on_stage);
            Job::Pass(pass)
        });
    }

    /// The old maps are served, and take in new submaps, until it is done.
    fn begin_new_merge(&mut self, threads: &Threads) {
        let Some(mut engine) = self.merger.begin_new_merge() else { return };
        let claim = Arc::new(());
        let claimant = Arc::downgrade(&claim);
        tracing::info!("merging all stored input anew");
        self.spawn(None, claim, threads, move |on_stage| {
            engine.merge_backlog(&|| claimant.strong_count() == 0, on_stage);
            Job::NewMerge(engine)
        });
    }

    fn spawn(
        &mut self,
        scope: Option<Scope>,
        claim: Arc<()>,
        threads: &Threads,
        work: impl FnOnce(&mut dyn FnMut(Stage)) -> Job + Send + 'static,
    ) {
        let (site, began) = (self.site.clone(), Instant::now());
        site.0.deaths.begin_pass();
        self.under_way = Some(UnderWay { scope, began, records: self.merged, _claim: claim });
        if scope == Some(Scope::Changes) { &threads.idle } else { &threads.heavy }.spawn(move || {
            let mut times = StageTimes::default();
            let job = guarded(|| work(&mut |stage| times.follow(stage))).ok();
            site.tell_worker(Message::JobEnded(Ended { began, job, times }));
        });
    }

    fn end_job(&mut self, Ended { began, job, times }: Ended) {
        lock(&self.site.0.times).absorb(&times);
        let Some(UnderWay { scope, records, _claim, .. }) =
            self.under_way.take_if(|awaited| awaited.began == began)
        else {
            return;
        };
        self.site.0.deaths.end_pass();
        self.held_back_until = None;
        match (self.merger.end_job(job), scope) {
            (Fate::Panicked, _) => return self.optimise_here(),
            (Fate::Counted, Some(scope)) => {
                self.schedule.ended(scope, began, Instant::now());
                if scope == Scope::Site {
                    (self.optimised, self.checkpoint_due) = (records, Instant::now());
                }
            }
            (Fate::Counted | Fate::Outdated, _) => {
                self.is_awaited |= scope == Some(Scope::Site);
                self.schedule.updated(Instant::now());
            }
        }
        self.update();
    }

    /// The quick stages. If they give way, the input that they gave way to brings the next update.
    fn update(&mut self) {
        let (site, taken, began) = (self.site.clone(), self.merger.inputs.len(), OnceCell::new());
        let must_yield = || {
            began.get_or_init(Instant::now).elapsed() > SEARCH_TURN && lock(&site.0.ledger).records > taken
        };
        self.merge(Depth::Until(&must_yield));
    }

    /// On this thread, where an input that makes the engine panic can be found and set aside.
    fn optimise_here(&mut self) {
        self.schedule.began(Scope::Site);
        self.merge(Depth::Optimise);
    }

    /// Merges and publishes.
    fn merge(&mut self, depth: Depth) {
        let mut times = StageTimes::default();
        let snapshot = self.merger.merge(depth, &mut |stage| times.follow(stage));
        lock(&self.site.0.times).absorb(&times);
        let mut notes: Vec<_> = self.merger.notes().cloned().collect();
        if snapshot.is_none() {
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
        let records = self.merger.inputs.len();
        if !is_stale {
            self.obeyed = records;
        }
        if matches!(depth, Depth::Optimise) || snapshot.as_ref().is_some_and(|snapshot| snapshot.optimised) {
            self.optimised = records;
        }
        let merged =
            snapshot.zip(self.merger.archive()).map(|(sketch, archive)| (sketch.into(), archive.into()));
        let before = self.site.view();
        let (snapshot, archive) = merged.unwrap_or_else(|| (before.snapshot.clone(), before.archive.clone()));
        self.site.publish(View {
            snapshot,
            archive,
            localisation_map: self.merger.localisation_map().map(Arc::new),
            frozen: frozen.is_some(),
            notes,
            set_aside: self.merger.notes().count(),
            records,
            obeyed_records: self.obeyed,
            optimised_records: self.optimised,
        });
        Admin::of(&self.site).keep_consequences();
        let fresh = &self.merger.inputs[std::mem::replace(&mut self.merged, records)..];
        for stored_at in
            fresh.iter().filter(|input| input.submap.is_some()).filter_map(|input| input.stored_at)
        {
            self.site.0.metrics.correction_latency.observe(stored_at.elapsed().as_secs_f64());
        }
        self.unsaved = true;
    }

    fn delete_expired(&mut self) -> Result<(), FileError> {
        let is_settled = !self.merger.is_searching() && !self.merger.is_stale();
        let Some(retention) = self.retention.as_mut().filter(|_| is_settled) else {
            return Ok(());
        };
        let Some(seconds) = retention.begin_round(Instant::now()) else { return Ok(()) };
        let old = housekeeping::records_older_than(&self.site, seconds)?.min(self.merged);
        let expired = retention.pick(&self.merger.inputs[..old], &self.merger.dispensable(old));
        if !expired.is_empty() {
            // After a crash, the engine must know that they had left the graph.
            self.merger.save()?;
            housekeeping::delete(&self.site, &expired)?;
            self.merger.forget(&expired);
            tracing::info!("deleted {} replaced submaps", expired.len());
            self.merge(Depth::Update);
        }
        housekeeping::compact(&self.site)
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
