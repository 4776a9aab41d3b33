//! Finds what a request names, or says that it is not there.

use std::sync::Arc;

use tonic::Status;

use crate::loops::LoopId;
use crate::merge::{LoopReport, Map, Snapshot};
use crate::products::Atlas;
use crate::submap::RunId;

/// The map with this id, or else the one that holds this run; for 0, the site's.
pub fn find_map(snapshot: &Snapshot, run: u64) -> Result<&Map, Status> {
    match run {
        0 => snapshot.maps.first().ok_or_else(|| Status::not_found("there is no map yet")),
        _ => {
            let named = snapshot.maps.iter().find(|map| map.id.0 == run);
            named.or_else(|| Some(snapshot.run(RunId(run))?.0)).ok_or_else(|| no_run(run))
        }
    }
}

pub fn no_run(run: u64) -> Status {
    Status::not_found(format!("no map holds run {}", RunId(run)))
}

pub fn find_loop(snapshot: &Snapshot, id: LoopId) -> Result<&LoopReport, Status> {
    snapshot
        .loops
        .iter()
        .map(|report| &**report)
        .find(|report| report.id == id)
        .ok_or_else(|| Status::not_found(format!("there is no loop {id}")))
}

/// With no level, the whole atlas.
pub fn on_level(atlas: Arc<Atlas>, level: Option<u32>) -> Result<Arc<Atlas>, Status> {
    let Some(level) = level else { return Ok(atlas) };
    atlas.on_level(level as usize).ok_or_else(|| Status::not_found(format!("the map has no level {level}")))
}
