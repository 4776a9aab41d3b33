//! Keeps an engine up to date with the inputs. After a crash it starts another, from the checkpoint.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::checkpoint::{self, Saved};
use super::crash_journal::{Crash, CrashJournal, guarded};
use super::feeder::{Feeder, Hook};
use crate::coordinator::store::{Input, Store};
use crate::coordinator::views::View;
use crate::files::FileError;
use crate::geometry::Dimension;
use crate::merge::{AtRisk, Checkpoint, Decision, Engine, Stage, StageSettings};
use crate::settings::Settings;
use crate::submap::SubmapId;

/// If so many panics in a row set nothing aside, no one input is at fault.
const MOST_PANICS: usize = 10;

/// How far a merge on the engine's own thread goes.
#[derive(Clone, Copy)]
pub enum Depth<'a> {
    /// An update whose search gives way once this says so.
    Until(&'a dyn Fn() -> bool),
    Update,
    Optimise,
}

/// Gives the engine the result of a job that ran beside it.
pub type Finish = Box<dyn FnOnce(&mut Engine) + Send>;

struct Running {
    feeder: Feeder,
    /// How many inputs it had when its search for loops was last done.
    searched: usize,
    is_searching: bool,
    /// Whether the latest job is this engine's.
    has_job: bool,
}

pub struct Merger {
    pub inputs: Vec<Input>,
    pub journal: CrashJournal,
    store: Arc<Store>,
    settings: Settings,
    checkpoint: PathBuf,
    hook: Hook,
    /// A sentence for each input that the engine never gets, by its index.
    set_aside: BTreeMap<usize, String>,
    /// `None` at first and after a panic.
    running: Option<Running>,
    /// Later snapshots lie above this.
    revision: u64,
}

impl Merger {
    pub fn new(
        folder: &Path,
        settings: &Settings,
        store: Arc<Store>,
        inputs: Vec<Input>,
        hook: Hook,
    ) -> Self {
        let excess = |(index, input): (_, &Input)| Some((index, note_on(input, input.excess.as_ref()?)));
        let mut merger = Self {
            journal: CrashJournal::open(folder, &inputs),
            set_aside: inputs.iter().enumerate().filter_map(excess).collect(),
            inputs,
            revision: store.revision_ceiling(),
            store,
            settings: settings.clone(),
            checkpoint: folder.join(checkpoint::FILE),
            hook,
            running: None,
        };
        merger.set_culprits_aside();
        merger
    }

    fn set_culprits_aside(&mut self) {
        for (index, why) in self.journal.culprits() {
            self.set_aside.entry(index).or_insert_with(|| note_on(&self.inputs[index], &why));
        }
    }

    pub fn notes(&self) -> Vec<String> {
        self.set_aside.values().cloned().collect()
    }

    fn dimension(&self) -> Option<Dimension> {
        self.inputs.last()?.dimension
    }

    fn engine(&self) -> Option<&Engine> {
        Some(&self.running.as_ref()?.feeder.engine)
    }

    /// Whether a search for loops has given way, and is not done.
    pub fn is_searching(&self) -> bool {
        self.running.as_ref().is_some_and(|running| running.is_searching)
    }

    /// Whether it takes a new merge for the maps to be right.
    pub fn is_stale(&self) -> bool {
        self.engine().is_some_and(Engine::is_stale)
    }

    /// While the maps are frozen, the number of submaps that wait.
    pub fn frozen(&self) -> Option<usize> {
        let waiting = self.running.as_ref()?.feeder.waiting()?;
        Some(waiting.iter().filter(|&&index| self.inputs[index].submap.is_some()).count())
    }

    /// Returns whether the revision was lower.
    pub fn raise_revision(&mut self, revision: u64) -> bool {
        let was_lower = self.revision < revision;
        if was_lower {
            self.revision = revision;
            self.running.iter_mut().for_each(|running| running.feeder.engine.raise_revision(revision));
        }
        was_lower
    }

