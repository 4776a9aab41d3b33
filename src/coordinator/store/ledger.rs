//! What the store holds, and the rules on what may be added to it.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;
use std::time::Instant;

use rustc_hash::FxHashSet;
use tonic::Status;

use super::decisions::{Decisions, InForce};
use super::entry::{Entry, Order};
use super::log::Log;
use super::record::{Content, Parsed};
use crate::cache::Cache;
use crate::files::checksum;
use crate::geometry::Dimension;
use crate::merge::Decision;
use crate::submap::{RunId, Stored, Submap, SubmapId};
use crate::wire::{Guess, Invalid, Upload, pb};

/// A submap that is read from the store whenever the cache lacks it.
#[derive(Clone)]
pub struct Arrived {
    pub stored: Stored,
    pub robot: Arc<str>,
    /// From its earliest scan to its latest, in nanoseconds. A saved grid has none.
    pub stamps: Option<RangeInclusive<i64>>,
}

impl Arrived {
    fn new(submap: Submap, robot: Arc<str>, log: Arc<Log>, number: u64, cache: &Cache) -> Self {
        let stamps = || submap.scans.iter().map(|scan| scan.stamp.0);
        let stamps = stamps().min().zip(stamps().max()).map(|(first, last)| first..=last);
        let read = move || match log.content(number).map_err(|error| error.to_string())? {
            Content::Submap(upload) => Ok(Some(upload.submap)),
            _ => Ok(None),
        };
        Self { stored: Stored::of(cache.insert_from(submap, read)), robot, stamps }
    }
}

/// One record, as the engine takes it.
#[derive(Default)]
pub struct Input {
    pub submap: Option<Arrived>,
    pub guesses: Vec<Guess>,
    /// All that is in force, if that changes.
    pub decisions: Option<InForce>,
    /// Of the submaps that are to be merged from here on.
    pub dimension: Option<Dimension>,
    /// Why it is too much work, if it was stored without today's limits.
    pub excess: Option<String>,
    /// A checksum of the log up to here, by which a checkpoint knows its store.
    pub chain: u64,
    /// When it was stored, unless that was before this process started.
    pub stored_at: Option<Instant>,
}

#[derive(Default)]
pub struct StoredRun {
    pub robot: Arc<str>,
    /// 1 for a robot's first run.
    pub ordinal: usize,
    pub counts: pb::InputCounts,
    dimension: Option<Dimension>,
    /// Checksums by sequence number.
    pub submaps: BTreeMap<u32, u64>,
}

impl StoredRun {
    /// One past the last sequence number.
    pub fn next(&self) -> u32 {
        self.submaps.last_key_value().map_or(0, |(last, _)| last + 1)
    }

    /// The sequence numbers below that which never arrived.
    pub fn gaps(&self) -> impl Iterator<Item = Range<u32>> {
        let starts = [0].into_iter().chain(self.submaps.keys().map(|sequence| sequence + 1));
        starts.zip(self.submaps.keys()).map(|(start, &end)| start..end).filter(|gap| !gap.is_empty())
    }
}

#[derive(Default)]
pub struct Ledger {
    pub records: usize,
    /// The same up to the last that came from outside. The others change no map.
    pub given: usize,
    /// That of the runs that are not removed.
    pub dimension: Option<Dimension>,
    /// The last that it had.
    merged_as: Option<Dimension>,
    pub runs: BTreeMap<RunId, StoredRun>,
    pub decisions: Decisions,
    candidates: FxHashSet<(String, u64)>,
    chain: u64,
}

impl Ledger {
    /// The run, if it is stored. A run belongs to the robot that first sent a submap of it.
    pub fn run_of(&self, run: RunId, robot: &str) -> Result<Option<&StoredRun>, Status> {
        match self.runs.get(&run) {
            Some(stored) if *stored.robot != *robot => {
                Err(Status::permission_denied(format!("run {run} belongs to robot {}", stored.robot)))
            }
            stored => Ok(stored),
        }
    }

    /// Whether the record is new, or why it is refused.
    pub fn check(&self, parsed: &Parsed) -> Result<bool, Status> {
        let robot = parsed.record.author;
        let own = |guess: &Guess| match guess.concerns(robot, |run| self.run_of(run, robot).is_ok()) {
            true => Ok(()),
            false => Err(Status::permission_denied(format!("a candidate has no end of robot {robot}"))),
        };
        match &parsed.content {
            Content::Submap(Upload { submap, guesses, .. }) => {
                guesses.iter().try_for_each(own)?;
                self.check_submap(submap, parsed.checksum)
            }
            Content::Candidate(guess) => {
                own(guess).map(|()| !self.candidates.contains(&(robot.to_owned(), parsed.checksum)))
            }
            Content::Decision(entry) => {
                entry.withdraws().map_or(Ok(()), |number| self.check_withdrawal(number))?;
                Ok(self.decisions.lacks(entry))
            }
            Content::Deleted(_) => Ok(false),
        }
    }

