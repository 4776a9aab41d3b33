//! Large values that leave memory when it is short, and come back when they are asked for.
//!
//! Whoever holds a [`CacheHandle`] cannot tell where its value is, so no result depends on the cache's size.

mod handle;
mod pile;
mod scratch;
mod serialise;

pub use handle::{Cache, CacheHandle, Reserved};
pub use pile::Pile;
use scratch::Scratch;
pub use serialise::Serialise;
pub(crate) use serialise::serialise_fields;
