//! What the store holds, and the rules on what may be added to it.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;
use std::time::Instant;

use prost::Message;
use rustc_hash::FxHashSet;
use tonic::Status;

use super::decisions::{Decisions, InForce};
use super::entry::{Entry, Order};
use super::log::{Log, Record};
use crate::cache::Cache;
use crate::geometry::Dimension;
use crate::merge::Decision;
use crate::submap::{RunId, Stored, Submap, SubmapId};
use crate::wire::files::checksum;
use crate::wire::{self, Guess, Invalid, Upload, pb};

/// The kinds of record. The first two hold the bytes that travelled, the third an [`Entry`] as JSON, and the
/// fourth what [`remains_of`] leaves of a deleted submap.
pub const SUBMAP: u8 = 1;
pub const CANDIDATE: u8 = 2;
pub const DECISION: u8 = 3;
const DELETED: u8 = 4;

/// The kind and the bytes of the record that stands for a deleted submap: its run, sequence number and checksum. So the
/// submap is still known if an agent sends it again, and a checkpoint still knows its store.
pub fn remains_of(id: SubmapId, bytes: &[u8]) -> (u8, Vec<u8>) {
    (DELETED, [id.run.0, id.sequence.into(), checksum(bytes)].map(u64::to_le_bytes).concat())
}

/// A record that has been read and found sound in itself.
pub struct Parsed {
    content: Content,
    author: String,
    checksum: u64,
}

enum Content {
    Submap(Submap, Vec<Guess>, pb::InputCounts),
    Candidate(Guess),
    Decision(Entry),
    Deleted(SubmapId),
}

impl Parsed {
    pub fn of(Record { kind, author, bytes }: Record<'_>) -> Result<Self, Invalid> {
        let unreadable = |error: &dyn std::error::Error| Invalid(error.to_string());
        let content = match kind {
            SUBMAP => {
                let Upload { submap, guesses, counts } = wire::decode(bytes, author)?;
                Content::Submap(submap, guesses, counts)
            }
            CANDIDATE => {
                let candidate = pb::LoopCandidate::decode(bytes).map_err(|error| unreadable(&error))?;
                Content::Candidate(Guess::read(&candidate, author)?)
            }
            DECISION => Content::Decision(serde_json::from_slice(bytes).map_err(|error| unreadable(&error))?),
            DELETED if let ([run, sequence, sum], []) = bytes.as_chunks() => {
                let [run, sequence, checksum] = [run, sequence, sum].map(|bytes| u64::from_le_bytes(*bytes));
                let content = Content::Deleted(SubmapId { run: RunId(run), sequence: sequence as u32 });
                return Ok(Self { content, author: author.to_owned(), checksum });
            }
            _ => return Err(Invalid(format!("kind {kind} is unknown"))),
        };
        Ok(Self { content, author: author.to_owned(), checksum: checksum(bytes) })
    }

    /// If it is a submap, or was one.
    pub fn run(&self) -> Option<RunId> {
        match &self.content {
            Content::Submap(submap, ..) => Some(submap.id.run),
            Content::Deleted(id) => Some(id.run),
            _ => None,
        }
    }

    pub fn submap(&self) -> Option<&Submap> {
        if let Content::Submap(submap, ..) = &self.content { Some(submap) } else { None }
    }
}

/// A submap that is read from the store whenever the cache lacks it.
#[derive(Clone)]
pub struct Arrived {
    pub stored: Stored,
    pub robot: Arc<str>,
    /// From its earliest scan to its latest, in nanoseconds. A saved grid has none.
    pub stamps: Option<RangeInclusive<i64>>,
}

impl Arrived {
    fn new(submap: Submap, robot: Arc<str>, (log, number): (Arc<Log>, u64), cache: &Cache) -> Self {
        let stamps = || submap.scans.iter().map(|scan| scan.stamp.0);
        let stamps = stamps().min().zip(stamps().max()).map(|(first, last)| first..=last);
        let read = move || {
            let parsed = log
                .record(number, Parsed::of)
                .map_err(|error| error.to_string())?
                .map_err(|fault| fault.0)?;
            Ok(if let Content::Submap(submap, ..) = parsed.content { Some(submap) } else { None })
        };
        Self { stored: Stored::of(cache.insert_from(submap, read)), robot, stamps }
    }
}

