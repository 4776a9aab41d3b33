//! Finding and verifying loops.

use super::schema::section;

section! {
    /// Finding and verifying loops.
    pub struct LoopSettings {
        /// Similar places that are tried for each submap, from other maps and again from its own.
        look_alikes: usize = 3 => 0..=50,
        /// Correspondences that must survive RANSAC.
        min_inliers: u32 = 60 => 3..=1000,
        /// The share of a submap's walls that must coincide with the other's.
        min_overlap: f64 = 0.2 => 0.0..=1.0,
        /// The largest root mean square distance between matched walls, in multiples of their noise.
        max_fitness: f64 = 3.5 => 0.0..=100.0,
        /// Of the walls that the other submap could see, the largest share that it may have seen through, unless they are contents.
        max_conflict: f64 = 0.15 => 0.0..=1.0,
        /// The evidence, in nats, by which a placement must beat every other one, and "somewhere not yet mapped".
        margin: f64 = 5.0 => 0.0..=1000.0,
        /// All of the site is mapped, so no robot can be in an unmapped twin of a place. The walls alone then place it.
        site_is_complete: bool = false,
        /// Loops that must agree before two maps join, or a long cycle closes.
        loops_to_join: usize = 3 => 1..=12,
        /// A rejected loop is verified again when the paths of its submaps come within this many metres.
        recall_distance: f64 = 2.0 => 0.0..=100.0,
    }
}
