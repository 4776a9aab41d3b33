//! The output folder, and the summary that a command prints.

mod changes;
mod files;
mod folder;
mod lettering;
mod owned;
mod picture;
mod report;
mod run;
mod summary;
mod swap;
mod times;
mod tracking;

pub use changes::changes_json;
pub use files::{MapFiles, Surfaces, Trajectory, pose_graph};
pub use folder::{write, write_snapshot};
pub use report::{LoopCounts, MapReport, Report, RunReport};
pub use run::snapshot_of_run;
pub use summary::{harmless, join_line, summary};
pub use swap::prepare_folder;
pub use times::{StageTime, StageTimes};
pub use tracking::{TrackingReport, tracking_notes};
