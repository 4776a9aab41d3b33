//! What the mapper tells the localiser.

use crate::geometry::{Dimension, Pose, Stamp};

/// What scan matching says of the latest scan.
#[derive(Clone, Copy)]
pub struct Step {
    pub stamp: Stamp,
    pub dimension: Dimension,
    pub tracked: Pose<3>,
    /// By the robot's own odometry.
    pub odom: Pose<3>,
    /// The first submap that known steps tie it to. `None` while tracking seems lost.
    pub stretch: Option<u32>,
}
