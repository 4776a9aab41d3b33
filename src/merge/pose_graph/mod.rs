//! The pose graph: where each node and keyframe lies, and the steps, loops and rulings that put it there. It keeps its own
//! invariants and searches for nothing. Others read it, and change it through [`Edit`]s.

mod edit;
mod findings;
mod graph;
mod keyframe_poses;
mod layout;
mod loops;
mod odometry;
mod rulings;
mod solve;
mod steps;
#[cfg(test)]
mod tests;

pub use edit::{Edit, Edits, MapChanges};
pub use findings::{Contender, Findings, Join, Possibility};
pub use graph::{CYCLE_GATE, PoseGraph};
pub use keyframe_poses::KeyframePoses;
pub use layout::{Layout, NodeTree, Shift};
pub use loops::{Loop, loop_id};
pub use rulings::Rulings;
pub use solve::{DOUBT, is_unmet};
pub use steps::Steps;