/// One record, as the engine takes it.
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

    pub fn if_new(&self, run: RunId) -> Option<RunId> {
        (!self.runs.contains_key(&run)).then_some(run)
    }

    /// Whether the record is new, or why it is refused.
    pub fn check(&self, parsed: &Parsed) -> Result<bool, Status> {
        let robot = &parsed.author;
        let own = |guess: &Guess| match guess.concerns(robot, |run| self.run_of(run, robot).is_ok()) {
            true => Ok(()),
            false => Err(Status::permission_denied(format!("a candidate has no end of robot {robot}"))),
        };
        match &parsed.content {
            Content::Submap(submap, guesses, _) => {
                guesses.iter().try_for_each(own)?;
                self.check_submap(submap, parsed.checksum)
            }
            Content::Candidate(guess) => {
                own(guess).map(|()| !self.candidates.contains(&(robot.clone(), parsed.checksum)))
            }
            Content::Decision(entry) => {
                self.decisions.check(entry).and_then(|is_new| self.check_return(entry).map(|()| is_new))
            }
            Content::Deleted(_) => Ok(false),
        }
    }

    /// A removed run cannot come back to a site that has taken another dimension since.
    fn check_return(&self, entry: &Entry) -> Result<(), Status> {
        let order =
            entry.withdraws().and_then(|number| self.decisions.get(number)).map(|record| &record.order);
        let Some(Order::Overrule(Decision::RemoveRun(run))) = order else { return Ok(()) };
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
    pub fn enter(
        &mut self,
        Parsed { content, author, checksum: sum }: Parsed,
        log: &Arc<Log>,
        cache: &Cache,
    ) -> Input {
        let home = (Arc::clone(log), self.records as u64);
        self.records += 1;
        if !matches!(content, Content::Decision(Entry::Fix { .. } | Entry::Ban(_))) {
            self.given = self.records;
        }
        self.chain = checksum([self.chain.to_le_bytes(), sum.to_le_bytes()].as_flattened());
        let mut input = Input {
            submap: None,
            guesses: Vec::new(),
            decisions: None,
            dimension: None,
            excess: None,
            chain: self.chain,
            stored_at: None,
        };
        match content {
            Content::Submap(submap, guesses, counts) => {
                let run = self.enter_submap(submap.id, &author, sum);
                (run.counts, run.dimension) = (counts, Some(submap.dimension));
                (input.submap, input.guesses) =
                    (Some(Arrived::new(submap, Arc::clone(&run.robot), home, cache)), guesses);
            }
            Content::Deleted(id) => _ = self.enter_submap(id, &author, sum),
            Content::Candidate(guess) => {
                self.candidates.insert((author, sum));
                input.guesses.push(guess);
            }
            Content::Decision(entry) => {
                self.decisions.enter(entry, author, self.records);
                input.decisions = Some(self.decisions.in_force());
            }
        }
        if self.dimension.is_none() || input.decisions.is_some() {
            self.settle_dimension();
        }
        Input { dimension: self.merged_as, ..input }
    }

    fn enter_submap(&mut self, id: SubmapId, robot: &str, checksum: u64) -> &mut StoredRun {
        let earlier =
            self.if_new(id.run).map(|_| self.runs.values().filter(|run| *run.robot == *robot).count());
        let new = || StoredRun {
            robot: robot.into(),
            ordinal: earlier.unwrap_or(0) + 1,
            counts: Default::default(),
            dimension: None,
            submaps: BTreeMap::new(),
        };
        let run = self.runs.entry(id.run).or_insert_with(new);
        run.submaps.insert(id.sequence, checksum);
        run
    }
}
