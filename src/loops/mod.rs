//! Loops: places, their descriptors, alignment with no guess, and verification.

mod align;
mod descriptor;
mod index;
mod outcome;
mod place;
mod top_down;
mod up;
mod verify;

pub use align::{SearchArea, align, alignments};
pub use descriptor::Descriptor;
pub use index::DescriptorIndex;
pub use outcome::{LoopId, LoopOrigin, Outcome, Rejection, Scores};
pub use place::{LEANING, Outline, Place};
pub use verify::{Verdict, verify};
