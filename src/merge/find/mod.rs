//! Finding loops: which pairs of nodes to try, and what their surfaces say. Nothing here decides what is believed.

mod nearby;
mod proposals;
mod recall;
mod seeds;
#[cfg(test)]
mod tests;
mod verifier;

pub use nearby::{Nearby, nearby};
pub use proposals::{candidate, hint, look_alikes};
pub use recall::{Recalls, recall};
pub use seeds::{Trial, try_seeds};
pub use verifier::Verifier;
