//! Joint optimisation of poses and a grid.

crate::settings::section! {
    /// Joint optimisation of poses and a grid.
    pub struct RefineSettings {
        /// Weight of the odometry term.
        odometry_weight: f64 = 1.0 => 0.0..=1e9,
    }
}
