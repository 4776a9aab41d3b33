//! Pose graphs: initialisation, solving, uncertainty along paths and false-loop rejection.

mod components;
mod estimate;
mod file;
mod initialise;
mod network;
mod select;
mod solve;
#[cfg(test)]
mod tests;
mod widening;

pub use components::Components;
pub use estimate::Estimate;
pub use file::KeyedGraph;
pub use initialise::initialise;
pub use network::Network;
pub use solve::{GraphProblem, Unknowns};
pub use widening::Widening;
