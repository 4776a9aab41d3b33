//! GICP, RANSAC and scan-to-map odometry.

mod calibration;
mod gicp;
mod information;
mod local_map;
mod motion;
mod odometry;
mod ransac;
mod surface;

pub use gicp::{Gicp, Registration};
pub use information::PlaneInformation;
pub use odometry::{Odometry, Tracked};
pub use ransac::rigid_consensus;
pub use surface::{Surface, Surfel};
