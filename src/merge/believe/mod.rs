//! Deciding what to believe: which loops are used, which maps join, and where that puts each node.

mod cycles;
pub mod first_graph;
pub mod overrule;
mod support;
#[cfg(test)]
mod tests;
mod weigh;
mod withdraw;

pub use cycles::admit;
pub use weigh::{Weighed, weigh};
pub use withdraw::{Withdrawal, contradicted};
