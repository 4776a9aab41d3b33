//! GICP, RANSAC and scan-to-map odometry.

mod audit;
mod calibration;
mod clock;
mod closeness;
mod gicp;
mod information;
mod local_map;
mod mirror;
mod motion;
mod odometry;
mod ransac;
mod surface;
mod trust;
mod visibility;

pub use gicp::{Gicp, Registration};
pub use mirror::{MIRRORED, MirrorCheck};
pub use odometry::{Clash, Odometry, OdometryFault, Tracked};
pub use ransac::rigid_consensus;
pub use surface::{Surface, Surfel};
pub use visibility::Visibility;
