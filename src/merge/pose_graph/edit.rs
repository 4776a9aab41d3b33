//! The ways in which the pose graph changes.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Doubt, Findings, Loop, Rulings, Shift};
use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::loops::Rejection;
use crate::merge::ids::{NodeId, NodePair};

/// From the last keyframe of the first node onto the first keyframe of the second.
pub type Bridge<const D: usize, const N: usize> = (NodePair, Estimate<D, N>);

/// Those of one step. A step that came to nothing has none.
pub type Edits<const D: usize, const N: usize> = Vec<Edit<D, N>>;

pub enum Edit<const D: usize, const N: usize> {
    /// Keeps loops, the best first, each in use only if it closes its cycle with those before.
    Admit(Vec<Loop<D, N>>),
    /// Keeps a loop with the verdict that it has.
    Record(Box<Loop<D, N>>),
    /// Takes a hypothesis into use that holds by `margin` nats, and the loops that agree with it.
    Join {
        hypothesis: Box<Loop<D, N>>,
        agreeing: Vec<Loop<D, N>>,
        margin: f64,
    },
    Doubt(Doubt<D>),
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
    Rule(Box<Rulings<D, N>>),
    /// Adds what stands in for a node. Paths do not know of it until [`Self::Remove`].
    Marginalise(Vec<Loop<D, N>>, Option<Box<Bridge<D, N>>>),
    /// Drops nodes that have been marginalised, with their loops.
    Remove(FxHashSet<NodeId>),
    /// Gives a node its pose in the map, and its keyframes theirs relative to that.
    Place(NodeId, Pose<D>, Vec<Pose<D>>),
    /// Replaces the step onto a node, if it has one.
    Bridge(Box<Bridge<D, N>>),
    /// Keeps loops that the poses meet already.
    Tie(Vec<Loop<D, N>>),
    /// Takes over what an earlier engine had found and obeyed. No node moves for it.
    Resume(Findings<D>, Box<Rulings<D, N>>),
    /// Solves the whole graph.
    Solve,
}

/// What has to follow an edit. Each includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Upkeep {
    Nothing,
    Reconnect,
    Solve,
}

impl<const D: usize, const N: usize> Edit<D, N> {
    pub(super) fn upkeep(&self) -> Upkeep {
        match self {
            Self::Withdraw(..) | Self::Retract(_) | Self::Forget(_) | Self::Rule(_) | Self::Solve => {
                Upkeep::Solve
            }
            Self::Cut(_) | Self::Remove(_) | Self::Bridge(_) | Self::Tie(_) | Self::Resume(..) => {
                Upkeep::Reconnect
            }
            _ => Upkeep::Nothing,
        }
    }
}

/// What edits have done to the maps.
pub enum Change<const D: usize> {
    Shift(Shift<D>),
    /// These nodes have split off from their maps, each with its new root.
    Split(FxHashMap<NodeId, NodeId>),
}
