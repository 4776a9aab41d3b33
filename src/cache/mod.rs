//! Large values that leave memory when it is short, and come back when they are asked for.
//!
//! Whoever holds a [`CacheHandle`] value cannot tell where it is, so no result depends on the cache's size.

mod handle;
mod pile;
mod scratch;
mod stow;

pub use handle::{Cache, CacheHandle, Reserved};
pub use pile::Pile;
use scratch::Scratch;
pub use stow::Stow;
pub(crate) use stow::stow_fields;
