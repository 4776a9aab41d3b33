//! What is kept in memory, and what on disk.

use super::schema::section;

section! {
    /// What is kept in memory, and what on disk.
    pub struct StorageSettings {
        /// Megabytes of points, surfaces and trajectory rows that are kept in memory. The rest waits on disk.
        cache_mb: usize = 200 => 1..=10_000_000,
        /// The coordinator deletes replaced submaps, with their trajectory rows, this many days after they came. 0: never.
        retention_days: f64 = 0.0 => 0.0..=100_000.0,
    }
}
