//! The robot's side: sources, spool, uplink and local service.

mod manifest;
pub mod mapping;
mod pipeline;
mod robot;
mod ros2;
mod run;
mod service;
mod settings;
mod spool;
mod uplink;

pub use pipeline::Source;
pub use robot::{Located, Robot};
pub use ros2::bridge_ros2;
pub use run::{Agent, AgentError, Summary};
pub use service::serve;
pub use settings::AgentSettings;
pub use spool::Backlog;
