//! Saved grids as wholes: where one lies on another, how it must bend to fit, and what its walls then meet.

mod bend;
mod compare;
mod faces;
mod model;
mod pieces;
mod search;
mod vote;
mod warp;

pub use compare::GridPlacement;
pub use faces::Face;
pub use model::GridMap;
pub use pieces::Pieces;
pub use search::{placement_near, placements};
pub use warp::Warp;
