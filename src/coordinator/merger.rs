//! The engine, with its checkpoint and a way back from a panic.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::deaths::{self, Deaths, STRIKES};
use super::decisions::InForce;
use super::ledger::Input;
use super::resolve::Resolver;
use crate::cache::Cache;
use crate::geometry::Dimension;
use crate::merge::{
    Archive, AtRisk, Checkpoint, Decision, Engine, Framing, Pass, Scope, SiteLocalisationMap, Snapshot,
    Stage, StageSettings,
};
use crate::settings::Settings;
use crate::submap::{Submap, SubmapId};
use crate::wire::files::{self, FileError};

/// Sees each submap as the engine gets it. Tests panic in it.
pub type Hook = Option<fn(&Submap)>;

/// How far a merge on the engine's own thread goes.
#[derive(Clone, Copy)]
pub enum Depth<'a> {
    /// An update whose search gives way once this says so.
    Until(&'a dyn Fn() -> bool),
    Update,
    Optimise,
}

/// Work that runs beside the engine.
pub enum Job {
    Pass(Pass),
    /// The engine's successor, which merges all input anew.
    NewMerge(Box<Engine>),
}

/// What has come of a job.
#[derive(Debug, PartialEq)]
pub enum Fate {
    Counted,
    /// The engine has moved on too far meanwhile.
    Outdated,
    Panicked,
}

/// The checkpoint file, as JSON under zstd. It only saves time: all of it can be rebuilt from the store.
#[derive(Serialize, Deserialize)]
struct Saved {
    /// The program's version and the settings that made it.
    method: String,
    /// How many records it covers, and their checksum.
    records: usize,
    chain: u64,
    set_aside: BTreeMap<usize, String>,
    engine: Checkpoint,
}

/// An engine that has been given the first `fed` inputs.
struct Running {
    engine: Engine,
    resolver: Resolver,
    fed: usize,
    /// How many of them it had when its search for loops was last done.
    searched: usize,
    is_searching: bool,
    /// While the maps are frozen, the inputs that wait.
    waiting: Option<Vec<usize>>,
    /// Whether the job that is under way is this engine's.
    has_job: bool,
    /// Submaps of another are those of removed runs.
    dimension: Option<Dimension>,
}

pub struct Merger {
    settings: Settings,
    path: PathBuf,
    hook: Hook,
    cache: Cache,
    pub inputs: Vec<Input>,
    /// A sentence for each input that the engine panicked on, by its index.
    set_aside: BTreeMap<usize, String>,
    /// The same for those that it never gets, since they are too much work or have ended the process.
    barred: BTreeMap<usize, String>,
    deaths: Deaths,
    /// The latest checkpoint: how many inputs it covers, and its bytes.
    base: Option<(usize, Vec<u8>)>,
    /// `None` at first and after a panic.
    running: Option<Running>,
    /// Later snapshots lie above this.
    revision: u64,
}

impl Merger {
    pub fn new(
        folder: &Path,
        settings: &Settings,
        (inputs, cache, deaths): (Vec<Input>, Cache, Deaths),
        revision: u64,
        hook: Hook,
    ) -> Self {
        let (settings, path) = (settings.clone(), folder.join("checkpoint"));
        let killed = format!(
            "the process ended {STRIKES} times while merging it; delete {} to try it again",
            deaths::FILE
        );
        let killers = deaths.killers().into_iter().map(|index| (index, &killed));
        let excessive =
            inputs.iter().enumerate().filter_map(|(index, input)| Some((index, input.excess.as_ref()?)));
        let barred =
            killers.chain(excessive).map(|(index, why)| (index, set_aside(&inputs[index], why))).collect();
        let mut merger = Self {
            barred,
            deaths,
            settings,
            path,
            hook,
            cache,
            inputs,
            set_aside: BTreeMap::new(),
            base: None,
            running: None,
            revision,
        };
        if let Some(Err(cause)) = merger.path.exists().then(|| merger.load()) {
            tracing::warn!("{}: {cause}; merging all stored input anew", merger.path.display());
        }
        merger
    }

