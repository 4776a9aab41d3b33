//! The coordinator's store and services.

use super::schema::section;

section! {
    /// The coordinator's store and services.
    pub struct CoordinatorSettings {
        /// The most robots that a site takes.
        max_robots: usize = 1000 => 1..=100_000,
        /// The most streams of the Maps service that may be open at once.
        max_streams: usize = 1024 => 1..=100_000,
        /// The most tiles that the region of one query may hold.
        max_query_tiles: usize = 200_000 => 1..=100_000_000,
        /// Seconds of silence after which a robot counts as disconnected.
        link_timeout_seconds: f64 = 20.0 => 2.0..=3600.0,
        /// The heavy stages run when no input has come for this many seconds.
        optimise_after_seconds: f64 = 1.0 => 0.0..=3600.0,
        /// Under steady input they still run after this many seconds, on the submaps near new loops.
        optimise_within_seconds: f64 = 20.0 => 0.0..=86_400.0,
    }
}
