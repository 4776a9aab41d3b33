//! What a spool holds, as its process knows it.

use std::collections::{BTreeMap, BTreeSet};

use super::receipt::Receipt;
use crate::files::FileError;

/// The run's place in the manifest, then the sequence number: the order of sending.
pub type Key = (usize, u32);

/// Submaps and their sizes.
#[derive(Default)]
pub struct Queue {
    pub sizes: BTreeMap<Key, u64>,
    pub bytes: u64,
}

impl Queue {
    pub fn insert(&mut self, key: Key, size: u64) {
        self.bytes = self.bytes + size - self.sizes.insert(key, size).unwrap_or(0);
    }

    pub fn remove(&mut self, key: Key) -> Option<u64> {
        self.sizes.remove(&key).inspect(|size| self.bytes -= size)
    }

    pub fn between(&self, run: usize, from: u32, to: u32) -> Vec<Key> {
        self.sizes.range((run, from)..(run, to)).map(|(&key, _)| key).collect()
    }
}

#[derive(Default)]
pub struct Index {
    pub waiting: Queue,
    pub sent: Queue,
    /// Whether each has been sent since the last welcome.
    pub candidates: BTreeMap<u64, bool>,
    /// By the runs' places.
    pub stored: BTreeMap<usize, Receipt>,
    /// Of the current run: how many submaps this process has made, and those of them that cannot be sent.
    pub made: u32,
    pub unsound: BTreeSet<u32>,
    /// Candidates that could not be read.
    pub damaged: Vec<FileError>,
    pub full: bool,
}

impl Index {
    /// Whether a submap of the run at `place`, between what is stored and `end`, is neither waiting nor given up.
    pub fn has_hole(&self, place: usize, end: u32) -> bool {
        let Some(start) = self.stored.get(&place).map(|stored| stored.next).filter(|&start| start < end)
        else {
            return false;
        };
        let accounted = self.waiting.sizes.range((place, start)..(place, end)).count()
            + self.unsound.range(start..end).count();
        accounted < (end - start) as usize
    }
}
