//! Submaps and candidates on the robot's disk, one file each, until the coordinator has them.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use tokio::sync::watch;

use super::manifest::{Item, Manifest};
use crate::settings::AgentSettings;
use crate::submap::{RunId, SubmapId};
use crate::wire::files::{self, FileError};
use crate::wire::{limits, lock};

/// The run's place in the manifest, then the sequence number: the order of sending.
pub type Key = (usize, u32);

/// What the coordinator has not acknowledged.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Backlog {
    pub submaps: usize,
    pub bytes: u64,
    pub candidates: usize,
    /// Whether a submap is waiting for room.
    pub full: bool,
    /// Whether the coordinator has said what it holds, since this process started.
    pub confirmed: bool,
}

/// Submaps and their sizes.
#[derive(Default)]
struct Shelf {
    sizes: BTreeMap<Key, u64>,
    bytes: u64,
}

impl Shelf {
    fn insert(&mut self, key: Key, size: u64) {
        self.bytes = self.bytes + size - self.sizes.insert(key, size).unwrap_or(0);
    }

    fn remove(&mut self, key: Key) -> Option<u64> {
        self.sizes.remove(&key).inspect(|size| self.bytes -= size)
    }

    fn between(&self, run: usize, from: u32, to: u32) -> Vec<Key> {
        self.sizes.range((run, from)..(run, to)).map(|(&key, _)| key).collect()
    }
}

#[derive(Default)]
struct Index {
    waiting: Shelf,
    sent: Shelf,
    /// Whether each has been sent since the last welcome.
    candidates: BTreeMap<u64, bool>,
    /// For each run, the sequence number below which the coordinator has all.
    stored: BTreeMap<usize, u32>,
    damaged: Vec<FileError>,
    full: bool,
}

