//! Scan matching, keyframes and submaps.

crate::settings::section! {
    /// Scan matching, keyframes and submaps.
    pub struct MappingSettings {
        /// Correct the odometry by matching each scan to the recent map.
        scan_matching: bool = true,
    }
}
