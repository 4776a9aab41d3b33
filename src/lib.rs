//! Merges the maps of many robots into one, in 2D and 3D.

// The modules serve the `fleetmap` binary and its tests. Only the items named at this root are the API.
#[doc(hidden)]
pub mod agent;
#[doc(hidden)]
pub mod coordinator;
#[doc(hidden)]
pub mod formats;
#[doc(hidden)]
pub mod geometry;
#[doc(hidden)]
pub mod graph;
#[doc(hidden)]
pub mod grid;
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
