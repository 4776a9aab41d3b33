//! What can become of a loop.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Names a loop by the two places that it ties, so it is the same whenever the loop is found again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LoopId(pub u64);

impl fmt::Display for LoopId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// What proposed a loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LoopOrigin {
    /// The two places look alike.
    Descriptor,
    /// The two places lie near each other in a map.
    Nearness,
    /// An agent, or a detector behind it.
    Agent,
    /// An operator's loop or hint.
    Operator,
}

/// Whether a loop is in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// In use.
    Accepted,
    /// Rejected at first, then verified again from the optimised poses, and in use.
    Recalled,
    /// Not in use.
    Rejected(Rejection),
}

impl Outcome {
    /// Whether the loop shapes the map.
    pub fn in_use(self) -> bool {
        !matches!(self, Self::Rejected(_))
    }
}

/// Why a loop is not in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rejection {
    /// Registration did not settle.
    NotConverged,
    /// Too little of the two submaps coincides.
    FewInliers,
    /// What coincides does so loosely.
    PoorFitness,
    /// Walls of one submap stand in the other's free space.
    FreeSpaceConflict,
    /// It contradicts the odometry and the other loops.
    Inconsistent,
    /// Too few neighbouring loops agree with it to join maps or close a long cycle, or as many agree with
    /// another alignment.
    Unsupported,
    /// An operator rejected it.
    Operator,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotConverged => "registration did not converge",
            Self::FewInliers => "too little overlap",
            Self::PoorFitness => "the surfaces fit poorly",
            Self::FreeSpaceConflict => "walls stand in the other's free space",
            Self::Inconsistent => "it contradicts the odometry and other loops",
            Self::Unsupported => "too few other loops single it out",
            Self::Operator => "an operator rejected it",
        })
    }
}

/// How well two submaps agree under a loop's transform.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Scores {
    /// Likeness of their descriptors, up to 1.
    pub similarity: f64,
    /// Correspondences that RANSAC kept.
    pub inliers: u32,
    /// The share of the walls that coincide.
    pub overlap: f64,
    /// Root mean square distance between the matched walls, in metres.
    pub fitness: f64,
    /// Of the wall points that the other submap could see, the share that it saw through.
    pub conflict: f64,
}
