//! Finding loops: which pairs of nodes to try, and what their surfaces say. Nothing here decides what is used.

mod aliases;
mod nearby;
mod newcomers;
mod overlays;
mod placements;
mod proposals;
mod rarities;
mod recall;
mod seeds;
#[cfg(test)]
mod tests;
mod verifier;

use aliases::rarity;
pub use nearby::{Nearby, nearby};
pub use newcomers::{locate_newcomers, short_maps};
pub use overlays::{GridPair, Overlay};
pub use placements::{Breadth, encounter, placements, search_widely, tally_for, weight_of};
pub use proposals::{by_fixes, candidate, hint, similar_places};
pub use rarities::Rarities;
pub use recall::{Recalls, recall};
pub use seeds::{Seed, Trial, try_seeds};
pub use verifier::Verifier;
