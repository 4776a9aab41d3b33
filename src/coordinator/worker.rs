//! The one thread that owns the engine. It publishes a quick update for every batch of input, and runs the
//! heavy stages in slices between the updates. A pass over the whole site waits for a pause, or for a client.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::ledger::Input;
use super::merger::{Depth, Merger};
use super::{CoordinatorSettings, Site, View};
use crate::merge::Stage;
use crate::wire::lock;

/// Checkpoints after quick updates take at most one part in this many of the time.
const CHECKPOINT_SHARE: u32 = 20;
const CHECKPOINT_PERIOD: Duration = Duration::from_secs(1);

pub enum Message {
    Input(Input),
    RaiseRevision(u64),
    /// A client waits for a fully optimised site.
    Optimise,
    Stop,
}

/// When the heavy stages are due.
struct Schedule {
    pause: Duration,
    patience: Duration,
    /// How long the last pass over the whole site took.
    last_took: Duration,
    /// The first update since the last round of slices.
    first: Option<Instant>,
    /// The latest update since the last pass over the whole site.
    latest: Option<Instant>,
}

impl Schedule {
    fn new(settings: &CoordinatorSettings) -> Self {
        let [pause, patience] =
            [settings.optimise_after_seconds, settings.optimise_within_seconds].map(Duration::from_secs_f64);
        Self { pause, patience, last_took: Duration::ZERO, first: None, latest: None }
    }

    fn updated(&mut self, now: Instant) {
        (self.first, self.latest) = (self.first.or(Some(now)), Some(now));
    }

    fn sliced(&mut self) {
        self.first = None;
    }

    fn optimised(&mut self, took: Duration) {
        (self.first, self.latest, self.last_took) = (None, None, took);
    }

    /// What is next, and when. The longer a whole pass blocks updates, the longer the pause that it waits for.
    fn due(&self) -> Option<(Instant, Depth)> {
        let latest = self.latest?;
        Some(match self.first {
            Some(first) => ((latest + self.pause).min(first + self.patience), Depth::Slice),
            None => (latest + self.pause.max(4 * self.last_took), Depth::Optimise),
        })
    }
}

struct Worker {
    site: Site,
    merger: Merger,
    /// How many inputs the latest view has taken in.
    merged: usize,
    /// When the next checkpoint may be written, and whether there is anything new to write.
    checkpoint_due: Instant,
    unsaved: bool,
}

pub fn run(site: Site, merger: Merger, messages: Receiver<Message>) {
    let mut schedule = Schedule::new(&site.settings().coordinator);
    let mut worker = Worker { site, merger, merged: 0, checkpoint_due: Instant::now(), unsaved: false };
    let mut first = Err(RecvTimeoutError::Timeout);
    loop {
        let (mut raised, mut wanted) = (false, false);
        for message in first.into_iter().chain(messages.try_iter()) {
            match message {
                Message::Input(input) => worker.merger.inputs.push(input),
                Message::RaiseRevision(revision) => raised |= worker.merger.raise_revision(revision),
                Message::Optimise => wanted = true,
                Message::Stop => return worker.checkpoint(),
            }
        }
        if (raised || worker.merger.inputs.len() > worker.merged) && !worker.merge(Depth::Update) {
            schedule.updated(Instant::now());
        }
        let due = schedule.due().filter(|due| due.0 <= Instant::now()).map(|due| due.1);
        if (wanted && schedule.latest.is_some())
            || (due == Some(Depth::Optimise) && !worker.merger.is_mid_round())
        {
            let began = Instant::now();
            worker.merge(Depth::Optimise);
            worker.checkpoint();
            schedule.optimised(began.elapsed());
        } else if due.is_some() || worker.merger.is_mid_round() {
            worker.merge(Depth::Slice);
            schedule.sliced();
        }
        if worker.checkpoint_due <= Instant::now() {
            worker.checkpoint();
        }
        let wait = match schedule.due() {
            _ if worker.merger.is_mid_round() => Duration::ZERO,
            Some((due, _)) => due.saturating_duration_since(Instant::now()),
            None => CHECKPOINT_PERIOD,
        };
        first = messages.recv_timeout(wait.min(CHECKPOINT_PERIOD));
    }
}

impl Worker {
    /// Merges and publishes. Returns whether the result is fully optimised.
    fn merge(&mut self, depth: Depth) -> bool {
        let shared = &self.site.0;
        let mut time = |stage: Stage| match stage {
            Stage::Idle => lock(&shared.times).stop(),
            stage => lock(&shared.times).start(stage.name()),
        };
        let (snapshot, before) = (self.merger.merge(depth, &mut time), self.site.view());
        let mut notes: Vec<_> = self.merger.notes().cloned().collect();
        if snapshot.is_none() {
            notes.push("the engine panics whatever is set aside, so the maps are out of date".to_owned());
            tracing::error!("{}", notes[notes.len() - 1]);
        }
        let optimised =
            depth == Depth::Optimise || snapshot.as_ref().is_some_and(|snapshot| snapshot.optimised);
        let records = self.merger.inputs.len();
        let view = View {
            snapshot: snapshot.map_or_else(|| before.snapshot.clone(), Into::into),
            notes,
            records,
            optimised_records: if optimised { records } else { before.optimised_records },
        };
        self.site.publish(view);
        let fresh = &self.merger.inputs[std::mem::replace(&mut self.merged, records)..];
        for stored_at in
            fresh.iter().filter(|input| input.submap.is_some()).filter_map(|input| input.stored_at)
        {
            shared.metrics.correction_latency.observe(stored_at.elapsed().as_secs_f64());
        }
        self.unsaved = true;
        optimised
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_heavy_stages_follow_a_pause_and_neither_side_starves() {
        let start = Instant::now();
        let at = |seconds: f64| start + Duration::from_secs_f64(seconds);
        let steady =
            |schedule: &mut Schedule| (0..400).for_each(|step| schedule.updated(at(f64::from(step) / 4.0)));
        let mut schedule = Schedule::new(&CoordinatorSettings::default());
        assert_eq!(schedule.due(), None);
        schedule.updated(at(0.0));
        assert_eq!(schedule.due(), Some((at(1.0), Depth::Slice)));
        steady(&mut schedule);
        assert_eq!(schedule.due(), Some((at(20.0), Depth::Slice)));
        schedule.sliced();
        assert_eq!(schedule.due(), Some((at(100.75), Depth::Optimise)));
        schedule.optimised(Duration::from_secs(5));
        assert_eq!(schedule.due(), None);
        schedule.updated(at(200.0));
        schedule.sliced();
        assert_eq!(schedule.due(), Some((at(220.0), Depth::Optimise)));
    }
}