    /// The submaps that no decision could need, if the inputs from number `recent` on may all be removed.
    pub fn dispensable(&self, recent: usize) -> FxHashSet<SubmapId> {
        let submaps = self.inputs[recent..].iter().filter_map(|input| input.submap.as_ref());
        let recent: FxHashSet<_> = submaps.map(|submap| submap.stored.id()).collect();
        let (in_force, mut tied) =
            (self.inputs.iter().rev().find_map(|input| input.decisions.as_ref()), BTreeSet::new());
        for decision in in_force.iter().flat_map(|all| &all.decisions) {
            match *decision {
                Decision::Hint { to, .. } => tied.extend([to.run]),
                _ => tied.extend(decision.tie().into_iter().flat_map(|(from, to, _)| [from.run, to.run])),
            }
        }
        let at_risk = AtRisk { is_recent: &|id| recent.contains(&id), tied: &tied };
        self.engine().map(|engine| engine.dispensable(&at_risk)).unwrap_or_default()
    }

    /// Takes note of submaps that have been deleted from the store, each with its record's number.
    pub fn forget(&mut self, deleted: &[(u64, SubmapId)]) {
        for &(number, _) in deleted {
            let input = &mut self.inputs[number as usize];
            (input.submap, input.guesses) = (None, Vec::new());
        }
        let ids = deleted.iter().map(|&(_, id)| id).collect();
        self.running.iter_mut().for_each(|running| running.feeder.forget(&ids));
    }

    /// Merges all inputs, and returns a view of the maps alone. An input that makes the engine panic is set aside. `None`
    /// if even that does not help.
    pub fn merge(&mut self, depth: Depth, on_stage: &mut dyn FnMut(Stage)) -> Option<View> {
        let (dimension, mut panics) = (self.dimension(), 0);
        self.running.take_if(|running| running.feeder.dimension != dimension);
        while let Err(crash) = self.attempt(depth, on_stage) {
            let (has_disk_failed, known) = (self.store.cache().has_failed(), self.set_aside.len());
            if !has_disk_failed {
                self.journal.blame(&crash, &self.inputs);
                self.set_culprits_aside();
            }
            panics = if self.set_aside.len() > known { 0 } else { panics + 1 };
            if panics >= if has_disk_failed { 2 } else { MOST_PANICS } {
                tracing::error!("{}", crash.panic);
                return None;
            }
        }
        let engine = self.engine()?;
        let (snapshot, archive) = guarded(|| (Arc::new(engine.sketch()), engine.archive().into())).ok()?;
        let localisation_map = guarded(|| engine.localisation_map()).ok().flatten().map(Arc::new);
        self.revision = self.revision.max(snapshot.revision);
        Some(View { snapshot, archive, localisation_map, ..View::default() })
    }

    /// Takes the inputs in the steps that the journal allows, and leaves no engine behind if one panics.
    fn attempt(&mut self, mut depth: Depth, on_stage: &mut dyn FnMut(Stage)) -> Result<(), Crash> {
        // To find an input that is at fault, each must be searched to the end.
        if matches!(depth, Depth::Until(_)) && (self.running.is_none() || self.journal.has_suspects()) {
            depth = Depth::Update;
        }
        let (mut running, mut saved) =
            self.running.take().map_or_else(|| self.restart(), |running| (running, None));
        loop {
            let next_stop = self.journal.next_stop(running.feeder.fed(), self.inputs.len());
            let (stop, checkpoint) =
                saved.take().map_or((next_stop, None), |saved| (saved.records, Some(saved.engine)));
            self.journal.merging(running.searched..stop, || {
                self.step(&mut running, stop, checkpoint, depth, on_stage)
            })?;
            if stop == self.inputs.len() {
                self.running = Some(running);
                return Ok(());
            }
        }
    }

