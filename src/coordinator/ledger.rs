//! What the store holds, and the rules on what may be added to it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use prost::Message;
use rustc_hash::FxHashSet;
use tonic::Status;

use super::decisions::{Decisions, Entry};
use super::store::Record;
use crate::geometry::Dimension;
use crate::merge::Decision;
use crate::submap::{Opening, Receipts, RunId, Submap};
use crate::wire::files::checksum;
use crate::wire::{self, Guess, Invalid, Upload, pb};

/// The kinds of record. The first two hold the bytes that travelled, the third an [`Entry`] as JSON.
pub const SUBMAP: u8 = 1;
pub const CANDIDATE: u8 = 2;
pub const DECISION: u8 = 3;

/// A record that has been read and found sound in itself.
pub struct Parsed {
    content: Content,
    author: String,
    checksum: u64,
}

enum Content {
    Submap(Box<Upload>),
    Candidate(Guess),
    Decision(Entry),
}

impl Parsed {
    pub fn of(Record { kind, author, bytes }: Record<'_>) -> Result<Self, Invalid> {
        let unreadable = |error: &dyn std::error::Error| Invalid(error.to_string());
        let content = match kind {
            SUBMAP => {
                let upload = wire::decode(bytes, author)?;
                Content::Submap(Box::new(Upload {
                    openings: Opening::before_walls(&upload.submap, &upload.openings),
                    ..upload
                }))
            }
            CANDIDATE => {
                let candidate = pb::LoopCandidate::decode(bytes).map_err(|error| unreadable(&error))?;
                Content::Candidate(Guess::read(&candidate, author)?)
            }
            DECISION => Content::Decision(serde_json::from_slice(bytes).map_err(|error| unreadable(&error))?),
            _ => return Err(Invalid(format!("kind {kind} is unknown"))),
        };
        Ok(Self { content, author: author.to_owned(), checksum: checksum(bytes) })
    }

    pub fn submap(&self) -> Option<&Submap> {
        if let Content::Submap(upload) = &self.content { Some(&upload.submap) } else { None }
    }
}

/// One record, as the engine takes it.
pub struct Input {
    pub submap: Option<Arc<Submap>>,
    pub guesses: Vec<Guess>,
    /// The whole list in force, if it changes.
    pub decisions: Option<Vec<Decision>>,
    /// A checksum of the log up to here, by which a checkpoint knows its store.
    pub chain: u64,
    /// When it was stored, unless that was before this process started.
    pub stored_at: Option<Instant>,
}

pub struct StoredRun {
    pub robot: String,
    pub counts: pb::InputCounts,
    /// Checksums by sequence number.
    pub submaps: BTreeMap<u32, u64>,
}

impl StoredRun {
    /// One past the last sequence number.
    pub fn next(&self) -> u32 {
        self.submaps.last_key_value().map_or(0, |(last, _)| last + 1)
    }
}

#[derive(Default)]
pub struct Ledger {
    pub records: usize,
    pub dimension: Option<Dimension>,
    pub runs: BTreeMap<RunId, StoredRun>,
    pub decisions: Decisions,
    pub receipts: Receipts,
    candidates: FxHashSet<(String, u64)>,
    chain: u64,
}

impl Ledger {
    /// The run, if it is stored. A run belongs to the robot that first sent a submap of it.
    pub fn run_of(&self, run: RunId, robot: &str) -> Result<Option<&StoredRun>, Status> {
        match self.runs.get(&run) {
            Some(stored) if stored.robot != robot => {
                Err(Status::permission_denied(format!("run {run} belongs to robot {}", stored.robot)))
            }
            stored => Ok(stored),
        }
    }

    /// Whether the record is new, or why it is refused.
    pub fn check(&self, parsed: &Parsed) -> Result<bool, Status> {
        let robot = &parsed.author;
        let own = |guess: &Guess| match guess.concerns(robot, |run| self.run_of(run, robot).is_ok()) {
            true => Ok(()),
            false => Err(Status::permission_denied(format!("a candidate has no end of robot {robot}"))),
        };
        match &parsed.content {
            Content::Submap(upload) => {
                upload.guesses.iter().try_for_each(own)?;
                self.check_submap(&upload.submap, parsed.checksum)
            }
            Content::Candidate(guess) => {
                own(guess).map(|()| !self.candidates.contains(&(robot.clone(), parsed.checksum)))
            }
            Content::Decision(entry) => self.decisions.check(entry).map(|()| true),
        }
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
                "robot {robot} is {dimension} but this site is {site}; {remedy}"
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
    pub fn enter(&mut self, Parsed { content, author, checksum: sum }: Parsed) -> Input {
        self.records += 1;
        self.chain = checksum([self.chain.to_le_bytes(), sum.to_le_bytes()].as_flattened());
        let mut input =
            Input { submap: None, guesses: Vec::new(), decisions: None, chain: self.chain, stored_at: None };
        match content {
            Content::Submap(upload) => {
                let Upload { submap, guesses, counts, openings } = *upload;
                self.receipts.push(submap.id, openings);
                let new = || StoredRun { robot: author, counts, submaps: BTreeMap::new() };
                let run = self.runs.entry(submap.id.run).or_insert_with(new);
                run.submaps.insert(submap.id.sequence, sum);
                (run.counts, self.dimension) = (counts, Some(submap.dimension));
                (input.submap, input.guesses) = (Some(Arc::new(submap)), guesses);
            }
            Content::Candidate(guess) => {
                self.candidates.insert((author, sum));
                input.guesses.push(guess);
            }
            Content::Decision(entry) => {
                self.decisions.enter(entry, author);
                input.decisions = Some(self.decisions.in_force());
            }
        }
        input
    }
}
