//! The site's inputs on disk: one numbered log in redb. A record keeps its number for good.

use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use redb::{ReadableDatabase, ReadableTable, TableDefinition, TableError};

use super::growth::Growth;
use super::log::{LOG, Log, commit, open_checked};
use super::record::{DECISION, DELETED, Record, remains_of};
use crate::files::{self, FileError};
use crate::submap::SubmapId;
use crate::wire::Invalid;

const FILE: &str = "site.redb";
/// A store has the lowest format that what it holds allows: the second once retention has deleted from it, and the third
/// once it holds a datum or a decision that was stored with one.
const FORMATS: [u64; 3] = [1, 2, 3];
/// `format`; `revision`: a number above every revision that was handed out; `freed`: bytes deleted since the last compaction.
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
/// A Unix second to the number of records, and of their bytes, that had been stored by its end. It may be missing.
const TIMES: TableDefinition<u64, (u64, u64)> = TableDefinition::new("times");

pub struct Database {
    log: Arc<Log>,
    records: u64,
    revision_ceiling: u64,
    growth: Growth,
    _held: files::Hold,
}

impl Drop for Database {
    fn drop(&mut self) {
        self.log.close();
    }
}

impl Database {
    /// Opens or makes it, and hands each record to `replay`. Nothing is written until all is read.
    pub fn open(
        folder: &Path,
        replay: impl FnMut(&Arc<Log>, Record<'_>) -> Result<(), Invalid>,
    ) -> Result<Self, FileError> {
        let (_held, path) = (files::hold_folder(folder)?, folder.join(FILE));
        if !path.try_exists().map_err(FileError::io(&path))? {
            create(&path).map_err(|error| FileError::unusable(&path, error))?;
        }
        let mut database = Self {
            log: Log::new(&path).into(),
            records: 0,
            revision_ceiling: 0,
            growth: Growth::default(),
            _held,
        };
        catch_unwind(AssertUnwindSafe(|| database.read_all(replay)))
            .unwrap_or_else(|_| Err("reading it crashed".into()))
            .map_err(|error| {
                error.downcast().map_or_else(|error| FileError::damaged(&path, error), |known| *known)
            })?;
        // A coordinator whose disk is full still serves what it has.
        if let Err(error) = database.log.write(|writing| Ok(writing.open_table(TIMES).map(drop)?)) {
            tracing::error!("{error}");
        }
        Ok(database)
    }

    /// Any error but a [`FileError`] means damage.
    fn read_all(
        &mut self,
        mut replay: impl FnMut(&Arc<Log>, Record<'_>) -> Result<(), Invalid>,
    ) -> Result<(), Box<dyn Error>> {
        let checked = open_checked(self.log.path())?;
        let reading = checked.begin_read()?;
        let meta = reading.open_table(META)?;
        match number(&meta, "format")? {
            0 => return Err("it has no format number".into()),
            found if found > FORMATS[2] => {
                return Err(
                    FileError::TooNew { path: self.log.path().to_owned(), found, known: FORMATS[2] }.into()
                );
            }
            _ => self.revision_ceiling = number(&meta, "revision")?,
        }
        for entry in reading.open_table(LOG)?.iter()? {
            let ((key, value), place) = (entry?, format!("record {}", self.records));
            if key.value() != self.records {
                return Err(format!("{place}: missing").into());
            }
            let (kind, author, bytes) = value.value();
            replay(&self.log, Record { kind, author, bytes }).map_err(|fault| fault.at(place))?;
            self.records += 1;
        }
        let times = reading.open_table(TIMES);
        if !matches!(times, Err(TableError::TableDoesNotExist(_))) {
            for entry in times?.iter()? {
                let (time, counts) = entry?;
                self.growth.note(time.value(), counts.value().1);
            }
        }
        Ok(())
    }

    pub fn log(&self) -> &Arc<Log> {
        &self.log
    }

    pub fn growth(&self) -> &Growth {
        &self.growth
    }

    /// The record is on disk when this returns `Ok`. `now` is in Unix seconds.
    pub fn append(&mut self, record: Record<'_>, now: u64) -> Result<(), FileError> {
        // If a write failed late and is on disk after all, the next one takes its place.
        let (number, (then, bytes)) = (self.records, self.growth.latest());
        let (time, bytes) = (now.max(then), bytes + record.bytes.len() as u64);
        self.log.write(|writing| {
            writing.open_table(LOG)?.insert(number, (record.kind, record.author, record.bytes))?;
            writing.open_table(TIMES)?.insert(time, (number + 1, bytes))?;
            if record.kind == DECISION {
                writing.open_table(META)?.insert("format", FORMATS[2])?;
            }
            Ok(())
        })?;
        self.records += 1;
        self.growth.note(time, bytes);
        Ok(())
    }

    /// How many records are known to have been stored before this Unix second.
    pub fn records_before(&self, time: u64) -> Result<usize, FileError> {
        self.log.read(|reading| {
            let times = reading.open_table(TIMES)?;
            let last = times.range(..time)?.next_back().transpose()?;
            Ok(last.map_or(0, |(_, counts)| counts.value().0 as usize))
        })
    }

    /// Puts each submap's remains in the place of its record, for all of them or for none.
    pub fn delete(&mut self, submaps: &[(u64, SubmapId)]) -> Result<(), FileError> {
        self.log.write(|writing| {
            let (mut log, mut meta) = (writing.open_table(LOG)?, writing.open_table(META)?);
            let (mut freed, format) = (number(&meta, "freed")?, number(&meta, "format")?);
            for &(number, id) in submaps {
                let Some(found) = log.get(number)? else { continue };
                let (_, author, bytes) = found.value();
                let (author, remains) = (author.to_owned(), remains_of(id, bytes));
                freed += bytes.len() as u64;
                drop(found);
                log.insert(number, (DELETED, &author[..], &remains[..]))?;
            }
            meta.insert("format", format.max(FORMATS[1]))?;
            meta.insert("freed", freed)?;
            Ok(())
        })
    }

    /// New records fill the gaps that deleted ones left. Once those are an eighth of the file, it is made smaller.
    pub fn compact_if_due(&mut self) -> Result<(), FileError> {
        if 8 * self.get("freed")? > self.log.file_bytes() {
            self.log.presence.check()?;
            self.log.compact()?;
            self.set("freed", 0)?;
        }
        Ok(())
    }

    pub fn revision_ceiling(&self) -> u64 {
        self.revision_ceiling
    }

    pub fn set_revision_ceiling(&mut self, ceiling: u64) -> Result<(), FileError> {
        self.set("revision", ceiling).map(|()| self.revision_ceiling = ceiling)
    }

    fn get(&self, key: &str) -> Result<u64, FileError> {
        self.log.read(|reading| number(&reading.open_table(META)?, key))
    }

    fn set(&self, key: &str, number: u64) -> Result<(), FileError> {
        self.log.write(|writing| Ok(writing.open_table(META)?.insert(key, number).map(drop)?))
    }
}

fn number(meta: &impl ReadableTable<&'static str, u64>, key: &str) -> Result<u64, redb::Error> {
    Ok(meta.get(key)?.map_or(0, |value| value.value()))
}

/// Under another name first, so that a store which exists is never half made.
fn create(path: &Path) -> Result<(), Box<dyn Error>> {
    let unfinished = path.with_file_name(format!("{}store", files::UNFINISHED));
    commit(&redb::Database::create(&unfinished)?, |writing| {
        writing.open_table(LOG)?;
        writing.open_table(META)?.insert("format", FORMATS[0])?;
        Ok(())
    })?;
    std::fs::rename(&unfinished, path)?;
    Ok(files::sync_folder_of(path)?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::submap::RunId;

    #[test]
    fn a_store_from_a_later_version_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        Database::open(folder.path(), |_, _| Ok(())).unwrap().set("format", FORMATS[2] + 1).unwrap();
        assert!(matches!(Database::open(folder.path(), |_, _| Ok(())), Err(FileError::TooNew { .. })));
    }

    #[test]
    fn records_without_a_time_are_as_old_as_the_next_and_the_format_only_rises() {
        let folder = tempfile::tempdir().unwrap();
        let (path, record) = (folder.path().join(FILE), Record { kind: 1, author: "a", bytes: &[7; 50] });
        create(&path).unwrap();
        let as_released = |writing: &redb::WriteTransaction| {
            Ok(writing.open_table(LOG)?.insert(0, (1, "a", record.bytes)).map(drop)?)
        };
        commit(&redb::Database::open(&path).unwrap(), as_released).unwrap();
        let mut store = Database::open(folder.path(), |_, _| Ok(())).unwrap();
        // The clock is set back before the last one.
        [100, 200, 50].into_iter().for_each(|now| store.append(record, now).unwrap());
        assert_eq!([100, 101, 201].map(|time| store.records_before(time).unwrap()), [0, 2, 4]);
        assert_eq!(store.get("format").unwrap(), 1);
        store.delete(&[0, 2].map(|number| (number, SubmapId { run: RunId(1), sequence: 0 }))).unwrap();
        assert_eq!(store.get("format").unwrap(), 2);
        store.append(Record { kind: DECISION, ..record }, 200).and_then(|()| store.delete(&[])).unwrap();
        assert_eq!(store.get("format").unwrap(), 3);
        drop(store);
        let mut sizes = Vec::new();
        let note = |_: &_, record: Record| Ok(()).inspect(|()| sizes.push(record.bytes.len()));
        assert_eq!(Database::open(folder.path(), note).unwrap().growth().bytes_in_last_day(300), 200);
        assert_eq!(sizes, [24, 50, 24, 50, 50]);
    }
}
