//! The site's inputs: on disk, and in a ledger that says what may be added to them.
//!
//! The database's lock comes before the ledger's. Readers take only the ledger's, which is never held during a write.

mod database;
mod decisions;
mod entry;
mod growth;
mod ledger;
mod log;
mod overlay;
mod presence;
mod record;

use std::ops::Deref;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Instant, SystemTime};

use database::Database;
pub use decisions::{DecisionRecord, InForce};
pub use entry::{Entry, Order, RequestKey};
pub use growth::DAY;
use growth::Growth;
pub use ledger::{Arrived, Input, Ledger};
use log::Log;
pub use record::{CANDIDATE, Parsed, Record, SUBMAP};
use tonic::Status;

use crate::cache::Cache;
use crate::files::FileError;
use crate::settings::{InputSettings, Settings};
use crate::submap::SubmapId;
use crate::wire::{Invalid, lock};

/// The stored ceiling stays this far ahead of the revisions, so a full disk does not hold corrections up.
const REVISIONS_AHEAD: u64 = 100_000;

pub struct Store {
    limits: InputSettings,
    /// Whoever holds this is the only one to change the ledger. `None` once closed.
    database: Mutex<Option<Database>>,
    log: Arc<Log>,
    cache: Cache,
    ledger: Mutex<Ledger>,
    /// A copy of the database's, for readers.
    growth: Mutex<Growth>,
    /// Why the last write failed.
    fault: Mutex<Option<String>>,
    loaded: usize,
    on_input: Box<dyn Fn(Input) + Send + Sync>,
}

impl Store {
    /// Reads the store in `folder`, or makes one. `on_input` gets every input in the store's order, from the first.
    pub fn open(
        folder: &Path,
        settings: &Settings,
        on_input: impl Fn(Input) + Send + Sync + 'static,
    ) -> Result<Self, FileError> {
        let (mut ledger, cache) =
            (Ledger::default(), Cache::in_folder(folder, settings.storage.serving_cache_mb()));
        let database = Database::open(folder, |log, record| {
            let parsed = Parsed::of(record)?;
            let excess =
                parsed.submap().and_then(|submap| submap.grid.as_ref()?.check_area(&settings.input).err());
            on_input(Input { excess, ..ledger.enter(parsed, log, &cache) });
            Ok(())
        })?;
        Ok(Self {
            limits: settings.input.clone(),
            log: database.log().clone(),
            growth: database.growth().clone().into(),
            database: Some(database).into(),
            cache,
            loaded: ledger.records,
            ledger: ledger.into(),
            fault: Mutex::default(),
            on_input: Box::new(on_input),
        })
    }

    /// Waits for a write that is under way, and lets go of the folder.
    pub fn close(&self) {
        lock(&self.database).take();
    }

    pub fn ledger(&self) -> impl Deref<Target = Ledger> {
        lock(&self.ledger)
    }

    pub fn cache(&self) -> &Cache {
        &self.cache
    }

    /// How many records it had at the start.
    pub fn loaded(&self) -> usize {
        self.loaded
    }

    pub fn bytes(&self) -> u64 {
        self.log.file_bytes()
    }

    pub fn bytes_in_last_day(&self) -> u64 {
        lock(&self.growth).bytes_in_last_day(unix_seconds())
    }

    /// A sentence for the operator, while nothing can be stored.
    pub fn fault(&self) -> Option<String> {
        self.log.presence.check().err().map(unwritable).or_else(|| lock(&self.fault).clone())
    }

    /// Must hold before anything is said to be stored.
    pub fn vouch(&self) -> Result<(), Status> {
        self.log.presence.check().or_else(|error| self.note_write(Err(error)))
    }

    fn note_write(&self, written: Result<(), FileError>) -> Result<(), Status> {
        let fault = written.as_ref().err().map(unwritable);
        match (std::mem::replace(&mut *lock(&self.fault), fault.clone()), fault) {
            (None, Some(fault)) => tracing::error!("{fault}"),
            (Some(_), None) => tracing::info!("the store can be written again"),
            _ => {}
        }
        written.map_err(|error| Status::resource_exhausted(format!("nothing can be stored: {error}")))
    }

    /// Blocks until there is no other writer.
    pub fn writer(&self) -> Writer<'_> {
        Writer { store: self, database: lock(&self.database) }
    }

    /// Stores an entry that is new. A failure shows in the status, and the caller comes back.
    pub fn keep(&self, entry: &Entry, author: &str) {
        let is_new = self.ledger().decisions.lacks(entry);
        if is_new && let Err(status) = self.writer().enter(entry, author) {
            tracing::debug!("{}", status.message());
        }
    }

    /// It lies above every revision that was handed out.
    pub fn revision_ceiling(&self) -> u64 {
        lock(&self.database).as_ref().map_or(0, Database::revision_ceiling)
    }

    /// Call it before a revision is handed out.
    pub fn stay_above(&self, revision: u64) {
        if let Some(database) = &mut *lock(&self.database)
            && revision + REVISIONS_AHEAD / 2 > database.revision_ceiling()
        {
            let _ = self.note_write(database.set_revision_ceiling(revision + REVISIONS_AHEAD));
        }
    }

    pub fn records_older_than(&self, seconds: u64) -> Result<usize, FileError> {
        let time = unix_seconds().saturating_sub(seconds);
        lock(&self.database).as_ref().map_or(Ok(0), |database| database.records_before(time))
    }

    /// Deletes all of these submaps or none. Each comes after its record's number.
    pub fn delete(&self, submaps: &[(u64, SubmapId)]) -> Result<(), FileError> {
        let closed = || FileError::unusable(self.log.path(), "it is closed");
        lock(&self.database).as_mut().ok_or_else(closed)?.delete(submaps)
    }

    pub fn compact_if_due(&self) -> Result<(), FileError> {
        lock(&self.database).as_mut().map_or(Ok(()), Database::compact_if_due)
    }
}

/// The right to add to the store. The ledger changes only through it.
pub struct Writer<'a> {
    store: &'a Store,
    database: MutexGuard<'a, Option<Database>>,
}

impl Writer<'_> {
    /// `Ok` means that the record is on disk, and says whether it is new.
    pub fn append(&mut self, parsed: Parsed) -> Result<bool, Status> {
        let store = self.store;
        if !store.ledger().check(&parsed)? {
            return store.vouch().map(|()| false);
        }
        if let Some(submap) = parsed.submap() {
            submap
                .check_work(&store.limits)
                .map_err(|cause| Invalid(cause).at(format!("submap {}", submap.id)))?;
        }
        let database = self.database.as_mut().ok_or_else(stopping)?;
        store.note_write(database.append(parsed.record, unix_seconds()))?;
        lock(&store.growth).clone_from(database.growth());
        // Handed on under the lock, so that whoever counts this record in the ledger tells the worker after it.
        let mut ledger = lock(&store.ledger);
        let input = ledger.enter(parsed, &store.log, &store.cache);
        (store.on_input)(Input { stored_at: Some(Instant::now()), ..input });
        Ok(true)
    }

    pub fn enter(&mut self, entry: &Entry, author: &str) -> Result<(), Status> {
        let bytes = serde_json::to_vec(entry).map_err(|error| Status::internal(error.to_string()))?;
        self.append(Parsed::of(Record { kind: record::DECISION, author, bytes: &bytes })?).map(drop)
    }
}

pub fn unix_seconds() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs())
}

pub fn stopping() -> Status {
    Status::unavailable("the coordinator is stopping")
}

fn unwritable(error: impl std::fmt::Display) -> String {
    format!("{error}; nothing is acknowledged until this is fixed")
}
