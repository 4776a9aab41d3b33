//! GICP, RANSAC and scan-to-map odometry.

mod audit;
mod calibration;
mod clock;
mod closeness;
mod coasting;
mod gicp;
mod information;
mod local_map;
mod motion;
mod odometry;
mod posts;
mod ransac;
mod surface;
mod trust;
mod visibility;

pub use gicp::{Gicp, Registration};
pub use local_map::Viewpoint;
pub use odometry::{Clash, Guess, Innovation, Odometry, OdometryFault, Predictor, Tracked};
pub use ransac::rigid_consensus;
pub use surface::{Surface, Surfel};
pub use visibility::Visibility;
