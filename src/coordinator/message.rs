//! What the worker is told.

use std::time::Instant;

use super::ledger::Input;
use super::merger::Job;
use crate::output::StageTimes;

pub enum Message {
    Input(Input),
    RaiseRevision(u64),
    /// A client waits for a fully optimised site.
    Optimise,
    JobEnded(Ended),
    Stop,
}

pub struct Ended {
    /// Names the job.
    pub began: Instant,
    /// `None` if it panicked.
    pub job: Option<Job>,
    pub times: StageTimes,
}
