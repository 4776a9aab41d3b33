//! Loops: places, their descriptors, alignment with no guess, and verification.

mod accumulator;
mod align;
mod any_place;
mod descriptor;
mod index;
mod outcome;
mod place;
mod top_down;
mod up;
mod verify;
mod wall_visibility;

pub use align::{SearchArea, align, alignments};
pub use any_place::AnyPlace;
pub use descriptor::Descriptor;
pub use index::DescriptorIndex;
pub use outcome::{LoopId, LoopOrigin, Outcome, Rejection, Scores};
pub use place::{LEANING, Outline, Place};
pub use top_down::TopDown;
pub use verify::{register, settle, verify};
pub use wall_visibility::{DISTANCES, WallVisibility, wall_visibility};
