//! The engine: submaps in, snapshots out. It knows no network, disk or clock, and the same inputs in the
//! same order give the same result.

mod bundle;
mod checkpoint;
mod decision;
mod engine;
mod first_graph;
mod intake;
mod joining;
mod last_graph;
mod ledger;
mod lend;
mod nearby;
mod overrule;
mod publish;
mod retire;
mod seeds;
mod settings;
mod site;
mod snapshot;
mod support;
mod windows;

pub use checkpoint::Checkpoint;
pub use decision::Decision;
pub use engine::{Engine, EngineError, Pass, Scope, Stage};
pub use settings::{JoiningField, MergeSettings};
pub use snapshot::{LoopReport, Map, PlacedRun, PlacedSubmap, Snapshot};
