//! The names of nodes and keyframes. They hold for an engine's whole life, whatever leaves the graph or comes back.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

/// A lower one arrived earlier. The pieces of one grid have consecutive ids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u32);

impl NodeId {
    pub fn plus(self, later: usize) -> Self {
        Self(self.0 + later as u32)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyframeId {
    pub node: NodeId,
    pub index: u32,
}

pub type NodePair = (NodeId, NodeId);

/// The older first.
pub fn ordered(a: NodeId, b: NodeId) -> NodePair {
    (a.min(b), a.max(b))
}

/// It is kept in rising order, so a node's position in it can stand for the node in a solver.
pub type ById<T> = IndexMap<NodeId, T, FxBuildHasher>;
