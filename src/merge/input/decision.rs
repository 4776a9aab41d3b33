//! What an operator can overrule.

use serde::{Deserialize, Serialize};

use crate::geometry::Pose;
use crate::loops::LoopId;
use crate::submap::{RunId, SubmapId};

/// An operator's word. Where two decisions concern one loop, the later holds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    /// Never use this loop.
    Reject(LoopId),
    /// Use this loop, whatever the checks say. Its ends and transform are repeated from its report, so that
    /// the decision holds even where the loop is not proposed again.
    Accept { id: LoopId, from: SubmapId, to: SubmapId, relative: Pose<3> },
    /// Tie two submaps: `relative` is the pose of `to` in the frame of `from`. Registration refines it if it can.
    Add { from: SubmapId, to: SubmapId, relative: Pose<3> },
    /// Submap `to` lies roughly at `relative` in the frame of `from`. Loops are searched for around there;
    /// they are verified, and need no margin, but the evidence must not oppose them. A run that is merged elsewhere is moved.
    Hint { from: SubmapId, to: SubmapId, relative: Pose<3> },
    /// Use no loop between these two runs, until a later decision ties them.
    Separate(RunId, RunId),
    /// Leave this run out of all maps.
    RemoveRun(RunId),
}

impl Decision {
    /// The two submaps that it ties together, and the second in the frame of the first.
    pub(crate) fn tie(&self) -> Option<(SubmapId, SubmapId, Pose<3>)> {
        match *self {
            Self::Accept { from, to, relative, .. }
            | Self::Add { from, to, relative }
            | Self::Hint { from, to, relative } => Some((from, to, relative)),
            _ => None,
        }
    }
}
