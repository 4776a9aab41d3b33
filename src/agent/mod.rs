//! The robot's side: sources, spool, uplink and local service.

mod calibration;
mod error;
mod localiser;
mod manifest;
mod mapper;
pub mod mapping;
mod receipt;
mod relocaliser;
mod robot;
mod ros2;
mod run;
mod service;
mod spool;
mod spool_index;
mod uplink;

pub use error::AgentError;
pub use mapper::Source;
pub use robot::Robot;
pub use ros2::bridge_ros2;
pub use run::{Agent, Summary};
pub use service::serve;
pub use spool::Backlog;
