//! Publishing: the engine's state in the terms of its callers.

mod apart;
mod loops;
mod maps;
mod snapshot;
#[cfg(test)]
mod tests;

pub use loops::LoopReports;
pub use maps::{Placements, maps};
pub use snapshot::{LoopReport, Map, PlacedRun, PlacedSubmap, Snapshot};
