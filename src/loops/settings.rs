//! Finding and verifying loops.

crate::settings::section! {
    /// Finding and verifying loops.
    pub struct LoopSettings {
        /// Loops that must agree before two maps join.
        loops_to_join: usize = 3 => 1..=100,
    }
}
