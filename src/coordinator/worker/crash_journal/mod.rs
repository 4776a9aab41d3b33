//! Finds the input that crashes the engine: by a panic, or by ending the whole process, as by running out of memory.
//!
//! The inputs that were being merged at a crash are taken in smaller steps from then on, until one alone has crashed it three
//! times. A panic is entered at once. For the rest, a file says what the engine is doing. If it still does so at the next
//! start, that work is blamed, but only if the process aborted or ran out of memory. The file is not synced, since a power
//! cut is no input's fault.

mod cause;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use cause::{AbortWatch, OomKills};
use serde::{Deserialize, Serialize};

use crate::coordinator::store::Input;
use crate::files::UNFINISHED;
use crate::wire::lock;

const FILE: &str = "deaths.json";
/// So many crashes in a row at the same work are no chance.
const STRIKES: u32 = 3;
/// After a crash in a longer stretch of inputs, they are taken this many at a time, and after one in a shorter, singly.
const PORTION: usize = 64;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Notes {
    /// Another version tries everything anew.
    version: String,
    /// The inputs that are being merged, and those of the last crash, by their numbers.
    merging: Option<Range<usize>>,
    suspects: Range<usize>,
    /// Crashes in a row with those suspects.
    strikes: u32,
    is_in_pass: bool,
    /// Ends of the process during the heavy stages since they last came to their end.
    pass_strikes: u32,
    /// Each with the checksum of the store up to it, and what it did.
    culprits: BTreeMap<usize, (u64, String)>,
    /// When the file was written.
    oom_kills: Option<OomKills>,
}

impl Notes {
    fn blame(&mut self, suspects: Range<usize>, deed: &str, inputs: &[Input]) {
        self.strikes = if suspects == self.suspects { self.strikes.saturating_add(1) } else { 1 };
        if let Some([culprit]) = inputs.get(suspects.clone()).filter(|_| self.strikes >= STRIKES) {
            let why = format!("{deed}; delete {FILE} to try it again");
            self.culprits.entry(suspects.start).or_insert((culprit.chain, why));
        }
        self.suspects = suspects;
    }
}

/// A panic while some inputs were being merged.
pub struct Crash {
    suspects: Range<usize>,
    pub panic: String,
}

struct Open {
    path: PathBuf,
    _watch: Option<AbortWatch>,
}

/// Clones share it. Nothing is written once the site is closed.
#[derive(Clone)]
pub struct CrashJournal(Arc<Mutex<(Notes, Option<Open>)>>);

impl CrashJournal {
    pub fn open(folder: &Path, inputs: &[Input]) -> Self {
        Self::open_at(folder, inputs, OomKills::now())
    }

