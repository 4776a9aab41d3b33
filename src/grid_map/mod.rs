//! Saved grids as wholes: where one lies on another, how it must bend to fit, and how sure that is.

mod bend;
mod faces;
mod model;
mod pieces;
mod search;
mod vote;
mod warp;
mod weigh;

pub use faces::Face;
pub use model::GridMap;
pub use pieces::Pieces;
pub use search::{nats_by_luck, nats_of_decoy, placement_near, placements};
pub use warp::Warp;
pub use weigh::GridPlacement;
