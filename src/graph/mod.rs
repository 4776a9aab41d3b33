//! Pose graphs: initialisation, solving, uncertainty along paths and false-loop rejection.

mod components;
mod file;
mod initialise;
mod network;
mod select;
mod solve;
#[cfg(test)]
mod tests;
mod widening;

pub use components::Components;
pub use file::{KeyedGraph, Solved};
pub use initialise::initialise;
pub use network::{Estimate, Network};
pub use solve::{PoseGraph, Unknowns};
pub use widening::Widening;
