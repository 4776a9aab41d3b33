//! What a robot has learned of itself, in `calibration.json` of the spool. Losing it costs only the first metres of a run.

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use crate::files;
use crate::geometry::Pose;
use crate::rig::Learned;
use crate::submap::TrackingCounts;
use crate::wire::{blocking, lock};

const FILE: &str = "calibration.json";
const PERIOD: Duration = Duration::from_secs(30);

/// The robot as the mapper last saw it.
#[derive(Clone, Default)]
pub struct Checked {
    pub learned: Learned,
    pub counts: TrackingCounts,
    /// From the first sensor's true axes to those of its stated mount.
    pub mount_turn: Pose<3>,
}

/// What an earlier process wrote.
pub fn remembered(spool: &Path) -> Learned {
    std::fs::read(spool.join(FILE))
        .ok()
        .and_then(|bytes| serde_json::from_slice(&bytes).ok())
        .unwrap_or_default()
}

pub struct CalibrationFile {
    path: PathBuf,
    written: Learned,
}

impl CalibrationFile {
    /// Gives `checked` what an earlier process wrote.
    pub fn recall(spool: &Path, checked: &Mutex<Checked>) -> Self {
        let (path, written) = (spool.join(FILE), remembered(spool));
        lock(checked).learned = written.clone();
        Self { path, written }
    }

    pub async fn keep(&mut self, checked: &Mutex<Checked>) -> Infallible {
        loop {
            tokio::time::sleep(PERIOD).await;
            self.write(checked).await;
        }
    }

    pub async fn write(&mut self, checked: &Mutex<Checked>) {
        let (path, learned) = (self.path.clone(), lock(checked).learned.clone());
        if learned == self.written {
            return;
        }
        match blocking(move || Ok(files::replace_json(&path, &learned).map(|()| learned))).await {
            Ok(Ok(learned)) => self.written = learned,
            Ok(Err(error)) => tracing::debug!("the calibration is not remembered: {error}"),
            Err(_) => {}
        }
    }
}
