//! The engine: submaps in, snapshots out. It knows no network, disk or clock, and the same inputs in the
//! same order give the same result.
//!
//! `state` holds the types that pass between the stages. The stages are `intake`, `find`, `believe`, `sharpen`
//! and `publish`, and only `pipeline` knows them all.

mod believe;
mod checkpoint;
mod earth;
mod engine;
mod find;
#[cfg(test)]
mod fixtures;
mod intake;
mod pipeline;
mod publish;
mod sharpen;
mod stage;
mod state;

pub use checkpoint::Checkpoint;
pub use engine::{Engine, EngineError, Pass};
pub use pipeline::Method;
pub use publish::{
    Archive, Georeference, GivenPoint, JoinMargin, LoopReport, Map, PinError, PlacedRun, PlacedSubmap, Rival,
    RunCounts, SiteChart, Snapshot, Standing,
};
pub use stage::{Scope, Stage};
pub use state::{
    AtRisk, Ban, ControlPoint, Datum, DatumInForce, Decision, Framing, Pin, PinFrame, PinInForce,
};
