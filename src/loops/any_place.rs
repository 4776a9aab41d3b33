//! A place of either dimension.

use super::Place;
use crate::cache::Kept;

/// A submap's place, for an engine in the process that made the submap.
pub enum AnyPlace {
    Two(Kept<Place<2>>),
    Three(Kept<Place<3>>),
}
