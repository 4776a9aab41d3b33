//! The layout of a spool's folder.
//!
//! `spool.json` holds the format, the robot's name, and its runs in order, each with its length. `RUN-SEQUENCE.submap` waits,
//! and is renamed to `.sent` when acknowledged. Such a file is a checksum, then the bytes that travel.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};

use crate::files::{self, FileError};
use crate::submap::{RunId, SubmapId};
use crate::wire::lock;

const FORMAT: u64 = 1;
/// So many runs are asked after even though the spool holds nothing of them.
const REMEMBERED: usize = 100;

#[derive(Default, Serialize, Deserialize)]
pub struct Manifest {
    format: u64,
    robot: String,
    pub agent: u64,
    /// Oldest first. The last is the current one.
    pub runs: Vec<Run>,
    #[serde(skip)]
    path: PathBuf,
    /// Whether the file names the current run. The lock is held while it is written.
    #[serde(skip)]
    is_saved: Mutex<bool>,
}

#[derive(Serialize, Deserialize)]
pub struct Run {
    pub id: RunId,
    /// The fingerprint of the recording that it came from.
    pub recording: Option<u64>,
    /// One past the last sequence number that was spooled.
    #[serde(default)]
    pub made: AtomicU32,
    /// How many of its submaps an earlier process has reported missing.
    #[serde(default)]
    pub reported: AtomicU32,
}

impl Manifest {
    /// Reads or makes the manifest of a folder that holds `items`, and records the run that starts now.
    pub fn begin<'a>(
        folder: &Path,
        robot: &str,
        recording: Option<u64>,
        items: impl Iterator<Item = &'a Item>,
    ) -> Result<Self, FileError> {
        let path = folder.join("spool.json");
        let mut manifest = match std::fs::read(&path) {
            Ok(bytes) => Self::parse(&path, &bytes)?,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                Self { format: FORMAT, robot: robot.to_owned(), agent: files::random_id(), ..Self::default() }
            }
            Err(error) => return Err(FileError::io(&path)(error)),
        };
        if manifest.robot != robot {
            let cause =
                format!("this spool belongs to robot {}; give {robot} its own --spool", manifest.robot);
            return Err(FileError::unusable(folder, cause));
        }
        let run_of = |item: &Item| if let Item::Submap { id, .. } = item { Some(id.run) } else { None };
        let held: BTreeSet<RunId> = items.filter_map(run_of).collect();
        if let Some(run) = held.iter().find(|&&id| manifest.runs.iter().all(|run| run.id != id)) {
            return Err(FileError::damaged(&path, format!("it is missing, or lacks run {run}")));
        }
        let continued =
            manifest.runs.iter().position(|run| recording.is_some() && run.recording == recording);
        let current = continued.map(|index| manifest.runs.remove(index));
        manifest
            .runs
            .retain(|run| held.contains(&run.id) || run.recording.is_some() || run.made.load(Relaxed) > 0);
        let mut later = (0..manifest.runs.len()).rev();
        manifest.runs.retain(|run| {
            later.next() < Some(REMEMBERED) || held.contains(&run.id) || run.recording.is_some()
        });
        let new = || Run { id: RunId(files::random_id()), recording, made: 0.into(), reported: 0.into() };
        manifest.runs.push(current.unwrap_or_else(new));
        manifest.path = path;
        match manifest.save() {
            // A disk that is full of submaps gets room only if the agent starts and sends them.
            Err(error) if !held.is_empty() => tracing::warn!("{error}"),
            saved => saved?,
        }
        Ok(manifest)
    }

    /// Must succeed before a submap of the current run is written.
    pub fn ensure_saved(&self) -> Result<(), FileError> {
        let is_saved = *lock(&self.is_saved);
        if is_saved { Ok(()) } else { self.save() }
    }

    pub fn save(&self) -> Result<(), FileError> {
        let mut is_saved = lock(&self.is_saved);
        files::replace_json(&self.path, self).map(|()| *is_saved = true)
    }

    fn parse(path: &Path, bytes: &[u8]) -> Result<Self, FileError> {
        #[derive(Deserialize)]
        struct Head {
            format: u64,
        }
        let damaged = |error| FileError::damaged(path, error);
        match serde_json::from_slice::<Head>(bytes).map_err(damaged)?.format {
            found if found > FORMAT => Err(FileError::TooNew { path: path.to_owned(), found, known: FORMAT }),
            _ => serde_json::from_slice(bytes).map_err(damaged),
        }
    }
}

/// A file of the spool.
pub enum Item {
    Submap { id: SubmapId, sent: bool },
    Candidate(u64),
}

impl Item {
    pub fn name(&self) -> String {
        match self {
            Self::Submap { id, sent: false } => format!("{}-{:06}.submap", id.run, id.sequence),
            Self::Submap { id, sent: true } => format!("{}-{:06}.sent", id.run, id.sequence),
            Self::Candidate(number) => format!("{number:016x}.candidate"),
        }
    }

    /// `None` for a file that is not ours.
    pub fn of_path(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_str()?;
        let item = match name.split_once('.')? {
            (number, "candidate") => Self::Candidate(u64::from_str_radix(number, 16).ok()?),
            (stem, kind) => {
                let (run, sequence) = stem.split_once('-')?;
                let run = RunId(u64::from_str_radix(run, 16).ok()?);
                Self::Submap { id: SubmapId { run, sequence: sequence.parse().ok()? }, sent: kind == "sent" }
            }
        };
        (item.name() == name).then_some(item)
    }
}
