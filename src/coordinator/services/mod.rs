//! What robots, clients and operators ask of a site: the gRPC services, the status and the metrics.

pub mod admin;
pub mod deciding;
pub mod describe;
mod effects;
pub mod fleet;
mod locator;
pub mod lookup;
pub mod maps;
pub mod metrics;
pub mod status;
mod surroundings;
mod tiles;
mod vetting;
