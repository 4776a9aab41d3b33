//! Publishing: the engine's state in the terms of its callers.

mod apart;
mod archive;
mod hint;
mod loops;
mod maps;
mod snapshot;
mod standing;
#[cfg(test)]
mod tests;

pub use apart::{cuts, why_apart};
pub use archive::{Archive, RunCounts};
pub use loops::LoopReports;
pub use maps::{Placements, maps};
pub use snapshot::{LoopReport, Map, PlacedRun, PlacedSubmap, Snapshot};
pub use standing::{Fit, JoinMargin, Rival, Standing, fits};
