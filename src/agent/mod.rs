//! The robot's side: sources, spool, uplink and local service.

pub mod mapping;
mod settings;

pub use settings::AgentSettings;
