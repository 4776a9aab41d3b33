//! Deciding what to believe: which loops are used, which maps join, and where that puts each node.

mod cycles;
pub mod first_graph;
mod overlays;
pub mod overrule;
pub mod revise;
mod rivals;
mod strays;
mod support;
#[cfg(test)]
mod tests;
mod weigh;
mod withdraw;

pub use cycles::admit;
pub use overlays::{Overlaid, weigh_overlays};
pub use support::Surroundings;
pub use weigh::{Weighed, second_chances, weigh};
pub use withdraw::{Withdrawal, contradicted};