/// Why a submap or a candidate is not in the spool yet.
#[derive(Debug, thiserror::Error)]
pub enum NoRoom {
    #[error("{} is full of submaps that the coordinator has not acknowledged (agent.spool_megabytes)", .0.display())]
    Limit(PathBuf),
    #[error("{} loop candidates wait for the coordinator already", limits::WAITING_CANDIDATES)]
    Candidates,
    #[error(transparent)]
    Disk(#[from] FileError),
}

pub struct Spool {
    folder: PathBuf,
    manifest: Manifest,
    /// The current run's sequence numbers below this were spooled by an earlier process.
    resumed_at: u32,
    most_bytes: u64,
    keep_bytes: u64,
    index: Mutex<Index>,
    backlog: watch::Sender<Backlog>,
    _held: files::Hold,
}

impl Spool {
    /// Continues the run of `recording` if the spool has one, and else starts a new run.
    pub fn open(
        folder: &Path,
        robot: &str,
        recording: Option<u64>,
        settings: &AgentSettings,
    ) -> Result<Self, FileError> {
        let held = files::hold_folder(folder)?;
        let mut found = Vec::new();
        for entry in fs::read_dir(folder).map_err(FileError::io(folder))? {
            let path = entry.map_err(FileError::io(folder))?.path();
            if let Some(item) = Item::of_path(&path) {
                found.push((item, fs::metadata(&path).map_err(FileError::io(&path))?.len()));
            }
        }
        let manifest = Manifest::begin(folder, robot, recording, found.iter().map(|(item, _)| item))?;

        let (mut index, mut resumed_at) = (Index::default(), 0);
        let places: BTreeMap<_, _> =
            manifest.runs.iter().enumerate().map(|(place, run)| (run.id, place)).collect();
        for (item, size) in found {
            match item {
                Item::Candidate(number) => drop(index.candidates.insert(number, false)),
                Item::Submap { id, sent } => {
                    let shelf = if sent { &mut index.sent } else { &mut index.waiting };
                    shelf.insert((places[&id.run], id.sequence), size);
                    if places[&id.run] + 1 == manifest.runs.len() {
                        resumed_at = resumed_at.max(id.sequence.saturating_add(1));
                    }
                }
            }
        }
        let spool = Self {
            folder: folder.to_owned(),
            manifest,
            resumed_at,
            most_bytes: (settings.spool_megabytes * 1e6) as u64,
            keep_bytes: (settings.keep_megabytes * 1e6) as u64,
            index: Mutex::new(index),
            backlog: Default::default(),
            _held: held,
        };
        spool.change(|_| ());
        Ok(spool)
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn agent(&self) -> u64 {
        self.manifest.agent
    }

    pub fn run(&self) -> RunId {
        self.id((self.manifest.runs.len() - 1, 0)).run
    }

    pub fn resumed_at(&self) -> u32 {
        self.resumed_at
    }

    /// Oldest first, and no more than a hello may name.
    pub fn runs(&self) -> impl Iterator<Item = RunId> {
        self.manifest.runs[self.manifest.runs.len().saturating_sub(limits::RUNS)..].iter().map(|run| run.id)
    }

    pub fn id(&self, (place, sequence): Key) -> SubmapId {
        SubmapId { run: self.manifest.runs[place].id, sequence }
    }

    pub fn backlog(&self) -> watch::Receiver<Backlog> {
        self.backlog.subscribe()
    }

    /// Puts a submap of the current run on disk. Only acknowledged submaps make way for it.
    pub fn push(&self, sequence: u32, bytes: &[u8]) -> Result<(), NoRoom> {
        let (key, size) = ((self.manifest.runs.len() - 1, sequence), bytes.len() as u64 + 8);
        let written = self.write(key, bytes, size);
        self.change(|index| {
            index.full = written.is_err();
            if written.is_ok() {
                index.waiting.insert(key, size);
                if index.stored.get(&key.0).is_some_and(|&stored| sequence < stored) {
                    self.shelve(index, key, true);
                }
            }
        });
        written
    }

    fn write(&self, key: Key, bytes: &[u8], size: u64) -> Result<(), NoRoom> {
        self.change(|index| {
            // One submap is always let in, or one larger than the limit would never leave.
            if index.waiting.bytes > 0 && index.waiting.bytes + size > self.most_bytes {
                return Err(NoRoom::Limit(self.folder.clone()));
            }
            while index.waiting.bytes + index.sent.bytes + size > self.most_bytes && self.evict(index) {}
            Ok(())
        })?;
        loop {
            match self.manifest.save().and_then(|()| files::replace_checked(&self.path(key, false), bytes)) {
                Err(FileError::Io { cause, .. })
                    if matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
                        && self.change(|index| self.evict(index)) => {}
                result => return Ok(result?),
            }
        }
    }

    /// The first waiting submap after `after`. One that cannot be read is reported, left as it is and passed.
    pub fn next_waiting(&self, after: Option<Key>) -> Option<(Key, Vec<u8>)> {
        let range = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        loop {
            let key = *lock(&self.index).waiting.sizes.range(range).next()?.0;
            match files::read_checked(&self.path(key, false)) {
                Ok(bytes) => return Some((key, bytes)),
                // It may have been acknowledged meanwhile.
                Err(error) => self.change(|index| {
                    if index.waiting.remove(key).is_some() {
                        tracing::error!("{error}; the run goes on without this submap");
                        index.damaged.push(error);
                    }
                }),
            }
        }
    }

    pub fn acknowledge(&self, id: SubmapId) {
        if let Some(place) = self.place(id.run) {
            self.change(|index| self.shelve(index, (place, id.sequence), true));
        }
    }

    /// Takes the coordinator's word on where a run stands. Returns how many submaps it has lost: those that
    /// will be sent again, and those that are no longer held.
    pub fn resume(&self, next: SubmapId) -> (usize, u32) {
        let Some(place) = self.place(next.run) else { return (0, 0) };
        self.change(|index| {
            index.stored.insert(place, next.sequence);
            index.candidates.values_mut().for_each(|sent| *sent = false);
            let lost = index.sent.between(place, next.sequence, u32::MAX);
            lost.iter().for_each(|&key| self.shelve(index, key, false));
            index
                .waiting
                .between(place, 0, next.sequence)
                .into_iter()
                .for_each(|key| self.shelve(index, key, true));
            let first_held = index.waiting.between(place, next.sequence, u32::MAX).first().map(|key| key.1);
            (lost.len(), first_held.map_or(0, |first| first - next.sequence))
        })
    }

    pub fn push_candidate(&self, bytes: &[u8]) -> Result<(), NoRoom> {
        if lock(&self.index).candidates.len() >= limits::WAITING_CANDIDATES {
            return Err(NoRoom::Candidates);
        }
        let number = files::checksum(bytes);
        files::replace_checked(&self.candidate_path(number), bytes)?;
        self.change(|index| index.candidates.insert(number, false));
        Ok(())
    }

    /// A waiting candidate that has not been handed out since the last welcome.
    pub fn next_candidate(&self) -> Option<(u64, Vec<u8>)> {
        loop {
            let unsent =
                |(&number, sent): (&u64, &mut bool)| (!std::mem::replace(sent, true)).then_some(number);
            let number = lock(&self.index).candidates.iter_mut().find_map(unsent)?;
            match files::read_checked(&self.candidate_path(number)) {
                Ok(bytes) => return Some((number, bytes)),
                Err(error) => self.change(|index| {
                    tracing::error!("{error}");
                    index.candidates.remove(&number);
                    index.damaged.push(error);
                }),
            }
        }
    }

    pub fn acknowledge_candidate(&self, number: u64) {
        self.change(|index| {
            index.candidates.remove(&number);
            let _ = fs::remove_file(self.candidate_path(number));
        });
    }

    /// The first file that could not be read, if any.
    pub fn take_damage(&self) -> Option<FileError> {
        lock(&self.index).damaged.drain(..).next()
    }

    /// Changes the index, keeps to the limit on sent submaps, and tells the watchers.
    fn change<T>(&self, change: impl FnOnce(&mut Index) -> T) -> T {
        let mut index = lock(&self.index);
        let result = change(&mut index);
        while index.sent.bytes > self.keep_bytes && self.evict(&mut index) {}
        self.backlog.send_replace(Backlog {
            submaps: index.waiting.sizes.len(),
            bytes: index.waiting.bytes,
            candidates: index.candidates.len(),
            full: index.full,
            confirmed: index.stored.contains_key(&(self.manifest.runs.len() - 1)),
        });
        result
    }

    /// The name is only a hint for the next process, since each welcome says what is stored.
    fn shelve(&self, index: &mut Index, key: Key, sent: bool) {
        let Index { waiting, sent: kept, .. } = index;
        let (from, to) = if sent { (waiting, kept) } else { (kept, waiting) };
        if let Some(size) = from.remove(key) {
            to.insert(key, size);
            if let Err(error) = fs::rename(self.path(key, !sent), self.path(key, sent)) {
                tracing::warn!("{}: cannot rename: {error}", self.path(key, !sent).display());
            }
        }
    }

    /// Deletes the oldest acknowledged submap, if there is one.
    fn evict(&self, index: &mut Index) -> bool {
        let Some(&key) = index.sent.sizes.keys().next() else { return false };
        index.sent.remove(key);
        let _ = fs::remove_file(self.path(key, true)).or_else(|_| fs::remove_file(self.path(key, false)));
        true
    }

    fn place(&self, run: RunId) -> Option<usize> {
        self.manifest.runs.iter().rposition(|known| known.id == run)
    }

    fn path(&self, key: Key, sent: bool) -> PathBuf {
        self.folder.join(Item::Submap { id: self.id(key), sent }.name())
    }

    fn candidate_path(&self, number: u64) -> PathBuf {
        self.folder.join(Item::Candidate(number).name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_many_candidates_are_not_blamed_on_submaps() {
        let folder = tempfile::tempdir().unwrap();
        let spool = Spool::open(folder.path(), "r", None, &AgentSettings::default()).unwrap();
        lock(&spool.index).candidates.extend((0..).zip([false; limits::WAITING_CANDIDATES]));
        assert!(matches!(spool.push_candidate(b"one more"), Err(NoRoom::Candidates)));
    }
}
