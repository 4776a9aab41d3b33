//! The ways in which the pose graph changes.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Findings, Loop, Possibility, Rulings, Shift};
use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::loops::Rejection;
use crate::merge::ids::{NodeId, NodePair};

/// Those of one step. A step that came to nothing has none.
pub type Edits<const D: usize, const N: usize> = Vec<Edit<D, N>>;

pub enum Edit<const D: usize, const N: usize> {
    /// Keeps loops, the best first, each in use only if it closes its cycle with those before.
    Admit(Vec<Loop<D, N>>),
    /// Keeps a loop with the verdict that it has.
    Record(Loop<D, N>),
    /// Takes a hypothesis into use that holds by `margin` nats, and the loops that agree with it.
    Join {
        hypothesis: Loop<D, N>,
        agreeing: Vec<Loop<D, N>>,
        margin: f64,
    },
    Doubt(Possibility<D>),
    /// Credits a pair's loop to an agent, whichever search gets to it first. So a detector can find its own.
    Claim(NodePair),
    /// Asks for the loops in use to be checked, even if none is new.
    Review,
    /// Rejects a loop that was in use.
    Withdraw(NodePair, Rejection),
    /// The same for a join that new evidence disproves.
    Retract(NodePair),
    /// Drops loops, so that their pairs can be tried again.
    Forget(FxHashSet<NodePair>),
    /// Gives up the step onto a node.
    Cut(NodeId),
    /// Puts other rulings into force, and joins the maps that they tie.
    Rule(Rulings<D, N>),
    /// Drops nodes that have been marginalised, with their loops.
    Remove(FxHashSet<NodeId>),
    /// Gives a node its pose in the map, and its keyframes theirs relative to that.
    Place(NodeId, Pose<D>, Vec<Pose<D>>),
    /// Replaces the step onto the second node, if it has one. It leads from the last keyframe of the first onto its first.
    Bridge(NodePair, Estimate<D, N>),
    /// Keeps loops that the poses meet already. Like a bridge, they are in no path until an edit regroups the maps.
    Tie(Vec<Loop<D, N>>),
    /// Takes over what an earlier engine had found and obeyed. No node moves for it.
    Resume(Findings<D>, Rulings<D, N>),
    /// Solves the whole graph.
    Solve,
}

impl<const D: usize, const N: usize> Edit<D, N> {
    /// Whether the paths and the maps must be worked out afresh after it.
    pub(super) fn regroups(&self) -> bool {
        self.needs_solving()
            || matches!(self, Self::Cut(_) | Self::Remove(_) | Self::Place(..) | Self::Resume(..))
    }

    pub(super) fn needs_solving(&self) -> bool {
        matches!(self, Self::Withdraw(..) | Self::Retract(_) | Self::Forget(_) | Self::Rule(_) | Self::Solve)
    }
}

/// What edits have done to the maps.
#[derive(Default)]
pub struct MapChanges<const D: usize> {
    pub shifts: Vec<Shift<D>>,
    /// The nodes that have split off from their maps, each with its new root.
    pub split: FxHashMap<NodeId, NodeId>,
}
