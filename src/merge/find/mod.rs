//! Finding loops: which pairs of nodes to try, and what their surfaces say. Nothing here decides what is believed.

mod aliases;
mod nearby;
mod newcomers;
mod placements;
mod plans;
mod proposals;
mod recall;
mod seeds;
#[cfg(test)]
mod tests;
mod verifier;

pub use aliases::rarity;
pub use nearby::{Nearby, nearby};
pub use newcomers::{locate_newcomers, short_maps};
pub use placements::{Breadth, encounter, placements, search_widely, tally_for, weight_of};
pub use plans::{Overlay, Pair};
pub use proposals::{by_fixes, candidate, hint, look_alikes};
pub use recall::{Recalls, recall};
pub use seeds::{Trial, try_seeds};
pub use verifier::Verifier;
