//! The engine: submaps in, snapshots out. It knows no network, disk or clock, and the same inputs in the
//! same order give the same result.
//!
//! `submaps` and `pose_graph` hold the state. The loop `closer`, `refinement` and the `life_cycle` work on it, `publish`
//! reads it, and only `pipeline` knows them all.

mod checkpoint;
mod closer;
mod earth;
mod engine;
#[cfg(test)]
mod fixtures;
mod ids;
mod input;
mod life_cycle;
mod pipeline;
mod pose_graph;
mod publish;
mod refinement;
mod search;
mod stage;
mod submaps;
mod validation;

pub use checkpoint::Checkpoint;
pub use engine::{Engine, EngineError};
pub use input::{Ban, Datum, DatumInForce, Decision, Framing, Pin, PinFrame, PinInForce};
pub use life_cycle::AtRisk;
pub use pipeline::StageSettings;
pub use publish::{
    Archive, Georeference, GivenPoint, JoinMargin, LoopReport, Map, PinError, PlacedRun, PlacedSubmap, Rival,
    SiteLocalisationMap, Snapshot,
};
pub use stage::{Scope, Stage};