    fn load(&mut self) -> Result<(), &'static str> {
        let bytes = files::read_checked(&self.path).map_err(|_| "it is damaged")?;
        let saved = parse(&bytes).filter(|saved| saved.method == self.method());
        let saved = saved.ok_or("it was made by another version or with other settings")?;
        if self.chain_after(saved.records) != Some(saved.chain) {
            return Err("it does not belong to this store");
        }
        if self.deaths.are_deadly(0..saved.records) {
            return Err("the process keeps ending while it resumes from it");
        }
        (self.base, self.set_aside) = (Some((saved.records, bytes)), saved.set_aside);
        Ok(())
    }

    fn method(&self) -> String {
        format!(
            "{} {:?} {:?} {:?}",
            env!("CARGO_PKG_VERSION"),
            StageSettings::of(&self.settings),
            self.dimension(),
            self.barred.keys()
        )
    }

    fn dimension(&self) -> Option<Dimension> {
        self.inputs.last()?.dimension
    }

    fn chain_after(&self, records: usize) -> Option<u64> {
        Some(self.inputs.get(records.checked_sub(1)?)?.chain)
    }

    /// Whether a search for loops has given way, and is not done.
    pub fn is_searching(&self) -> bool {
        self.running.as_ref().is_some_and(|running| running.is_searching)
    }

    /// Whether it takes a new merge for the maps to be right.
    pub fn is_stale(&self) -> bool {
        self.running.as_ref().is_some_and(|running| running.engine.is_stale())
    }

    /// Does nothing while it [is searching](Self::is_searching), since a checkpoint would take that for done.
    pub fn save(&mut self) -> Result<(), FileError> {
        if self.is_searching() {
            return Ok(());
        }
        let Some(running) = self.running.as_ref().filter(|running| running.dimension == self.dimension())
        else {
            return Ok(());
        };
        let Some(chain) = self.chain_after(running.fed) else { return Ok(()) };
        let failed = |cause: String| FileError::unusable(&self.path, cause);
        let engine = guarded(|| running.engine.checkpoint()).map_err(failed)?;
        let saved = Saved {
            method: self.method(),
            records: running.fed,
            chain,
            set_aside: self.set_aside.clone(),
            engine,
        };
        let json = serde_json::to_vec(&saved).map_err(|error| failed(error.to_string()))?;
        let bytes = zstd::bulk::compress(&json, 1).map_err(FileError::io(&self.path))?;
        files::replace_checked(&self.path, &self.base.insert((running.fed, bytes)).1)
    }

    /// Returns whether the revision was lower.
    pub fn raise_revision(&mut self, revision: u64) -> bool {
        let was_lower = self.revision < revision;
        if was_lower {
            self.revision = revision;
            self.running.iter_mut().for_each(|running| running.engine.raise_revision(revision));
        }
        was_lower
    }

    /// That of the last merge.
    pub fn archive(&self) -> Option<Archive> {
        guarded(|| Some(self.running.as_ref()?.engine.archive())).ok()?
    }

    /// That of the last merge.
    pub fn localisation_map(&self) -> Option<SiteLocalisationMap> {
        guarded(|| self.running.as_ref()?.engine.localisation_map()).ok()?
    }

    /// While the maps are frozen, the number of submaps that wait.
    pub fn frozen(&self) -> Option<usize> {
        let waiting = self.running.as_ref()?.waiting.as_ref()?;
        Some(waiting.iter().filter(|&&index| self.inputs[index].submap.is_some()).count())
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
        self.running.as_ref().map(|running| running.engine.dispensable(&at_risk)).unwrap_or_default()
    }

    /// Takes note of submaps that have been deleted from the store, each with its record's number.
    pub fn forget(&mut self, deleted: &[(u64, SubmapId)]) {
        for &(number, _) in deleted {
            let input = &mut self.inputs[number as usize];
            (input.submap, input.guesses) = (None, Vec::new());
        }
        let ids: FxHashSet<_> = deleted.iter().map(|&(_, id)| id).collect();
        if let Some(Running { engine, resolver, .. }) = &mut self.running {
            engine.forget(|id| ids.contains(&id));
            resolver.forget(|id| ids.contains(&id));
        }
    }

    pub fn notes(&self) -> impl Iterator<Item = &String> {
        self.barred.values().chain(self.set_aside.values())
    }

    /// Merges all inputs, and returns a sketch. Any that make the engine panic are set aside. `None` if even that does not help.
    pub fn merge(&mut self, depth: Depth, on_stage: &mut dyn FnMut(Stage)) -> Option<Snapshot> {
        let (all, dimension) = (self.inputs.len(), self.dimension());
        if self.running.take_if(|running| running.dimension != dimension).is_some() {
            self.base = None;
        }
        // To find an input that is at fault, each must be searched to the end.
        let whole = if let Depth::Until(_) = depth { Depth::Update } else { depth };
        let mut depth = if self.running.is_some() && !self.deaths.has_suspects() { depth } else { whole };
        // A second try, on a new engine, tells a bad input from bad luck.
        while let Err(panic) =
            self.attempt(all, depth, on_stage).or_else(|_| self.attempt(all, whole, on_stage))
        {
            depth = whole;
            if self.cache.has_failed() {
                tracing::error!("{panic}");
                return None;
            }
            let mut good = self.base.as_ref().map_or(0, |base| base.0);
            if good == all || self.attempt(good, depth, on_stage).is_err() {
                self.base.take()?;
                continue;
            }
            let mut bad = all;
            while bad - good > 1 {
                let middle = good.midpoint(bad);
                if self.attempt(middle, depth, on_stage).is_ok() { good = middle } else { bad = middle }
            }
            let note = set_aside(&self.inputs[good], &format!("the engine panicked on it: {panic}"));
            if self.set_aside.insert(good, note).is_some() {
                return None;
            }
        }
        let snapshot = guarded(|| Some(self.running.as_ref()?.engine.sketch())).ok()??;
        self.revision = self.revision.max(snapshot.revision);
        Some(snapshot)
    }

    /// `None` if there is nothing to optimise, or no engine.
    pub fn begin_pass(&mut self, scope: Scope) -> Option<Pass> {
        let running = self.running.as_mut()?;
        let pass = running.engine.begin_pass(scope)?;
        running.has_job = true;
        Some(pass)
    }

    /// `None` if there is no engine.
    pub fn begin_new_merge(&mut self) -> Option<Box<Engine>> {
        let running = self.running.as_mut()?;
        running.has_job = true;
        Some(running.engine.successor().into())
    }

    /// `job` is `None` if it panicked.
    pub fn end_job(&mut self, job: Option<Job>) -> Fate {
        let Some(running) = &mut self.running else { return Fate::Outdated };
        let counts = match (std::mem::take(&mut running.has_job), job) {
            (false, _) => Ok(false),
            (true, None) => return Fate::Panicked,
            (true, Some(Job::Pass(pass))) => guarded(|| running.engine.end_pass(pass)),
            (true, Some(Job::NewMerge(new))) => guarded(|| running.engine.hand_over_to(*new)).map(|()| true),
        };
        self.running.take_if(|_| counts.is_err());
        counts.map_or(Fate::Panicked, |counts| if counts { Fate::Counted } else { Fate::Outdated })
    }

    /// Merges the first `count` inputs, and leaves no engine behind if that panics.
    fn attempt(&mut self, count: usize, depth: Depth, on_stage: &mut dyn FnMut(Stage)) -> Result<(), String> {
        let mut running = self.running.take().map_or_else(|| self.restart(), Ok)?;
        loop {
            let stop = self.deaths.next_stop(running.fed, count);
            let inputs = running.searched..stop;
            let update = || {
                self.feed(&mut running, stop);
                let must_yield = if let Depth::Until(must_yield) = depth { Some(must_yield) } else { None };
                running.is_searching = !running.engine.update_until(must_yield, on_stage);
            };
            self.deaths.merging(inputs, || guarded(update))?;
            if !running.is_searching {
                running.searched = stop;
            }
            if stop == count {
                break;
            }
        }
        if let Depth::Optimise = depth {
            guarded(|| running.engine.optimise(on_stage))?;
        }
        self.running = Some(running);
        Ok(())
    }

    fn restart(&self) -> Result<Running, String> {
        let mut running = Running {
            engine: Engine::new(&self.settings),
            resolver: Resolver::default(),
            fed: 0,
            searched: 0,
            is_searching: false,
            waiting: None,
            has_job: false,
            dimension: self.dimension(),
        };
        running.engine.set_framing(Framing { is_served: true, ..Framing::default() });
        if let Some(saved) = self.base.as_ref().and_then(|base| parse(&base.1)) {
            let inputs = 0..saved.records;
            let restore = || {
                self.feed(&mut running, saved.records);
                running.engine.restore(saved.engine);
            };
            self.deaths.merging(inputs, || guarded(restore))?;
            running.searched = running.fed;
        }
        running.engine.raise_revision(self.revision);
        Ok(running)
    }

    fn feed(&self, running: &mut Running, count: usize) {
        for index in (std::mem::replace(&mut running.fed, count)..count)
            .filter(|index| !self.set_aside.contains_key(index) && !self.barred.contains_key(index))
        {
            match (&self.inputs[index].decisions, &mut running.waiting) {
                (None, Some(waiting)) => waiting.push(index),
                (None, None) => self.hand_over(running, index),
                (Some(InForce { decisions, bans, framing, frozen }), _) => {
                    running.engine.set_decisions(decisions.clone());
                    running.engine.add_bans(bans);
                    running.engine.set_framing(framing.clone());
                    if *frozen {
                        running.waiting.get_or_insert_default();
                    } else {
                        running
                            .waiting
                            .take()
                            .into_iter()
                            .flatten()
                            .for_each(|index| self.hand_over(running, index));
                    }
                }
            }
        }
    }

    fn hand_over(&self, Running { engine, resolver, dimension, .. }: &mut Running, index: usize) {
        let Input { submap, guesses, .. } = &self.inputs[index];
        if let Some(submap) = submap.as_ref().filter(|submap| Some(submap.stored.dimension()) == *dimension) {
            self.hook.inspect(|hook| hook(&submap.stored.contents().get()));
            match engine.add_stored(submap.stored.clone(), None) {
                Ok(()) => resolver.add_submap(submap),
                Err(error) => {
                    tracing::error!("submap {} is stored but not merged: {error}", submap.stored.id())
                }
            }
        }
        guesses.iter().for_each(|guess| resolver.add_guess(guess.clone()));
        resolver.take_candidates().into_iter().for_each(|candidate| engine.add_candidate(candidate));
    }
}

/// Logs the sentence that it returns.
fn set_aside(input: &Input, why: &str) -> String {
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

fn parse(bytes: &[u8]) -> Option<Saved> {
    serde_json::from_slice(&zstd::decode_all(bytes).ok()?).ok()
}

/// Gives a panic's message as an error.
pub fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text =
            panic.downcast_ref::<&str>().copied().or(panic.downcast_ref::<String>().map(String::as_str));
        text.unwrap_or("no message").to_owned()
    })
}
