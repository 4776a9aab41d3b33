//! The heavy stages. They move keyframes relative to the first pose graph, and never decide what is believed.

mod basis;
mod bundle;
mod fold;
mod joining;
mod last_graph;
mod refining;
mod retire;
mod satellites;
#[cfg(test)]
mod tests;
mod windows;
mod witness;

pub use basis::Basis;
pub use fold::{Bridge, Fold, fold, fold_alone};
pub use joining::{Grids, join_submaps};
pub use last_graph::LastGraph;
pub use refining::{refine_tiles, tiles};
pub use retire::{Aged, Successors, age};
pub use windows::{Adjustments, adjust_windows};
