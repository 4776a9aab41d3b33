//! The agent's spool, uplink and local service.

crate::settings::section! {
    /// The agent's spool, uplink and local service.
    pub struct AgentSettings {
        /// Megabytes that the spool may hold.
        spool_megabytes: u64 = 4096,
    }
}
