//! Keyframes, submaps and their builder.

mod builder;
mod model;
mod virtual_scans;

pub use builder::{Build, Builder, Draft, ScanCounts};
pub use model::{Candidate, FinishedGrid, Keyframe, POINT_QUANTUM, RunId, ScanPose, Submap, SubmapId};
pub use virtual_scans::virtual_scans;
