//! Finds input that ends the whole process, as by running out of memory, which no guard round the engine can catch.
//!
//! A file says what the engine is doing. If it still does so at the next start, that work is blamed, but only if the
//! process aborted or ran out of memory. The file is not synced, since a power cut is no input's fault.

mod cause;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use cause::{AbortWatch, OomKills};
use serde::{Deserialize, Serialize};

use crate::wire::files::UNFINISHED;
use crate::wire::lock;

pub const FILE: &str = "deaths.json";
/// So many deaths in a row at the same work are no chance.
pub const STRIKES: u32 = 3;
/// After a death in a longer stretch of inputs, they are taken this many at a time, and after one in a shorter, singly.
const PORTION: usize = 64;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Notes {
    /// Another version tries everything anew.
    version: String,
    /// The inputs that are being merged, and those of the last death, by their numbers.
    merging: Option<Range<usize>>,
    suspects: Range<usize>,
    /// Deaths in a row with those suspects.
    strikes: u32,
    is_in_pass: bool,
    /// Deaths during the heavy stages since they last came to their end.
    pass_strikes: u32,
    /// Each with the checksum of the store up to it.
    killers: BTreeMap<usize, u64>,
    /// When the file was written.
    oom_kills: Option<OomKills>,
}

struct Open {
    path: PathBuf,
    _watch: Option<AbortWatch>,
}

/// Clones share it. Nothing is written once the site is closed.
#[derive(Clone)]
pub struct Deaths(Arc<Mutex<(Notes, Option<Open>)>>);

impl Deaths {
    /// `chain_at` gives the store's checksum up to an input.
    pub fn open(folder: &Path, chain_at: impl Fn(usize) -> Option<u64>) -> Self {
        Self::open_at(folder, chain_at, OomKills::now())
    }

    fn open_at(folder: &Path, chain_at: impl Fn(usize) -> Option<u64>, oom_kills: Option<OomKills>) -> Self {
        let (path, version) = (folder.join(FILE), env!("CARGO_PKG_VERSION"));
        let read = std::fs::read(&path).ok().and_then(|bytes| serde_json::from_slice::<Notes>(&bytes).ok());
        let mut notes = read.filter(|notes| notes.version == version).unwrap_or_default();
        version.clone_into(&mut notes.version);
        notes.killers.retain(|&index, chain| chain_at(index) == Some(*chain));
        let ran_out =
            notes.oom_kills.take().zip(oom_kills).is_some_and(|(then, now)| then.have_risen_to(&now));
        if !ran_out && !cause::has_aborted(folder) {
            (notes.merging, notes.is_in_pass) = (None, false);
        }
        notes.pass_strikes = notes.pass_strikes.saturating_add(std::mem::take(&mut notes.is_in_pass).into());
        if let Some(inputs) = notes.merging.take() {
            notes.strikes = if inputs == notes.suspects { notes.strikes.saturating_add(1) } else { 1 };
            if inputs.len() == 1 && notes.strikes >= STRIKES {
                notes.killers.extend(chain_at(inputs.start).map(|chain| (inputs.start, chain)));
            }
            notes.suspects = inputs;
        }
        let deaths =
            Self(Arc::new(Mutex::new((notes, Some(Open { path, _watch: AbortWatch::start(folder) })))));
        // Otherwise this life's end could be put down to the last one's work.
        deaths.change(|_| ());
        deaths
    }

    fn change(&self, change: impl FnOnce(&mut Notes)) {
        let (notes, open) = &mut *lock(&self.0);
        change(notes);
        notes.oom_kills = OomKills::now();
        let (Some(Open { path, .. }), Ok(bytes)) = (open, serde_json::to_vec(notes)) else { return };
        // Unlike a rename onto it, removing the file first makes no file system wait for its disk.
        let beside = path.with_file_name(format!("{UNFINISHED}{FILE}"));
        if std::fs::write(&beside, bytes).is_ok() {
            let _ = std::fs::remove_file(&path);
            let _ = std::fs::rename(beside, path);
        }
    }

    pub fn killers(&self) -> Vec<usize> {
        lock(&self.0).0.killers.keys().copied().collect()
    }

    /// Whether the process keeps dying of just these inputs, taken together.
    pub fn are_deadly(&self, inputs: Range<usize>) -> bool {
        let notes = &lock(&self.0).0;
        notes.suspects == inputs && notes.strikes >= STRIKES
    }

