//! The site's inputs on disk: one numbered log in redb. A record keeps its number for good.

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, TableError};

use super::growth::Growth;
use super::log::{LOG, Log, Record, commit, open_checked};
use crate::wire::files::{self, FileError};

/// A store has the lowest format that what it holds allows: the second once retention has deleted from it, and the third
/// once it holds a datum or a decision that was stored with one.
const FORMATS: [u64; 3] = [1, 2, 3];
/// `format`; `revision`: a number above every revision that was handed out; `freed`: bytes deleted since the last compaction.
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
/// A Unix second to the number of records, and of their bytes, that had been stored by its end. It may be missing.
const TIMES: TableDefinition<u64, (u64, u64)> = TableDefinition::new("times");

pub struct Store {
    path: PathBuf,
    log: Arc<Log>,
    found: Found,
    _held: files::Hold,
}

#[derive(Default)]
struct Found {
    format: u64,
    records: u64,
    revision_ceiling: u64,
    freed: u64,
    growth: Growth,
}

impl Drop for Store {
    fn drop(&mut self) {
        self.log.close();
    }
}

impl Store {
    /// Opens or makes the store, and hands each record to `replay`. Nothing is written until all is read.
    pub fn open(
        folder: &Path,
        mut replay: impl FnMut(&Arc<Log>, Record<'_>) -> Result<(), String>,
    ) -> Result<Self, FileError> {
        let (held, path) = (files::hold_folder(folder)?, Self::path_in(folder));
        if !path.try_exists().map_err(FileError::io(&path))? {
            create(&path).map_err(|error| FileError::unusable(&path, error))?;
        }
        let log = Arc::new(Log::new(&path));
        let found = catch_unwind(AssertUnwindSafe(|| read(&path, &mut |record| replay(&log, record))))
            .unwrap_or_else(|_| Err(FileError::damaged(&path, "reading it crashed")))?;
        // A coordinator whose disk is full still serves what it has.
        if let Err(error) = log.write(|writing| Ok(writing.open_table(TIMES).map(drop)?)) {
            tracing::error!("{error}");
        }
        Ok(Self { path, log, found, _held: held })
    }

    pub fn path_in(folder: &Path) -> PathBuf {
        folder.join("site.redb")
    }

    pub fn log(&self) -> &Arc<Log> {
        &self.log
    }

    pub fn growth(&self) -> &Growth {
        &self.found.growth
    }

    /// The record is on disk when this returns `Ok`. `now` is in Unix seconds.
    pub fn append(&mut self, record: Record<'_>, now: u64) -> Result<(), FileError> {
        // If a write failed late and is on disk after all, the next one takes its place.
        let (number, (then, bytes)) = (self.found.records, self.found.growth.latest());
        let (time, bytes) = (now.max(then), bytes + record.bytes.len() as u64);
        self.log.write(|writing| {
            writing.open_table(LOG)?.insert(number, (record.kind, record.author, record.bytes))?;
            writing.open_table(TIMES)?.insert(time, (number + 1, bytes))?;
            Ok(())
        })?;
        self.found.records += 1;
        self.found.growth.note(time, bytes);
        Ok(())
    }

    /// How many records are known to have been stored before this Unix second.
    pub fn records_before(&self, time: u64) -> Result<u64, FileError> {
        self.log.read(|reading| {
            let times = reading.open_table(TIMES)?;
            let last = times.range(..time)?.next_back().transpose()?;
            Ok(last.map_or(0, |(_, counts)| counts.value().0))
        })
    }

    /// Puts what `remains` makes of each of these records in its place, for all of them or for none.
    pub fn shrink(
        &mut self,
        numbers: &[u64],
        remains: impl Fn(u64, &[u8]) -> (u8, Vec<u8>),
    ) -> Result<(), FileError> {
        let (mut freed, format) = (self.found.freed, self.found.format.max(FORMATS[1]));
        self.log.write(|writing| {
            let (mut log, mut meta) = (writing.open_table(LOG)?, writing.open_table(META)?);
            for &number in numbers {
                let Some(found) = log.get(number)? else { continue };
                let (_, author, bytes) = found.value();
                let (author, (kind, left)) = (author.to_owned(), remains(number, bytes));
                freed += bytes.len() as u64;
                drop(found);
                log.insert(number, (kind, &author[..], &left[..]))?;
            }
            meta.insert("format", format)?;
            meta.insert("freed", freed)?;
            Ok(())
        })?;
        (self.found.freed, self.found.format) = (freed, format);
        Ok(())
    }

    /// New records fill the gaps that deleted ones left. Once those are an eighth of the file, it is made smaller.
    pub fn compact_if_due(&mut self) -> Result<(), FileError> {
        if 8 * self.found.freed > self.path.metadata().map_err(FileError::io(&self.path))?.len() {
            self.log.compact()?;
            self.set("freed", 0)?;
            self.found.freed = 0;
        }
        Ok(())
    }

    /// To the latest.
    pub fn raise_format(&mut self) -> Result<(), FileError> {
        if self.found.format < FORMATS[2] {
            self.set("format", FORMATS[2])?;
            self.found.format = FORMATS[2];
        }
        Ok(())
    }

    pub fn revision_ceiling(&self) -> u64 {
        self.found.revision_ceiling
    }

    pub fn set_revision_ceiling(&mut self, ceiling: u64) -> Result<(), FileError> {
        self.set("revision", ceiling)?;
        self.found.revision_ceiling = ceiling;
        Ok(())
    }

    fn set(&self, key: &str, number: u64) -> Result<(), FileError> {
        self.log.write(|writing| Ok(writing.open_table(META)?.insert(key, number).map(drop)?))
    }
}

/// Under another name first, so that a store which exists is never half made.
fn create(path: &Path) -> Result<(), Box<dyn std::error::Error>> {
    let unfinished = path.with_file_name(format!("{}store", files::UNFINISHED));
    commit(&Database::create(&unfinished)?, |writing| {
        writing.open_table(LOG)?;
        writing.open_table(META)?.insert("format", FORMATS[0])?;
        Ok(())
    })?;
    fs::rename(&unfinished, path)?;
    Ok(files::sync_folder_of(path)?)
}

fn read(path: &Path, replay: &mut dyn FnMut(Record<'_>) -> Result<(), String>) -> Result<Found, FileError> {
    fn sound<T>(path: &Path, result: Result<T, impl ToString>) -> Result<T, FileError> {
        result.map_err(|error| FileError::damaged(path, error))
    }
    let database = open_checked(path)?;
    let reading = sound(path, database.begin_read())?;
    let meta = sound(path, reading.open_table(META))?;
    let number = |key| Ok::<_, FileError>(sound(path, meta.get(key))?.map_or(0, |value| value.value()));
    let format = number("format")?;
    match format {
        0 => return Err(FileError::damaged(path, "it has no format number")),
        found if found > FORMATS[2] => {
            return Err(FileError::TooNew { path: path.to_owned(), found, known: FORMATS[2] });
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
    let (mut growth, times) = (Growth::default(), reading.open_table(TIMES));
    if !matches!(times, Err(TableError::TableDoesNotExist(_))) {
        for entry in sound(path, sound(path, times)?.iter())? {
            let (time, counts) = sound(path, entry)?;
            growth.note(time.value(), counts.value().1);
        }
    }
    Ok(Found { format, records, revision_ceiling: number("revision")?, freed: number("freed")?, growth })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_store_from_a_later_version_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        Store::open(folder.path(), |_, _| Ok(())).unwrap().set("format", FORMATS[2] + 1).unwrap();
        assert!(matches!(Store::open(folder.path(), |_, _| Ok(())), Err(FileError::TooNew { .. })));
    }

    #[test]
    fn records_without_a_time_are_as_old_as_the_next_and_the_format_only_rises() {
        let folder = tempfile::tempdir().unwrap();
        let (path, record) =
            (Store::path_in(folder.path()), Record { kind: 1, author: "a", bytes: &[7; 50] });
        create(&path).unwrap();
        let as_released = |writing: &redb::WriteTransaction| {
            Ok(writing.open_table(LOG)?.insert(0, (1, "a", record.bytes)).map(drop)?)
        };
        commit(&Database::open(&path).unwrap(), as_released).unwrap();
        let mut store = Store::open(folder.path(), |_, _| Ok(())).unwrap();
        // The clock is set back before the last one.
        [100, 200, 50].into_iter().for_each(|now| store.append(record, now).unwrap());
        assert_eq!([100, 101, 201].map(|time| store.records_before(time).unwrap()), [0, 2, 4]);
        let format = |store: &Store| {
            store.log.read(|reading| Ok(reading.open_table(META)?.get("format")?.unwrap().value())).unwrap()
        };
        assert_eq!(format(&store), 1);
        store.shrink(&[0, 2], |_, _| (4, vec![1])).unwrap();
        assert_eq!(format(&store), 2);
        store.raise_format().and_then(|()| store.shrink(&[], |_, _| (4, vec![1]))).unwrap();
        assert_eq!(format(&store), 3);
        drop(store);
        let mut sizes = Vec::new();
        let store =
            Store::open(folder.path(), |_, record| Ok(()).inspect(|()| sizes.push(record.bytes.len())))
                .unwrap();
        assert_eq!((sizes, store.growth().bytes_in_last_day(300)), (vec![1, 50, 1, 50], 150));
    }
}