    fn open_at(folder: &Path, inputs: &[Input], oom_kills: Option<OomKills>) -> Self {
        let (path, version) = (folder.join(FILE), env!("CARGO_PKG_VERSION"));
        let read = std::fs::read(&path).ok().and_then(|bytes| serde_json::from_slice::<Notes>(&bytes).ok());
        let mut notes = read.filter(|notes| notes.version == version).unwrap_or_default();
        version.clone_into(&mut notes.version);
        notes
            .culprits
            .retain(|&index, (chain, _)| inputs.get(index).is_some_and(|input| input.chain == *chain));
        let ran_out =
            notes.oom_kills.take().zip(oom_kills).is_some_and(|(then, now)| then.have_risen_to(&now));
        if !ran_out && !cause::has_aborted(folder) {
            (notes.merging, notes.is_in_pass) = (None, false);
        }
        notes.pass_strikes = notes.pass_strikes.saturating_add(std::mem::take(&mut notes.is_in_pass).into());
        if let Some(suspects) = notes.merging.take() {
            notes.blame(suspects, &format!("the process ended {STRIKES} times while merging it"), inputs);
        }
        let journal =
            Self(Arc::new(Mutex::new((notes, Some(Open { path, _watch: AbortWatch::start(folder) })))));
        // Otherwise this life's end could be put down to the last one's work.
        journal.change(|_| ());
        journal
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

    pub fn blame(&self, Crash { suspects, panic }: &Crash, inputs: &[Input]) {
        if !suspects.is_empty() {
            let deed = format!("the engine panicked on it: {panic}");
            self.change(|notes| notes.blame(suspects.clone(), &deed, inputs));
        }
    }

    /// The inputs that are to be set aside, by their numbers, and why.
    pub fn culprits(&self) -> Vec<(usize, String)> {
        lock(&self.0).0.culprits.iter().map(|(&index, (_, why))| (index, why.clone())).collect()
    }

    /// Whether just these inputs, taken together, have one try left. It should be one without a checkpoint.
    pub fn keeps_crashing_in(&self, inputs: Range<usize>) -> bool {
        let notes = &lock(&self.0).0;
        notes.suspects == inputs && notes.strikes >= STRIKES - 1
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

    /// Does the `work` of merging these inputs. Once it has got past the suspects, they are cleared.
    pub fn merging(&self, inputs: Range<usize>, work: impl FnOnce()) -> Result<(), Crash> {
        let attempt = || guarded(work).map_err(|panic| Crash { suspects: inputs.clone(), panic });
        if inputs.is_empty() {
            return attempt();
        }
        self.change(|notes| notes.merging = Some(inputs.clone()));
        let result = attempt();
        self.change(|notes| {
            notes.merging = None;
            if result.is_ok() && inputs.end >= notes.suspects.end {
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

/// Gives a panic's message as an error.
pub fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text =
            panic.downcast_ref::<&str>().copied().or(panic.downcast_ref::<String>().map(String::as_str));
        text.unwrap_or("no message").to_owned()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn abort(folder: &Path) {
        std::fs::write(folder.join(cause::MARK), "X").unwrap();
    }

    fn inputs(chain: u64) -> [Input; 300] {
        std::array::from_fn(|_| Input { chain, ..Input::default() })
    }

    /// One life of a process that dies of input 150 of 300. Says whether it came through.
    fn lives(folder: &Path) -> bool {
        let (journal, mut fed) = (CrashJournal::open(folder, &inputs(1)), 0);
        while fed < 300 {
            let inputs = fed..journal.next_stop(fed, 300);
            if inputs.contains(&150) && !matches!(journal.culprits()[..], [(150, _)]) {
                journal.change(|notes| notes.merging = Some(inputs));
                abort(folder);
                return false;
            }
            fed = inputs.end;
            assert!(journal.merging(inputs, || ()).is_ok());
        }
        true
    }

    #[test]
    fn a_culprit_is_narrowed_down_and_belongs_to_its_store() {
        let folder = tempfile::tempdir().unwrap();
        assert_eq!([(); 7].map(|()| lives(folder.path())), [false, false, false, false, false, true, true]);
        assert_eq!(CrashJournal::open(folder.path(), &inputs(2)).culprits(), []);
    }

    #[test]
    fn only_crashes_in_a_row_count_against_the_heavy_stages() {
        let folder = tempfile::tempdir().unwrap();
        let open = || CrashJournal::open(folder.path(), &[]);
        for _ in 0..STRIKES {
            let journal = open();
            journal.begin_pass();
            journal.close();
        }
        for _ in 0..STRIKES {
            Some(open()).filter(|journal| !journal.are_passes_deadly()).unwrap().begin_pass();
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
            let open = || CrashJournal::open_at(folder.path(), &inputs(0), OomKills::now().map(later));
            for _ in 0..STRIKES {
                open().change(|notes| (notes.merging, notes.is_in_pass) = (Some(0..1), true));
            }
            let journal = open();
            [journal.culprits().len() == 1, journal.keeps_crashing_in(0..1), journal.are_passes_deadly()]
        };
        assert_eq!(is_blamed(|now| now), [false; 3]);
        assert_eq!(
            is_blamed(|now| OomKills { boot: "another".to_owned(), count: now.count + 1 }),
            [false; 3]
        );
        assert_eq!(is_blamed(|now| OomKills { count: now.count + 1, ..now }), [OomKills::now().is_some(); 3]);
    }
}