    pub fn has_suspects(&self) -> bool {
        !lock(&self.0).0.suspects.is_empty()
    }

    /// How far the engine may go in one step, if it has taken in the first `fed` of `all` inputs.
    pub fn next_stop(&self, fed: usize, all: usize) -> usize {
        let suspects = lock(&self.0).0.suspects.clone();
        let step = if suspects.len() > PORTION { PORTION } else { 1 };
        all.min(match fed {
            _ if suspects.contains(&fed) => (fed + step).min(suspects.end),
            _ if fed < suspects.start => suspects.start,
            _ => all,
        })
    }

    pub fn merging<T>(&self, inputs: Range<usize>, work: impl FnOnce() -> T) -> T {
        if inputs.is_empty() {
            return work();
        }
        self.change(|notes| notes.merging = Some(inputs.clone()));
        let result = work();
        self.change(|notes| {
            notes.merging = None;
            if inputs.end >= notes.suspects.end {
                (notes.suspects, notes.strikes) = (0..0, 0);
            }
        });
        result
    }

    pub fn begin_pass(&self) {
        self.change(|notes| notes.is_in_pass = true);
    }

    pub fn end_pass(&self) {
        self.change(|notes| (notes.is_in_pass, notes.pass_strikes) = (false, 0));
    }

    /// Whether the heavy stages seem to be what ends the process.
    pub fn are_passes_deadly(&self) -> bool {
        lock(&self.0).0.pass_strikes >= STRIKES
    }

    /// Whatever the engine is still doing, it is not why the process ends.
    pub fn close(&self) {
        self.change(|notes| (notes.merging, notes.is_in_pass) = (None, false));
        lock(&self.0).1 = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn abort(folder: &Path) {
        std::fs::write(folder.join(cause::MARK), "X").unwrap();
    }

    /// One life of a process that dies of input 150 of 300. Says whether it came through.
    fn lives(folder: &Path) -> bool {
        let (deaths, mut fed) = (Deaths::open(folder, |index| Some(index as u64)), 0);
        while fed < 300 {
            let inputs = fed..deaths.next_stop(fed, 300);
            if inputs.contains(&150) && deaths.killers() != [150] {
                deaths.change(|notes| notes.merging = Some(inputs));
                abort(folder);
                return false;
            }
            fed = deaths.merging(inputs.clone(), || inputs.end);
        }
        true
    }

    #[test]
    fn a_killer_is_narrowed_down_and_belongs_to_its_store() {
        let folder = tempfile::tempdir().unwrap();
        assert_eq!([(); 7].map(|()| lives(folder.path())), [false, false, false, false, false, true, true]);
        assert_eq!(Deaths::open(folder.path(), |_| Some(0)).killers(), [0usize; 0]);
    }

    #[test]
    fn only_deaths_in_a_row_count_against_the_heavy_stages() {
        let folder = tempfile::tempdir().unwrap();
        let open = || Deaths::open(folder.path(), |_| None);
        for _ in 0..STRIKES {
            let deaths = open();
            deaths.begin_pass();
            deaths.close();
        }
        for _ in 0..STRIKES {
            Some(open()).filter(|deaths| !deaths.are_passes_deadly()).unwrap().begin_pass();
            abort(folder.path());
        }
        assert!(open().are_passes_deadly());
        open().end_pass();
        assert!(!open().are_passes_deadly());
    }

    #[test]
    fn a_kill_counts_only_if_the_kernel_has_killed_for_memory_since() {
        let is_blamed = |later: fn(OomKills) -> OomKills| {
            let folder = tempfile::tempdir().unwrap();
            let open = || Deaths::open_at(folder.path(), |_| Some(0), OomKills::now().map(later));
            for _ in 0..STRIKES {
                open().change(|notes| (notes.merging, notes.is_in_pass) = (Some(0..1), true));
            }
            let deaths = open();
            [deaths.killers() == [0], deaths.are_deadly(0..1), deaths.are_passes_deadly()]
        };
        assert_eq!(is_blamed(|now| now), [false; 3]);
        assert_eq!(
            is_blamed(|now| OomKills { boot: "another".to_owned(), count: now.count + 1 }),
            [false; 3]
        );
        assert_eq!(is_blamed(|now| OomKills { count: now.count + 1, ..now }), [OomKills::now().is_some(); 3]);
    }
}
