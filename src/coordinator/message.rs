//! What the worker is told.

use std::time::Instant;

use super::ledger::Input;
use crate::merge::Pass;
use crate::output::StageTimes;

pub enum Message {
    Input(Input),
    RaiseRevision(u64),
    /// A client waits for a fully optimised site.
    Optimise,
    PassEnded(Ended),
    Stop,
}

pub struct Ended {
    /// Names the pass.
    pub began: Instant,
    /// `None` if it panicked.
    pub pass: Option<Pass>,
    pub times: StageTimes,
}
