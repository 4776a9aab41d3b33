//! The heavy stages. They move keyframes relative to the first pose graph, and never decide which loops are used.

mod basis;
mod bundle;
mod joining;
mod last_graph;
mod satellites;
#[cfg(test)]
mod tests;
mod tiles;
mod windows;

pub use basis::Basis;
pub use joining::{Bodies, Grids, join_submaps};
pub use last_graph::LastGraph;
pub use tiles::{refine_tiles, tile_method, tiles};
pub use windows::{Adjustments, adjust_windows};
