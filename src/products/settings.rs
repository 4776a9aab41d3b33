//! The maps that are served and written.

crate::settings::section! {
    /// The maps that are served and written.
    pub struct ProductSettings {
        /// Metres per cell of the 2D map.
        resolution: f64 = 0.05 => 0.005..=10.0,
    }
}
