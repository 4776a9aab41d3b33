//! The agent's spool, uplink and local service.

use super::schema::section;

section! {
    /// The agent's spool, uplink and local service.
    pub struct AgentSettings {
        /// Megabytes that the spool may hold. When it is full of unacknowledged submaps, mapping pauses.
        spool_megabytes: f64 = 4096.0 => 0.001..=1e9,
        /// Megabytes of acknowledged submaps to keep, for a coordinator that loses its data.
        keep_megabytes: f64 = 512.0 => 0.0..=1e9,
        /// Seconds of silence from the coordinator after which the agent connects anew.
        link_timeout_seconds: f64 = 15.0 => 2.0..=3600.0,
        /// When no live scan has come for this many seconds, the open submap is closed and sent. 0: never.
        flush_after_seconds: f64 = 10.0 => 0.0..=86_400.0,
        /// Seconds that a stopping agent goes on sending. What is left stays in the spool.
        drain_seconds: f64 = 5.0 => 0.0..=3600.0,
    }
}
