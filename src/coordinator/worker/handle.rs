//! What other threads tell the worker, and learn of it.

use std::sync::mpsc::Sender;
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

use super::crash_journal::CrashJournal;
use super::merger::Finish;
use crate::coordinator::store::Input;
use crate::merge::Stage;
use crate::output::StageTimes;
use crate::wire::listen::Stop;
use crate::wire::lock;

/// How long closing waits for the engine to finish a stage and write its checkpoint.
const CLOSING: Duration = Duration::from_secs(10);

#[allow(clippy::large_enum_variant, reason = "nearly all are inputs")]
pub enum Message {
    Input(Input),
    RaiseRevision(u64),
    /// A client waits for a fully optimised site.
    Optimise,
    /// The time at which the job began names it. The error is a panic's message.
    JobEnded(Instant, Result<Finish, String>),
    Stop,
}

pub struct WorkerHandle {
    sender: Sender<Message>,
    journal: CrashJournal,
    times: Mutex<StageTimes>,
    latency: Histogram,
    ended: Stop,
    panic: OnceLock<String>,
}

impl WorkerHandle {
    pub(super) fn new(sender: Sender<Message>, journal: CrashJournal) -> Self {
        let latency = Histogram::new(exponential_buckets(0.01, 2.0, 14));
        Self {
            sender,
            journal,
            times: Mutex::default(),
            latency,
            ended: Stop::default(),
            panic: OnceLock::new(),
        }
    }

    /// Once the site is closed, nobody listens.
    pub fn tell(&self, message: Message) {
        let _ = self.sender.send(message);
    }

    /// The wall time in each stage so far.
    pub fn times(&self) -> StageTimes {
        lock(&self.times).clone()
    }

    /// Counts the time that `work` spends in each stage.
    pub(super) fn timed<T>(&self, work: impl FnOnce(&mut dyn FnMut(Stage)) -> T) -> T {
        let mut times = StageTimes::default();
        let result = work(&mut |stage| times.follow(stage));
        lock(&self.times).absorb(&times);
        result
    }

    /// Seconds from storing a submap to publishing the correction that follows from it.
    pub fn correction_latency(&self) -> &Histogram {
        &self.latency
    }

    /// Has it write a checkpoint and end.
    pub async fn close(&self) {
        self.journal.close();
        self.tell(Message::Stop);
        if tokio::time::timeout(CLOSING, self.ended.stopped()).await.is_err() {
            tracing::warn!("the engine is still busy; the next start resumes from the last checkpoint");
        }
    }

    pub(super) fn end(&self, outcome: Result<(), String>) {
        let _ = outcome.map_err(|panic| self.panic.set(panic));
        self.ended.stop();
    }

    /// The message of the panic that ended it, if one did.
    pub fn panic(&self) -> Option<&String> {
        self.panic.get()
    }
}
