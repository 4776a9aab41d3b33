//! Loops: place descriptors, alignment and verification.

mod outcome;
mod settings;

pub use outcome::{LoopId, LoopOrigin, Outcome, Rejection, Scores};
pub use settings::LoopSettings;
