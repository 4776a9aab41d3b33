//! The stages of the engine.

crate::settings::section! {
    /// The stages of the engine.
    pub struct MergeSettings {
        /// Verify rejected loops again from the optimised poses.
        recall: bool = true,
    }
}
