//! Wall time by stage.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::merge::Stage;

/// All the time that went to one stage.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StageTime {
    pub stage: String,
    pub seconds: f64,
}

/// A stopwatch for stages that follow one another. A stage may run many times.
#[derive(Clone, Debug, Default)]
pub struct StageTimes {
    totals: Vec<StageTime>,
    running: Option<(String, Instant)>,
}

impl StageTimes {
    /// Ends the stage that is running, and starts this one.
    pub fn start(&mut self, stage: &str) {
        self.stop();
        self.running = Some((stage.to_owned(), Instant::now()));
    }

    /// The same for a stage of the engine, which is no stage when it is idle.
    pub fn follow(&mut self, stage: Stage) {
        if stage == Stage::Idle { self.stop() } else { self.start(stage.name()) }
    }

    /// Ends the stage that is running.
    pub fn stop(&mut self) {
        if let Some((stage, since)) = self.running.take() {
            self.add(&stage, since.elapsed().as_secs_f64());
        }
    }

    /// Counts time that was measured elsewhere.
    pub fn add(&mut self, stage: &str, seconds: f64) {
        match self.totals.iter_mut().find(|total| total.stage == stage) {
            Some(total) => total.seconds += seconds,
            None => self.totals.push(StageTime { stage: stage.to_owned(), seconds }),
        }
    }

    /// Counts all that another stopwatch has.
    pub fn absorb(&mut self, other: &Self) {
        other.totals.iter().for_each(|total| self.add(&total.stage, total.seconds));
    }

    /// The stages that have ended, in the order in which they first ran.
    pub fn totals(&self) -> &[StageTime] {
        &self.totals
    }
}
