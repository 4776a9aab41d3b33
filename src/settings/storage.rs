//! What is kept in memory, and what on disk.

use super::schema::section;

section! {
    /// What is kept in memory, and what on disk.
    pub struct StorageSettings {
        /// Megabytes of points, surfaces and trajectory rows that are kept in memory. The rest waits on disk. 0: 600 in a coordinator, 100 in `merge`.
        cache_mb: usize = 0 => 0..=10_000_000,
        /// The coordinator deletes replaced submaps, with their trajectory rows, this many days after they came. 0: never.
        retention_days: f64 = 0.0 => 0.0..=100_000.0,
    }
}

impl StorageSettings {
    /// A coordinator is asked for any place at any time.
    pub fn serving_cache_mb(&self) -> usize {
        if self.cache_mb == 0 { 600 } else { self.cache_mb }
    }

    /// A command goes through a site in order, and needs only the surroundings of one place at a time.
    pub fn passing_cache_mb(&self) -> usize {
        if self.cache_mb == 0 { 100 } else { self.cache_mb }
    }
}
