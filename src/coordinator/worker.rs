//! The one thread that owns the engine. It publishes a quick update for every batch of input. The heavy stages run
//! beside it, one pass at a time, so no correction waits for them.

use std::cell::OnceCell;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::merger::{Depth, Hook, Merger, guarded};
use super::message::{Ended, Message};
use super::retention::Retention;
use super::schedule::Schedule;
use super::site::Handover;
use super::threads::Threads;
use super::{Site, View, housekeeping};
use crate::merge::Scope;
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

/// The pass whose result is awaited.
struct UnderWay {
    scope: Scope,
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
    /// Until then the heavy stages run only for a client that waits for them.
    held_back_until: Option<Instant>,
    /// How many inputs the latest view has taken in, and how many of them are fully optimised.
    merged: usize,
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
    let mut worker = Worker {
        schedule: Schedule::new(&site.settings().coordinator),
        retention: Retention::new(&site.settings().storage),
        held_back_until: site.0.deaths.are_passes_deadly().then(|| Instant::now() + HELD_BACK),
        site,
        merger,
        under_way: None,
        merged: 0,
        optimised: 0,
        checkpoint_due: Instant::now(),
        unsaved: false,
    };
    let (mut first, mut wanted) = (Err(RecvTimeoutError::Timeout), false);
    loop {
        let (mut raised, mut ended) = (false, Vec::new());
        for message in first.into_iter().chain(messages.try_iter()) {
            match message {
                Message::Input(input) => worker.merger.inputs.push(input),
                Message::RaiseRevision(revision) => raised |= worker.merger.raise_revision(revision),
                Message::Optimise => wanted = true,
                Message::PassEnded(pass) => ended.push(pass),
                Message::Stop => return worker.checkpoint(),
            }
        }
        if raised || worker.merger.inputs.len() > worker.merged {
            worker.update();
            if worker.optimised < worker.merged {
                worker.schedule.updated(Instant::now());
            }
        }
        ended.into_iter().for_each(|pass| worker.end_pass(pass));
        if worker.held_back_until.take_if(|until| *until <= Instant::now()).is_some() {
            worker.update();
        }
        let is_held_back = worker.held_back_until.is_some();
        // On a busy machine a pass on the idle threads may never end.
        wanted |= worker.schedule.is_overdue(Instant::now()) && !is_held_back;
        if wanted {
            worker.under_way.take_if(|under_way| under_way.scope == Scope::Changes);
        }
        if worker.under_way.is_none() {
            match (worker.schedule.due(), std::mem::take(&mut wanted)) {
                (Some(_), true) => worker.begin_pass(Scope::Site, threads),
                (Some((due, scope)), _) if due <= Instant::now() && !is_held_back => {
                    worker.begin_pass(scope, threads)
                }
                _ => {}
            }
        }
        if worker.checkpoint_due <= Instant::now() {
            worker.checkpoint();
        }
        if let Err(error) = worker.delete_expired() {
            tracing::warn!("old submaps stay for now: {error}");
        }
        lock(&worker.site.0.held).expire();
        let due = worker.schedule.due().filter(|_| worker.under_way.is_none() && !is_held_back);
        let wait = due.map_or(Duration::MAX, |due| due.0.saturating_duration_since(Instant::now()));
        first = messages.recv_timeout(wait.min(CHECKPOINT_PERIOD));
    }
}

impl Worker {
    fn begin_pass(&mut self, scope: Scope, threads: &Threads) {
        if scope == Scope::Site && self.merger.is_searching() {
            self.merge(Depth::Update);
        }
        let Some(mut pass) = self.merger.begin_pass(scope) else { return self.optimise_here() };
        let (site, began) = (self.site.clone(), Instant::now());
        self.schedule.began(scope);
        site.0.deaths.begin_pass();
        self.under_way = Some(UnderWay { scope, began, records: self.merged, _claim: pass.claim() });
        if scope == Scope::Site { &threads.heavy } else { &threads.idle }.spawn(move || {
            let mut times = StageTimes::default();
            let ran = guarded(|| pass.run(&mut |stage| times.follow(stage)));
            site.tell_worker(Message::PassEnded(Ended { began, pass: ran.ok().map(|()| pass), times }));
        });
    }

    fn end_pass(&mut self, Ended { began, pass, times }: Ended) {
        lock(&self.site.0.times).absorb(&times);
        let Some(UnderWay { scope, records, _claim, .. }) =
            self.under_way.take_if(|awaited| awaited.began == began)
        else {
            return;
        };
        self.site.0.deaths.end_pass();
        self.held_back_until = None;
        if !self.merger.end_pass(pass) {
            return self.optimise_here();
        }
        self.schedule.ended(scope, began, Instant::now());
        if scope == Scope::Site {
            (self.optimised, self.checkpoint_due) = (records, Instant::now());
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
        let frozen = self.merger.frozen();
        notes.extend(
            frozen.map(|count| format!("the maps are frozen; submaps that wait for the thaw: {count}")),
        );
        let records = self.merger.inputs.len();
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
            standing: self.merger.standing().into(),
            chart: self.merger.chart().map(Arc::new),
            frozen: frozen.is_some(),
            notes,
            set_aside: self.merger.notes().count(),
            records,
            optimised_records: self.optimised,
        });
        let fresh = &self.merger.inputs[std::mem::replace(&mut self.merged, records)..];
        for stored_at in
            fresh.iter().filter(|input| input.submap.is_some()).filter_map(|input| input.stored_at)
        {
            self.site.0.metrics.correction_latency.observe(stored_at.elapsed().as_secs_f64());
        }
        self.unsaved = true;
    }

    fn delete_expired(&mut self) -> Result<(), FileError> {
        let Some(retention) = self.retention.as_mut().filter(|_| !self.merger.is_searching()) else {
            return Ok(());
        };
        let Some(seconds) = retention.begin_round(Instant::now()) else { return Ok(()) };
        let Some(archive) = self.merger.archive() else { return Ok(()) };
        let old = housekeeping::records_older_than(&self.site, seconds)?.min(self.merged);
        let expired = retention.pick(&self.merger.inputs[..old], &archive);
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
