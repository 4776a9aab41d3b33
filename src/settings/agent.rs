//! The agent's spool, uplink and local service.

use super::Numbers;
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
        /// Use the site's map, and add nothing to it.
        localise_only: bool = false,
        /// Where the sensor is in the site's map when the robot stands at its dock: X,Y,YAW or X,Y,Z,ROLL,PITCH,YAW, in metres and degrees. The scans must confirm it. Empty: there is no dock.
        dock: Numbers<6> = Numbers::default(),
        /// Metres around the robot within which it keeps the map and tracks against it, also without radio. 0: it keeps none.
        surroundings_metres: f64 = 60.0 => 0.0..=10_000.0,
        /// The least time in seconds between two live poses that are sent to the coordinator.
        pose_period_seconds: f64 = 0.25 => 0.05..=3600.0,
    }
}
