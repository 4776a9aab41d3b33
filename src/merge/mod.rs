//! The engine: submaps in, snapshots out.

mod decision;
mod settings;
mod snapshot;

pub use decision::Decision;
pub use settings::MergeSettings;
pub use snapshot::{LoopReport, Map, PlacedRun, PlacedSubmap, Snapshot};
