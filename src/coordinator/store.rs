//! The site's inputs on disk: one numbered log in redb, which only grows.

use std::fs::{self, File};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};

use super::overlay::Overlay;
use crate::wire::files::{self, FileError};

const FORMAT: u64 = 1;
const CACHE_BYTES: usize = 16 << 20;
/// Number to kind, author and bytes.
const LOG: TableDefinition<u64, (u8, &str, &[u8])> = TableDefinition::new("log");
/// `format`, and `revision`: a number above every revision that was handed out.
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");

/// One input, as it is stored.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub kind: u8,
    /// A robot or an operator.
    pub author: &'a str,
    pub bytes: &'a [u8],
}

pub struct Store {
    path: PathBuf,
    /// `None` after a failed write, from which redb recovers only by opening anew.
    database: Option<Database>,
    records: u64,
    pub revision_ceiling: u64,
    _held: files::Hold,
}

impl Store {
    /// Opens or makes the store, and hands each record to `replay`. Nothing is written until all is read.
    pub fn open(
        folder: &Path,
        mut replay: impl FnMut(Record<'_>) -> Result<(), String>,
    ) -> Result<Self, FileError> {
        let (held, path) = (files::hold_folder(folder)?, Self::path_in(folder));
        if !path.try_exists().map_err(FileError::io(&path))? {
            create(&path).map_err(|error| FileError::unusable(&path, error))?;
        }
        let overlay = File::open(&path).and_then(Overlay::new).map_err(FileError::io(&path))?;
        let (records, revision_ceiling) =
            catch_unwind(AssertUnwindSafe(|| read(&path, overlay, &mut replay)))
                .unwrap_or_else(|_| Err(FileError::damaged(&path, "reading it crashed")))?;
        let mut store = Self { path, database: None, records, revision_ceiling, _held: held };
        // A coordinator whose disk is full still serves what it has.
        if let Err(error) = store.write(|_| Ok(())) {
            tracing::error!("{error}");
        }
        Ok(store)
    }

    pub fn path_in(folder: &Path) -> PathBuf {
        folder.join("site.redb")
    }

    /// The record is on disk when this returns `Ok`.
    pub fn append(&mut self, record: Record<'_>) -> Result<(), FileError> {
        // If a write failed late and is on disk after all, the next one takes its place.
        let number = self.records;
        self.write(|writing| {
            writing.open_table(LOG)?.insert(number, (record.kind, record.author, record.bytes))?;
            Ok(())
        })?;
        self.records += 1;
        Ok(())
    }

    pub fn set_revision_ceiling(&mut self, ceiling: u64) -> Result<(), FileError> {
        self.write(|writing| {
            writing.open_table(META)?.insert("revision", ceiling)?;
            Ok(())
        })?;
        self.revision_ceiling = ceiling;
        Ok(())
    }

    fn write(
        &mut self,
        change: impl FnOnce(&WriteTransaction) -> Result<(), redb::Error>,
    ) -> Result<(), FileError> {
        let attempt = || {
            let open = || Database::builder().set_cache_size(CACHE_BYTES).open(&self.path);
            let database = self.database.take().map_or_else(open, Ok)?;
            commit(&database, change)?;
            Ok::<_, redb::Error>(database)
        };
        self.database = Some(
            attempt().map_err(|error| FileError::unusable(&self.path, format!("cannot write: {error}")))?,
        );
        Ok(())
    }
}

fn commit(
    database: &Database,
    change: impl FnOnce(&WriteTransaction) -> Result<(), redb::Error>,
) -> Result<(), redb::Error> {
    let mut writing = database.begin_write()?;
    // With one phase, damage to the last commit looks like a crash and is rolled back without a word.
    writing.set_two_phase_commit(true);
    change(&writing)?;
    Ok(writing.commit()?)
}

/// Under another name first, so that a store which exists is never half made.
fn create(path: &Path) -> Result<(), Box<dyn std::error::Error>> {
    let unfinished = path.with_file_name(format!("{}store", files::UNFINISHED));
    commit(&Database::create(&unfinished)?, |writing| {
        writing.open_table(LOG)?;
        writing.open_table(META)?.insert("format", FORMAT)?;
        Ok(())
    })?;
    fs::rename(&unfinished, path)?;
    Ok(files::sync_folder_of(path)?)
}

/// Verifies every page, and returns the number of records and the revision ceiling.
fn read(
    path: &Path,
    overlay: Overlay,
    replay: &mut dyn FnMut(Record<'_>) -> Result<(), String>,
) -> Result<(u64, u64), FileError> {
    fn sound<T>(path: &Path, result: Result<T, impl ToString>) -> Result<T, FileError> {
        result.map_err(|error| FileError::damaged(path, error))
    }
    let mut builder = Database::builder();
    let database = sound(
        path,
        builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true).create_with_backend(overlay),
    )?;
    let reading = sound(path, database.begin_read())?;
    let meta = sound(path, reading.open_table(META))?;
    let number = |key| Ok::<_, FileError>(sound(path, meta.get(key))?.map_or(0, |value| value.value()));
    match number("format")? {
        0 => return Err(FileError::damaged(path, "it has no format number")),
        found if found > FORMAT => {
            return Err(FileError::TooNew { path: path.to_owned(), found, known: FORMAT });
        }
        _ => {}
    }
    let (log, mut records) = (sound(path, reading.open_table(LOG))?, 0);
    for entry in sound(path, log.iter())? {
        let (key, value) = sound(path, entry)?;
        let (kind, author, bytes) = value.value();
        let replayed = if key.value() == records {
            replay(Record { kind, author, bytes })
        } else {
            Err("missing".into())
        };
        sound(path, replayed.map_err(|cause| format!("record {records}: {cause}")))?;
        records += 1;
    }
    Ok((records, number("revision")?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_store_from_a_later_version_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = Store::open(folder.path(), |_| Ok(())).unwrap();
        store.write(|writing| Ok(writing.open_table(META)?.insert("format", FORMAT + 1).map(drop)?)).unwrap();
        drop(store);
        assert!(matches!(Store::open(folder.path(), |_| Ok(())), Err(FileError::TooNew { .. })));
    }
}