    /// Merges the first `stop` inputs. A new engine may take them from a checkpoint.
    fn step(
        &self,
        Running { feeder, searched, is_searching, .. }: &mut Running,
        stop: usize,
        checkpoint: Option<Checkpoint>,
        depth: Depth,
        on_stage: &mut dyn FnMut(Stage),
    ) {
        feeder.feed(&self.inputs[..stop], |index| self.set_aside.contains_key(&index));
        checkpoint.into_iter().for_each(|checkpoint| feeder.engine.restore(checkpoint));
        let must_yield = if let Depth::Until(must_yield) = depth { Some(must_yield) } else { None };
        *is_searching = !feeder.engine.update_until(must_yield, on_stage);
        if !*is_searching {
            *searched = stop;
        }
        if let Depth::Optimise = depth {
            feeder.engine.optimise(on_stage);
        }
    }

    /// A new engine, and the checkpoint that it is to resume from.
    fn restart(&self) -> (Running, Option<Saved>) {
        let mut feeder = Feeder::new(&self.settings, self.dimension(), self.hook);
        feeder.engine.raise_revision(self.revision);
        let saved = self.checkpoint.exists().then(|| self.load()).transpose().unwrap_or_else(|cause| {
            tracing::warn!("{}: {cause}; merging all stored input anew", self.checkpoint.display());
            None
        });
        (Running { feeder, searched: 0, is_searching: false, has_job: false }, saved)
    }

    fn load(&self) -> Result<Saved, &'static str> {
        let saved = Saved::read(&self.checkpoint, |records| self.origin(records))?;
        if self.journal.keeps_crashing_in(0..saved.records) {
            let _ = std::fs::remove_file(&self.checkpoint);
            return Err("the engine keeps crashing while it resumes from it");
        }
        Ok(saved)
    }

    /// What a checkpoint of so many inputs depends on.
    fn origin(&self, records: usize) -> Option<String> {
        let chain = self.inputs.get(records.checked_sub(1)?)?.chain;
        let set_aside: Vec<_> = self.set_aside.keys().filter(|&&index| index < records).collect();
        let (version, settings) = (env!("CARGO_PKG_VERSION"), StageSettings::of(&self.settings));
        Some(format!("{version} {settings:?} {:?} {chain} {set_aside:?}", self.dimension()))
    }

    /// Does nothing while it [is searching](Self::is_searching), since a checkpoint would take that for done.
    pub fn save(&self) -> Result<(), FileError> {
        let Some(Running { feeder, is_searching: false, .. }) = &self.running else { return Ok(()) };
        let records = feeder.fed();
        let Some(origin) = self.origin(records).filter(|_| feeder.dimension == self.dimension()) else {
            return Ok(());
        };
        let engine = guarded(|| feeder.engine.checkpoint())
            .map_err(|panic| FileError::unusable(&self.checkpoint, panic))?;
        Saved { records, origin, engine }.write(&self.checkpoint)
    }

    /// The engine, for a job to take its work from.
    pub fn begin_job(&mut self) -> Option<&mut Engine> {
        let running = self.running.as_mut()?;
        running.has_job = true;
        Some(&mut running.feeder.engine)
    }

    /// Says whether the job counts, which it does unless its engine has been replaced. The error is a panic's message.
    pub fn end_job(&mut self, finish: Result<Finish, String>) -> Result<bool, String> {
        let Some(Running { feeder, has_job: true, .. }) = &mut self.running else { return Ok(false) };
        let finish = finish?;
        guarded(|| finish(&mut feeder.engine)).inspect_err(|_| self.running = None).map(|()| true)
    }
}

/// Logs the sentence that it returns.
fn note_on(input: &Input, why: &str) -> String {
    let what = match input {
        Input { submap: Some(submap), .. } => {
            format!("submap {} of robot {}", submap.stored.id(), submap.robot)
        }
        Input { decisions: Some(_), .. } => "an operator's decision".to_owned(),
        _ => "a loop candidate".to_owned(),
    };
    let note = format!("{what} is set aside, because {why}");
    tracing::error!("{note}");
    note
}
