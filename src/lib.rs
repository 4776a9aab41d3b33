//! Merges the maps of many robots into one, in 2D and 3D, with no initial poses and no common clock.
//!
//! Most users run the `fleetmap` program. As a library, the crate offers the two halves of that program
//! without their network: a [`Tracker`] and a [`Finisher`] turn one robot's [`Scan`]s into submaps, and an
//! [`Engine`] merges the submaps of all robots into a [`Snapshot`].
//!
//! ```
//! use std::sync::Arc;
//!
//! use fleetmap::{Dimension, Engine, Finisher, RunId, Scan, Settings, Tracker};
//!
//! # let fleet = fleetmap::internal::sim::Fleet::new(Dimension::Two, 2, 1);
//! # let scans_of = |robot| fleet.scans(robot);
//! let recordings: [(&str, Vec<Scan>); 2] = [("north", scans_of(0)), ("south", scans_of(1))];
//!
//! let settings = Settings::default();
//! let mut engine = Engine::new(&settings);
//! for (run, (robot, scans)) in (1..).zip(recordings) {
//!     let mut tracker = Tracker::new(Dimension::Two, &settings);
//!     let mut finisher = Finisher::new(robot, RunId(run), Dimension::Two, &settings);
//!     let mut drafts: Vec<_> = scans.into_iter().filter_map(|scan| tracker.push(scan)).collect();
//!     drafts.extend(tracker.finish());
//!     for draft in drafts {
//!         engine.add_submap(Arc::new(finisher.finish(draft).submap))?;
//!     }
//! }
//! engine.optimise(&mut |_stage| {});
//!
//! let snapshot = engine.snapshot();
//! assert_eq!(snapshot.maps.len(), 1);
//! for run in &snapshot.maps[0].runs {
//!     println!("{} has its odometry origin at {:?}", run.robot, run.map_from_odom.translation);
//! }
//! # Ok::<(), fleetmap::EngineError>(())
//! ```
//!
//! Units are metres and radians, with x forward and z up. A transform named `a_from_b` takes points in frame
//! `b` to frame `a`. At a 2D site all poses and points have z = 0.
//!
//! The items on this page are the library's interface. `docs/changelog.md` says what an upgrade needs.

pub use agent::mapping::{Finished, Finisher, Tracker};
pub use geometry::{Dimension, Fix, Geodetic, ImuSample, Point, Pose, Scan, Stamp};
pub use loops::{LoopId, LoopOrigin, Outcome, Rejection, Scores};
pub use merge::{
    Ban, Checkpoint, Decision, Engine, EngineError, Georeference, JoinMargin, LoopReport, Map, PinFrame,
    PlacedRun, PlacedSubmap, Rival, Snapshot, Stage,
};
pub use rig::CheckUp;
pub use settings::Settings;
pub use submap::{
    Candidate, Draft, FinishedGrid, Keyframe, Opening, RunId, ScanPose, Submap, SubmapId, TiedFix,
    TrackingCounts,
};

mod agent;
mod cache;
mod coordinator;
mod files;
mod formats;
mod geometry;
mod graph;
mod grid;
mod grid_map;
#[doc(hidden)]
pub mod internal;
mod locate;
mod loops;
mod merge;
mod output;
mod placement;
mod products;
mod refine;
mod registration;
mod rig;
mod ros2;
mod settings;
mod sim;
mod solver;
mod submap;
mod wire;
mod words;
