//! The robot's side: sources, spool, uplink and local service.

mod settings;

pub use settings::AgentSettings;