    fn check_withdrawal(&self, number: u32) -> Result<(), Status> {
        let record = self.decisions.get(number)?;
        if record.undone {
            return Err(Status::failed_precondition(format!("decision {number} is undone already")));
        }
        // A removed run cannot come back to a site that has taken another dimension since.
        let Order::Overrule(Decision::RemoveRun(run)) = &record.order else { return Ok(()) };
        match self.runs.get(run).and_then(|run| run.dimension).zip(self.dimension) {
            Some((own, site)) if own != site => {
                Err(Status::failed_precondition(format!("run {run} is {own}, but this site is now {site}")))
            }
            _ => Ok(()),
        }
    }

    fn settle_dimension(&mut self) {
        let decisions = self.decisions.in_force().decisions;
        let mut kept = self.runs.iter().filter(|(run, _)| !decisions.contains(&Decision::RemoveRun(**run)));
        self.dimension = kept.find_map(|(_, run)| run.dimension);
        self.merged_as = self.dimension.or(self.merged_as);
    }

    fn check_submap(&self, submap: &Submap, checksum: u64) -> Result<bool, Status> {
        let Submap { id, robot, dimension, .. } = submap;
        if let Some(site) = self.dimension.filter(|site| site != dimension) {
            let remedy = match site {
                Dimension::Two => {
                    "start it on a new spool with --set input.flatten=true to make its scans 2D"
                }
                Dimension::Three => "it needs a 2D site, which 3D robots join with --set input.flatten=true",
            };
            return Err(Status::failed_precondition(format!(
                "robot {robot} is {dimension} but this site is {site}; {remedy}. If the site's runs are strays, `fleetmap admin remove` frees it"
            )));
        }
        let Some(run) = self.run_of(id.run, robot)? else { return Ok(true) };
        match run.submaps.get(&id.sequence) {
            Some(&stored) if stored == checksum => Ok(false),
            Some(_) => Err(Status::already_exists(format!("another submap is stored as {id}"))),
            None if id.sequence < run.next() => {
                Err(Invalid(format!("submap {id} comes after a later one of its run")).into())
            }
            None => Ok(true),
        }
    }

    /// Takes note of a record that is on disk.
    pub fn enter(&mut self, parsed: Parsed, log: &Arc<Log>, cache: &Cache) -> Input {
        let Parsed { record, content, checksum: sum } = parsed;
        let (number, author) = (self.records as u64, record.author);
        self.records += 1;
        if !matches!(content, Content::Decision(Entry::Fix { .. } | Entry::Ban(_))) {
            self.given = self.records;
        }
        self.chain = checksum([self.chain.to_le_bytes(), sum.to_le_bytes()].as_flattened());
        let mut input = Input { chain: self.chain, ..Input::default() };
        match content {
            Content::Submap(Upload { submap, guesses, counts }) => {
                let run = self.enter_submap(submap.id, author, sum);
                (run.counts, run.dimension) = (counts, Some(submap.dimension));
                input.submap = Some(Arrived::new(submap, run.robot.clone(), log.clone(), number, cache));
                input.guesses = guesses;
            }
            Content::Deleted(id) => _ = self.enter_submap(id, author, sum),
            Content::Candidate(guess) => {
                self.candidates.insert((author.to_owned(), sum));
                input.guesses.push(guess);
            }
            Content::Decision(entry) => {
                self.decisions.enter(entry, author.to_owned(), self.records);
                input.decisions = Some(self.decisions.in_force());
            }
        }
        if self.dimension.is_none() || input.decisions.is_some() {
            self.settle_dimension();
        }
        Input { dimension: self.merged_as, ..input }
    }

    fn enter_submap(&mut self, id: SubmapId, robot: &str, checksum: u64) -> &mut StoredRun {
        if !self.runs.contains_key(&id.run) {
            let ordinal = self.runs.values().filter(|run| *run.robot == *robot).count() + 1;
            self.runs.insert(id.run, StoredRun { robot: robot.into(), ordinal, ..StoredRun::default() });
        }
        let run = self.runs.entry(id.run).or_default();
        run.submaps.insert(id.sequence, checksum);
        run
    }
}
