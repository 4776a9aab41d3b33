//! The coordinator's store and services.

crate::settings::section! {
    /// The coordinator's store and services.
    pub struct CoordinatorSettings {
        /// The most robots that a site takes.
        max_robots: usize = 1000,
    }
}
