//! Finding loops: which pairs of nodes to try, and what their surfaces say. Nothing here decides what is used.

mod aliases;
mod known_kinds;
mod nearby;
mod newcomers;
mod overlays;
mod placements;
mod proposals;
mod recall;
mod seeds;
#[cfg(test)]
mod tests;
mod verifier;

use aliases::kinds_of;
pub use known_kinds::KnownKinds;
pub use nearby::{Nearby, nearby};
pub use newcomers::{locate_newcomers, short_maps};
pub use overlays::{GridPair, Overlay};
pub use placements::{encounter, evidence_of, most_telling, placements, search_widely};
pub use proposals::{by_fixes, candidate, hint, similar_places};
pub use recall::{Recalls, recall};
pub use seeds::{Seed, Trial, try_seeds};
pub use verifier::Verifier;
