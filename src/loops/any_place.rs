//! A place of either dimension.

use super::Place;
use crate::cache::CacheHandle;

/// A submap's place, for an engine in the process that made the submap.
pub enum AnyPlace {
    Two(CacheHandle<Place<2>>),
    Three(CacheHandle<Place<3>>),
}
