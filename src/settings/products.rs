//! The maps that are served and written.

use super::Method;
use super::schema::section;

section! {
    /// The maps that are served and written.
    pub struct ProductSettings {
        /// Metres per cell of the 2D map.
        resolution: f64 = 0.05 => 0.005..=10.0,
        /// Metres per voxel of the 3D maps. 0 derives it from the sensors' range.
        voxel: f64 = 0.0 => 0.0..=10.0,
        /// How readily beams that pass through a thing remove it. More leaves fewer traces of what has moved,
        /// and less of glass, fences and foliage.
        clearing: f64 = 0.5 => 0.0..=1.0,
        /// In 3D, obstacles lower than this many metres above the ground stay out of the 2D map.
        slice_bottom: f64 = 0.25 => 0.0..=100.0,
        /// In 3D, obstacles higher than this many metres above the ground stay out of the 2D map.
        slice_top: f64 = 1.8 => 0.0..=100.0,
        /// Also write the field of a joint optimiser, as field.ply: "occupancy", "sdf" or "none".
        field: Method = Method::None,
    }
}
