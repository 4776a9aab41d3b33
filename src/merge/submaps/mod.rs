//! The store of submaps: what was received, prepared for matching, and how far each has come in its life.

mod fixes;
mod life;
mod node;
mod part;
mod runs;
mod store;
mod trimmed;

pub use fixes::TIMING;
pub use life::Life;
pub use node::{Node, NodeKey};
pub use part::{Part, Places, prepare};
pub use runs::{RunRecord, RunTable, Tail};
pub use store::SubmapStore;
pub use trimmed::{Anchor, Trimmed, TrimmedSubmaps};
