//! Publishing: the engine's state in the terms of its callers.

mod apart;
mod archive;
mod chart;
mod datum;
mod frames;
mod georeference;
mod hint;
mod identity;
mod loops;
mod maps;
mod pin;
mod snapshot;
mod standing;
#[cfg(test)]
mod tests;

pub use apart::{cuts, why_apart};
pub use archive::{Archive, RunCounts};
pub use chart::SiteChart;
pub use frames::Frames;
pub use georeference::{Georeference, Georeferences};
pub use identity::{Identities, SubmapIndex};
pub use loops::LoopReports;
pub use maps::{Placements, maps};
pub use pin::{GivenPoint, PinError};
pub use snapshot::{LoopReport, Map, PlacedRun, PlacedSubmap, Snapshot};
pub use standing::{Fit, JoinMargin, Rival, Standing, fits};
