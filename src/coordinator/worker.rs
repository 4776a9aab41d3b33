//! The one thread that owns the engine. It publishes a quick update for every batch of input. The heavy stages run
//! beside it, one pass at a time, so no correction waits for them.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use rayon::ThreadPool;

use super::ledger::Input;
use super::merger::{Depth, Merger, guarded};
use super::schedule::Schedule;
use super::{Site, View};
use crate::merge::{Pass, Scope, Stage};
use crate::wire::lock;

/// Checkpoints after quick updates take at most one part in this many of the time.
const CHECKPOINT_SHARE: u32 = 20;
const CHECKPOINT_PERIOD: Duration = Duration::from_secs(1);

pub enum Message {
    Input(Input),
    RaiseRevision(u64),
    /// A client waits for a fully optimised site.
    Optimise,
    /// `None` if it panicked.
    PassEnded(Option<Pass>),
    Stop,
}

/// A pass that is under way.
struct UnderWay {
    scope: Scope,
    began: Instant,
    /// How many inputs it covers.
    records: usize,
}

struct Worker {
    site: Site,
    merger: Merger,
    schedule: Schedule,
    under_way: Option<UnderWay>,
    /// How many inputs the latest view has taken in, and how many of them are fully optimised.
    merged: usize,
    optimised: usize,
    /// When the next checkpoint may be written, and whether there is anything new to write.
    checkpoint_due: Instant,
    unsaved: bool,
}

pub fn run(site: Site, merger: Merger, messages: Receiver<Message>, heavy: ThreadPool) {
    let mut worker = Worker {
        schedule: Schedule::new(&site.settings().coordinator),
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
        let (mut raised, mut ended) = (false, None);
        for message in first.into_iter().chain(messages.try_iter()) {
            match message {
                Message::Input(input) => worker.merger.inputs.push(input),
                Message::RaiseRevision(revision) => raised |= worker.merger.raise_revision(revision),
                Message::Optimise => wanted = true,
                Message::PassEnded(pass) => ended = Some(pass),
                Message::Stop => return worker.checkpoint(),
            }
        }
        if raised || worker.merger.inputs.len() > worker.merged {
            worker.merge(Depth::Update);
            if worker.optimised < worker.merged {
                worker.schedule.updated(Instant::now());
            }
        }
        if let Some(pass) = ended {
            worker.end_pass(pass);
        }
        if worker.under_way.is_none() {
            match (worker.schedule.due(), std::mem::take(&mut wanted)) {
                (Some(_), true) => worker.begin_pass(Scope::Site, &heavy),
                (Some((due, scope)), _) if due <= Instant::now() => worker.begin_pass(scope, &heavy),
                _ => {}
            }
        }
        if worker.checkpoint_due <= Instant::now() {
            worker.checkpoint();
        }
        lock(&worker.site.0.held).expire();
        let due = worker.schedule.due().filter(|_| worker.under_way.is_none());
        let wait = due.map_or(Duration::MAX, |due| due.0.saturating_duration_since(Instant::now()));
        first = messages.recv_timeout(wait.min(CHECKPOINT_PERIOD));
    }
}

/// Adds each stage's wall time to the site's totals.
fn stopwatch(site: &Site) -> impl FnMut(Stage) {
    let mut running = (Stage::Idle, Instant::now());
    move |next| {
        let (stage, since) = std::mem::replace(&mut running, (next, Instant::now()));
        if stage != Stage::Idle {
            lock(&site.0.times).add(stage.name(), since.elapsed().as_secs_f64());
        }
    }
}

impl Worker {
    fn begin_pass(&mut self, scope: Scope, heavy: &ThreadPool) {
        let Some(mut pass) = self.merger.begin_pass(scope) else { return self.optimise_here() };
        self.schedule.began(scope);
        self.under_way = Some(UnderWay { scope, began: Instant::now(), records: self.merged });
        let site = self.site.clone();
        heavy.spawn(move || {
            let ran = guarded(|| pass.run(&mut stopwatch(&site)));
            site.tell_worker(Message::PassEnded(ran.ok().map(|()| pass)));
        });
    }

    fn end_pass(&mut self, pass: Option<Pass>) {
        let Some(UnderWay { scope, began, records }) = self.under_way.take() else { return };
        if !self.merger.end_pass(pass) {
            return self.optimise_here();
        }
        if scope == Scope::Site {
            (self.optimised, self.schedule.site_took) = (records, began.elapsed());
            self.checkpoint_due = Instant::now();
        }
        self.merge(Depth::Update);
    }

    /// On this thread, where an input that makes the engine panic can be found and set aside.
    fn optimise_here(&mut self) {
        self.schedule.began(Scope::Site);
        self.merge(Depth::Optimise);
    }

    /// Merges and publishes.
    fn merge(&mut self, depth: Depth) {
        let snapshot = self.merger.merge(depth, &mut stopwatch(&self.site));
        let mut notes: Vec<_> = self.merger.notes().cloned().collect();
        if snapshot.is_none() {
            notes.push("the engine panics whatever is set aside, so the maps are out of date".to_owned());
            tracing::error!("{}", notes[notes.len() - 1]);
        }
        let records = self.merger.inputs.len();
        if depth == Depth::Optimise || snapshot.as_ref().is_some_and(|snapshot| snapshot.optimised) {
            self.optimised = records;
        }
        let snapshot = snapshot.map_or_else(|| self.site.snapshot(), Into::into);
        self.site.publish(View { snapshot, notes, records, optimised_records: self.optimised });
        let fresh = &self.merger.inputs[std::mem::replace(&mut self.merged, records)..];
        for stored_at in
            fresh.iter().filter(|input| input.submap.is_some()).filter_map(|input| input.stored_at)
        {
            self.site.0.metrics.correction_latency.observe(stored_at.elapsed().as_secs_f64());
        }
        self.unsaved = true;
    }

    fn checkpoint(&mut self) {
        if std::mem::take(&mut self.unsaved) {
            let began = Instant::now();
            if let Err(error) = self.merger.save() {
                tracing::warn!("no checkpoint, so a restart will take longer: {error}");
            }
            self.checkpoint_due = Instant::now() + CHECKPOINT_PERIOD.max(began.elapsed() * CHECKPOINT_SHARE);
        }
    }
}
