//! How recordings are read.

crate::settings::section! {
    /// How recordings are read.
    pub struct InputSettings {
        /// Turn 3D scans into 2D ones, so that a 3D robot can join a 2D site.
        flatten: bool = false,
    }
}
