//! Deleting from a site's store.

use super::Site;
use super::ledger::remains_of;
use super::site::unix_seconds;
use super::store::Store;
use crate::submap::SubmapId;
use crate::wire::files::FileError;
use crate::wire::lock;

pub fn records_older_than(site: &Site, seconds: u64) -> Result<usize, FileError> {
    let count = |store: &Store| store.records_before(unix_seconds().saturating_sub(seconds));
    Ok(lock(&site.0.store).as_ref().map_or(Ok(0), count)? as usize)
}

/// Deletes all of these submaps or none. Each comes after its record's number, in order.
pub fn delete(site: &Site, submaps: &[(u64, SubmapId)]) -> Result<(), FileError> {
    let numbers: Vec<_> = submaps.iter().map(|&(number, _)| number).collect();
    let remains =
        |number, bytes: &[u8]| remains_of(submaps[numbers.partition_point(|&other| other < number)].1, bytes);
    let mut store = lock(&site.0.store);
    store
        .as_mut()
        .ok_or_else(|| FileError::unusable(&site.0.folder, "it is closed"))?
        .shrink(&numbers, remains)
}

pub fn compact(site: &Site) -> Result<(), FileError> {
    lock(&site.0.store).as_mut().map_or(Ok(()), Store::compact_if_due)
}
