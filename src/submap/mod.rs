//! Keyframes, submaps and their builder.

mod builder;
mod counts;
mod model;
mod openings;
mod receipts;
mod suspense;
mod virtual_scans;

pub use builder::{Build, Builder, Closed, Draft};
pub use counts::{ScanCounts, TrackingCounts};
pub use model::{Candidate, FinishedGrid, Keyframe, POINT_QUANTUM, RunId, ScanPose, Submap, SubmapId};
pub use openings::Opening;
pub use receipts::Receipts;
pub use virtual_scans::virtual_scans;
