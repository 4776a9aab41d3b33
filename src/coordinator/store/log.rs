//! The store's database, shared between its one writer and those who read submaps back.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use redb::{
    CompactionMode, Database, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition,
    WriteTransaction,
};

use super::overlay::Overlay;
use super::presence::Presence;
use super::record::{Content, Parsed, Record};
use crate::files::FileError;

const CACHE_BYTES: usize = 16 << 20;
/// Number to kind, author and bytes.
pub const LOG: TableDefinition<u64, (u8, &str, &[u8])> = TableDefinition::new("log");

enum Access {
    /// At first, and after a failed write, from which redb recovers only by opening anew.
    Shut,
    Writable(Database),
    /// Through an overlay, which needs no room on the disk.
    Readable(Database),
    Closed,
}

pub struct Log {
    path: PathBuf,
    pub presence: Presence,
    access: RwLock<Access>,
}

pub fn commit(
    database: &Database,
    change: impl FnOnce(&WriteTransaction) -> Result<(), redb::Error>,
) -> Result<(), redb::Error> {
    let mut writing = database.begin_write()?;
    // With one phase, damage to the last commit looks like a crash and is rolled back without a word.
    writing.set_two_phase_commit(true);
    change(&writing)?;
    Ok(writing.commit()?)
}

/// Verifies every page. Nothing that is done with the result changes the file.
pub fn open_checked(path: &Path) -> Result<Database, FileError> {
    let overlay = File::open(path).and_then(Overlay::new).map_err(FileError::io(path))?;
    let mut builder = Database::builder();
    let opened =
        builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true).create_with_backend(overlay);
    opened.map_err(|error| FileError::damaged(path, error))
}

impl Log {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), presence: Presence::of(path), access: RwLock::new(Access::Shut) }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn file_bytes(&self) -> u64 {
        self.path.metadata().map_or(0, |file| file.len())
    }

    pub fn close(&self) {
        self.alone(|access| *access = Access::Closed);
    }

    fn alone<T>(&self, work: impl FnOnce(&mut Access) -> T) -> T {
        work(&mut self.access.write().unwrap_or_else(PoisonError::into_inner))
    }

    fn cannot(&self, verb: &str) -> impl Fn(redb::Error) -> FileError {
        move |error| FileError::unusable(&self.path, format!("cannot {verb}: {error}"))
    }

    /// Only one thread may write at a time.
    pub fn write(
        &self,
        change: impl FnOnce(&WriteTransaction) -> Result<(), redb::Error>,
    ) -> Result<(), FileError> {
        self.presence.check()?;
        let attempt = || {
            let is_open =
                matches!(*self.access.read().unwrap_or_else(PoisonError::into_inner), Access::Writable(_));
            if !is_open {
                let database = Database::builder().set_cache_size(CACHE_BYTES).open(&self.path)?;
                self.alone(|access| *access = Access::Writable(database));
            }
            match &*self.access.read().unwrap_or_else(PoisonError::into_inner) {
                Access::Writable(database) => commit(database, change),
                _ => Err(redb::Error::DatabaseClosed),
            }
        };
        attempt()
            .inspect_err(|_| self.alone(|access| *access = Access::Shut))
            .map_err(self.cannot("write"))?;
        self.presence.check()
    }

    /// Gives the file's free pages back. Readers wait for it.
    pub fn compact(&self) -> Result<(), FileError> {
        self.alone(|access| {
            let Access::Writable(database) = access else { return Ok(()) };
            let compacted = database.compact(CompactionMode::Maximum).map(drop).map_err(redb::Error::from);
            compacted.inspect_err(|_| *access = Access::Shut).map_err(self.cannot("compact"))
        })
    }

    pub fn read<T>(&self, look: impl Fn(&ReadTransaction) -> Result<T, redb::Error>) -> Result<T, FileError> {
        let attempt = |access: &Access| match access {
            Access::Writable(database) | Access::Readable(database) => look(&database.begin_read()?),
            Access::Shut | Access::Closed => Err(redb::Error::DatabaseClosed),
        };
        let first = attempt(&self.access.read().unwrap_or_else(PoisonError::into_inner));
        first.or_else(|_| {
            self.alone(|access| {
                if let Ok(found) = attempt(access) {
                    return Ok(found);
                }
                if !matches!(access, Access::Closed) {
                    *access = Access::Shut;
                    *access = Access::Readable(open_checked(&self.path)?);
                }
                attempt(access).map_err(self.cannot("read"))
            })
        })
    }

    /// The record is parsed outside the database, so nobody waits for that.
    pub fn content(&self, number: u64) -> Result<Content, FileError> {
        let found = self.read(|reading| {
            Ok(reading.open_table(LOG)?.get(number)?.map(|found| {
                let (kind, author, bytes) = found.value();
                (kind, author.to_owned(), bytes.to_vec())
            }))
        })?;
        let damaged = |cause| FileError::damaged(&self.path, format!("record {number}: {cause}"));
        let (kind, author, bytes) = found.ok_or_else(|| damaged("missing".to_owned()))?;
        Ok(Parsed::of(Record { kind, author: &author, bytes: &bytes })
            .map_err(|fault| damaged(fault.0))?
            .content)
    }
}
