//! All that operators have ruled on the merge.

use serde::{Deserialize, Serialize};

use super::Decision;
use crate::geometry::Pose;
use crate::loops::LoopId;
use crate::submap::SubmapId;

/// A way of joining two maps that an operator has rejected, by rejecting all the loops that did so. It is kept, since a
/// new merge finds other loops.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ban {
    /// It holds while all of these are rejected.
    pub loops: Vec<LoopId>,
    pub from: SubmapId,
    pub to: SubmapId,
    /// Submap `to` in the frame of `from`.
    pub relative: Pose<3>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Orders {
    /// Oldest first.
    pub decisions: Vec<Decision>,
    #[serde(default)]
    pub bans: Vec<Ban>,
}

impl Orders {
    /// Whether `other` has each of these.
    pub fn are_among(&self, other: &Self) -> bool {
        self.decisions.iter().all(|decision| other.decisions.contains(decision))
            && self.bans.iter().all(|ban| other.bans.contains(ban))
    }
}

impl PartialEq for Orders {
    /// The order of bans means nothing.
    fn eq(&self, other: &Self) -> bool {
        self.decisions == other.decisions && self.bans.len() == other.bans.len() && self.are_among(other)
    }
}
