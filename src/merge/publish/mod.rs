//! Publishing: the engine's state in the terms of its callers.

mod apart;
mod archive;
mod datum;
mod frames;
mod georeference;
mod hint;
mod identity;
mod localisation_map;
mod loops;
mod pin;
mod poses;
mod publisher;
mod rivals;
mod runs;
mod snapshot;
#[cfg(test)]
mod tests;
mod unknowns;

pub use archive::Archive;
pub use identity::Identities;
pub use localisation_map::SiteLocalisationMap;
pub use pin::{GivenPoint, PinError};
use poses::PublishedPoses;
pub use publisher::Publisher;
pub use snapshot::{Georeference, JoinMargin, LoopReport, Map, PlacedRun, PlacedSubmap, Rival, Snapshot};
