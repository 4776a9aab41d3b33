//! Scan matching, keyframes and submaps.

use super::schema::section;

section! {
    /// Scan matching, keyframes and submaps.
    pub struct MappingSettings {
        /// Points nearer than this many metres are dropped.
        min_range: f64 = 0.1 => 0.0..=100.0,
        /// Points farther than this many metres are dropped.
        max_range: f64 = 150.0 => 1.0..=250.0,
        /// Metres that count as free along a 2D beam with no return, up to the first wall that other beams hit. 0: none.
        no_return_range: f64 = 5.0 => 0.0..=100.0,
        /// Correct the odometry by matching each scan to the recent map.
        scan_matching: bool = true,
        /// Learn and remove the errors of the wheels and the mounts, and a 3D sensor's elevation offset and skew.
        calibrate: bool = true,
        /// Send the intensities of 3D scans along, for the cloud.
        intensity: bool = true,
        /// Metres between keyframes; 0 derives it from the sensor's range.
        keyframe_distance: f64 = 0.0 => 0.0..=20.0,
        /// Keyframes in a submap; 0 means 20 in 2D and 12 in 3D.
        submap_keyframes: usize = 0 => 0..=100,
    }
}
