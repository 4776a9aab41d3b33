//! Submaps and candidates on the robot's disk, one file each, until the coordinator has them.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::ops::{Bound, Range};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;

use tokio::sync::watch;

use super::manifest::{Item, Manifest};
use super::receipt::{Missing, Receipt};
use super::spool_index::{Index, Key, Queue};
use crate::files::{self, FileError};
use crate::settings::AgentSettings;
use crate::submap::{RunId, SubmapId};
use crate::wire::{limits, lock};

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
    /// Whether a replay has passed a submap that is now neither stored nor held, so that it must start again.
    pub is_broken: bool,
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
    pub folder: PathBuf,
    manifest: Manifest,
    /// The current run's sequence numbers below this were spooled by an earlier process.
    pub resumed_at: u32,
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

        let mut index = Index::default();
        let places: BTreeMap<_, _> =
            manifest.runs.iter().enumerate().map(|(place, run)| (run.id, place)).collect();
        for (item, size) in found {
            match item {
                Item::Candidate(number) => drop(index.candidates.insert(number, false)),
                Item::Submap { id, sent } => {
                    let queue = if sent { &mut index.sent } else { &mut index.waiting };
                    queue.insert((places[&id.run], id.sequence), size);
                    manifest.runs[places[&id.run]].made.fetch_max(id.sequence.saturating_add(1), Relaxed);
                }
            }
        }
        let spool = Self {
            folder: folder.to_owned(),
            resumed_at: manifest.runs[manifest.runs.len() - 1].made.load(Relaxed),
            manifest,
            most_bytes: (settings.spool_megabytes * 1e6) as u64,
            keep_bytes: (settings.keep_megabytes * 1e6) as u64,
            index: Mutex::new(index),
            backlog: Default::default(),
            _held: held,
        };
        spool.change(|_| ());
        Ok(spool)
    }

    pub fn agent(&self) -> u64 {
        self.manifest.agent
    }

    pub fn run(&self) -> RunId {
        self.id((self.current(), 0)).run
    }

    fn current(&self) -> usize {
        self.manifest.runs.len() - 1
    }

    /// Whether the current run's submaps can be made again. None is then sent while an earlier one is lacking.
    fn is_replay(&self) -> bool {
        self.manifest.runs[self.current()].recording.is_some()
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

    /// Puts a submap of the current run on disk, unless it is stored or held already. Only acknowledged submaps
    /// make way for it.
    pub fn push(&self, sequence: u32, bytes: &[u8]) -> Result<(), NoRoom> {
        let (key, size) = ((self.current(), sequence), bytes.len() as u64 + 8);
        let is_past = |index: &Index| index.stored.get(&key.0).is_some_and(|stored| sequence < stored.next);
        let is_needless = self.change(|index| {
            let is_held = |sent| files::read_checked(&self.path(key, sent)).is_ok();
            let is_listed = [&index.waiting, &index.sent].iter().any(|queue| queue.sizes.contains_key(&key));
            let is_needless = is_past(index) || (is_listed && (is_held(false) || is_held(true)));
            if is_needless {
                (index.made, index.full) = (sequence + 1, false);
            }
            is_needless
        });
        if is_needless {
            return Ok(());
        }
        let written = self.write(key, bytes, size);
        // If this is not saved, the file itself still tells.
        if written.is_ok() && self.manifest.runs[key.0].made.fetch_max(sequence + 1, Relaxed) <= sequence {
            let _ = self.manifest.save();
        }
        self.change(|index| {
            index.full = written.is_err();
            if written.is_ok() {
                index.made = sequence + 1;
                index.sent.remove(key);
                index.waiting.insert(key, size);
                let _ = fs::remove_file(self.path(key, true));
                if is_past(index) {
                    self.requeue(index, key, true);
                }
            }
        });
        written
    }

    /// Takes note of a submap of the current run that cannot be sent.
    pub fn give_up(&self, sequence: u32) {
        self.change(|index| index.unsound.insert(sequence));
    }

    fn write(&self, key: Key, bytes: &[u8], size: u64) -> Result<(), NoRoom> {
        self.change(|index| {
            // One submap is always let in, or one larger than the limit would never leave. So is one that others wait for.
            let is_awaited = index.stored.get(&key.0).is_some_and(|stored| stored.next == key.1);
            if index.waiting.bytes > 0
                && !(is_awaited && self.is_replay())
                && index.waiting.bytes + size > self.most_bytes
            {
                return Err(NoRoom::Limit(self.folder.clone()));
            }
            while index.waiting.bytes + index.sent.bytes + size > self.most_bytes && self.evict(index) {}
            Ok(())
        })?;
        loop {
            match self
                .manifest
                .ensure_saved()
                .and_then(|()| files::replace_checked(&self.path(key, false), bytes))
            {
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
        let mut index = lock(&self.index);
        loop {
            let key = *index.waiting.sizes.range(range).next()?.0;
            if key.0 == self.current() && self.is_replay() && index.has_hole(key.0, key.1) {
                return None;
            }
            match files::read_checked(&self.path(key, false)) {
                Ok(bytes) => return Some((key, bytes)),
                Err(error) => tracing::error!("{error}"),
            }
            index.waiting.remove(key);
            self.tell_watchers(&index);
        }
    }

    /// The number and the size of the waiting submaps after `after`.
    pub fn unsent(&self, after: Option<Key>) -> (usize, u64) {
        let Queue { sizes, bytes } = &lock(&self.index).waiting;
        let under_way = after.into_iter().flat_map(|last| sizes.range(..=last));
        under_way.fold((sizes.len(), *bytes), |(count, bytes), (_, size)| (count - 1, bytes - size))
    }

    pub fn acknowledge(&self, id: SubmapId) {
        if let Some(place) = self.place(id.run) {
            self.change(|index| {
                index.stored.entry(place).or_default().acknowledge(id.sequence);
                self.requeue(index, (place, id.sequence), true);
            });
        }
    }

    /// Takes the coordinator's word on where a run stands. Returns how many acknowledged submaps will be sent again.
    pub fn resume(&self, run: RunId, receipt: Receipt) -> usize {
        let Some(place) = self.place(run) else { return 0 };
        self.change(|index| {
            index.candidates.values_mut().for_each(|sent| *sent = false);
            let lost = index.sent.between(place, receipt.next, u32::MAX);
            lost.iter().for_each(|&key| self.requeue(index, key, false));
            for key in index.waiting.between(place, 0, receipt.next) {
                if receipt.holds(key.1) {
                    self.requeue(index, key, true)
                } else {
                    _ = index.waiting.remove(key)
                }
            }
            index.stored.insert(place, receipt);
            lost.len()
        })
    }

    /// What is gone for good, unless an earlier process has reported it. A replay's own run counts only as far as this
    /// process has made it, and always does.
    pub fn missing(&self) -> Option<Missing> {
        let index = lock(&self.index);
        let of_run = |(&place, receipt): (&usize, &Receipt)| {
            let (run, is_current) = (&self.manifest.runs[place], place == self.current());
            let made = if is_current { index.made } else { run.made.load(Relaxed) };
            let coming = index.waiting.between(place, receipt.next, made.max(receipt.next));
            let gaps = receipt.missing(made, coming.into_iter().map(|key| key.1));
            let reported = if is_current { 0 } else { run.reported.load(Relaxed) };
            (count(&gaps) > reported).then_some((run.id, gaps))
        };
        Some(Missing(index.stored.iter().filter_map(of_run).collect()))
            .filter(|missing| !missing.0.is_empty())
    }

    /// Spares later processes the same report.
    pub fn note_reported(&self, missing: &Missing) {
        for (run, gaps) in &missing.0 {
            self.place(*run).inspect(|&place| self.manifest.runs[place].reported.store(count(gaps), Relaxed));
        }
        let _ = self.manifest.save();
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

    /// The first candidate that could not be read, if any.
    pub fn take_damage(&self) -> Option<FileError> {
        lock(&self.index).damaged.drain(..).next()
    }

    /// Changes the index, keeps to the limit on sent submaps, and tells the watchers.
    fn change<T>(&self, change: impl FnOnce(&mut Index) -> T) -> T {
        let mut index = lock(&self.index);
        let result = change(&mut index);
        while index.sent.bytes > self.keep_bytes && self.evict(&mut index) {}
        self.tell_watchers(&index);
        result
    }

    fn tell_watchers(&self, index: &Index) {
        self.backlog.send_replace(Backlog {
            submaps: index.waiting.sizes.len(),
            bytes: index.waiting.bytes,
            candidates: index.candidates.len(),
            full: index.full,
            confirmed: index.stored.contains_key(&self.current()),
            is_broken: self.is_replay() && index.has_hole(self.current(), index.made),
        });
    }

    /// The name is only a hint for the next process, since each welcome says what is stored.
    fn requeue(&self, index: &mut Index, key: Key, sent: bool) {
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

fn count(gaps: &[Range<u32>]) -> u32 {
    gaps.iter().map(|gap| gap.end - gap.start).sum()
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
