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
//! # let fleet = fleetmap::sim::Fleet::new(Dimension::Two, 2, 1);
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
//! The items on this page are the stable interface. The crate's hidden modules serve the program and its
//! tests, and may change in any release.

#[doc(inline)]
pub use agent::mapping::{Finished, Finisher, Tracker};
#[doc(inline)]
pub use geometry::{Dimension, Fix, Geodetic, Point, Pose, Scan, Stamp};
#[doc(inline)]
pub use loops::{LoopId, LoopOrigin, Outcome, Rejection, Scores};
#[doc(inline)]
pub use merge::{
    Checkpoint, Decision, Engine, EngineError, LoopReport, Map, PlacedRun, PlacedSubmap, Snapshot, Stage,
};
#[doc(inline)]
pub use settings::Settings;
#[doc(inline)]
pub use submap::{
    Candidate, Draft, FinishedGrid, Keyframe, Opening, RunId, ScanPose, Submap, SubmapId, TiedFix,
    TrackingCounts,
};

#[doc(hidden)]
pub mod agent;
#[doc(hidden)]
pub mod cache;
#[doc(hidden)]
pub mod coordinator;
#[doc(hidden)]
pub mod files;
#[doc(hidden)]
pub mod formats;
#[doc(hidden)]
pub mod geometry;
#[doc(hidden)]
pub mod graph;
#[doc(hidden)]
pub mod grid;
#[doc(hidden)]
pub mod grid_map;
#[doc(hidden)]
pub mod locate;
#[doc(hidden)]
pub mod loops;
#[doc(hidden)]
pub mod merge;
#[doc(hidden)]
pub mod output;
#[doc(hidden)]
pub mod products;
#[doc(hidden)]
pub mod refine;
#[doc(hidden)]
pub mod registration;
#[doc(hidden)]
pub mod ros2;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod sim;
#[doc(hidden)]
pub mod solver;
#[doc(hidden)]
pub mod submap;
#[doc(hidden)]
pub mod wire;
#[doc(hidden)]
pub mod words;
