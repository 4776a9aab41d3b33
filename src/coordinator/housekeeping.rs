//! The size of a site's store, and deleting from it.

use super::Site;
use super::ledger::remains_of;
use super::site::unix_seconds;
use super::store::Store;
use crate::submap::SubmapId;
use crate::wire::files::FileError;
use crate::wire::lock;

impl Site {
    pub fn store_bytes(&self) -> u64 {
        Store::path_in(&self.0.folder).metadata().map_or(0, |file| file.len())
    }

    pub fn stored_bytes_last_day(&self) -> u64 {
        lock(&self.0.growth).bytes_in_last_day(unix_seconds())
    }

    pub(super) fn records_older_than(&self, seconds: u64) -> Result<usize, FileError> {
        let count = |store: &Store| store.records_before(unix_seconds().saturating_sub(seconds));
        Ok(lock(&self.0.store).as_ref().map_or(Ok(0), count)? as usize)
    }

    /// Deletes all of these submaps or none. Each comes after its record's number, in order.
    pub(super) fn delete(&self, submaps: &[(u64, SubmapId)]) -> Result<(), FileError> {
        let numbers: Vec<_> = submaps.iter().map(|&(number, _)| number).collect();
        let remains = |number, bytes: &[u8]| {
            remains_of(submaps[numbers.partition_point(|&other| other < number)].1, bytes)
        };
        let mut store = lock(&self.0.store);
        store
            .as_mut()
            .ok_or_else(|| FileError::unusable(&self.0.folder, "it is closed"))?
            .shrink(&numbers, remains)
    }

    pub(super) fn compact_store(&self) -> Result<(), FileError> {
        lock(&self.0.store).as_mut().map_or(Ok(()), Store::compact_if_due)
    }
}
