//! Keyframes, submaps and their builder.

mod model;
mod settings;

pub use model::{Candidate, FinishedGrid, Keyframe, POINT_QUANTUM, RunId, ScanPose, Submap, SubmapId};
pub use settings::MappingSettings;
