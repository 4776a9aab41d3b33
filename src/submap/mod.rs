//! Keyframes, submaps and their builder.

mod builder;
mod change_evidence;
mod cloud;
mod counts;
mod crossings;
mod enclosure;
mod fixes;
mod model;
mod openings;
mod stored;
mod suspense;
mod view;
mod virtual_scans;
mod work;

pub use builder::{Build, Builder, Draft};
pub use change_evidence::{ChangeEvidence, Gone};
pub use cloud::WholeCloud;
pub use counts::TrackingCounts;
pub use fixes::TiedFix;
pub use model::{
    Candidate, FinishedGrid, Keyframe, Opening, POINT_QUANTUM, RunId, ScanPose, Submap, SubmapId,
    intensity_code, intensity_of,
};

pub use stored::Stored;
pub use virtual_scans::{BLIND_GAP, WALL_DEPTH, virtual_scans};
