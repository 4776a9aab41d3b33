//! Loops between nodes.

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::loops::{LoopId, LoopOrigin, Outcome, Rejection, Scores};
use crate::merge::ids::{NodeId, NodePair, ordered};
use crate::merge::submaps::{NodeKey, SubmapStore};
use crate::solver::Edge;
use crate::submap::RunId;

#[derive(Clone, Debug)]
pub struct Loop<const D: usize, const N: usize> {
    pub id: LoopId,
    /// The older node.
    pub from: NodeId,
    pub to: NodeId,
    /// The runs of the two nodes, the lower id first.
    pub runs: (RunId, RunId),
    pub relative: Estimate<D, N>,
    pub origin: LoopOrigin,
    /// As the checks found it. An operator's ruling overrides this without changing it.
    pub outcome: Outcome,
    pub scores: Scores,
    /// The first graph's `from_from_to` when the loop was last verified from it.
    pub tried_at: Option<Pose<D>>,
}

impl<const D: usize, const N: usize> Loop<D, N> {
    /// One that is accepted without a check. `a_from_b` is the second node in the frame of the first.
    pub fn new(submaps: &SubmapStore<D>, (a, b): NodePair, a_from_b: Estimate<D, N>, scores: Scores) -> Self {
        Self {
            id: loop_id(submaps[a].key, submaps[b].key),
            from: a.min(b),
            to: a.max(b),
            runs: submaps.runs_of(a, b),
            relative: if a < b { a_from_b } else { a_from_b.inverse() },
            origin: LoopOrigin::Nearness,
            outcome: Outcome::Accepted,
            scores,
            tried_at: None,
        }
    }

    pub fn edge(&self) -> Edge<D, N, NodeId> {
        self.relative.edge(self.from, self.to)
    }

    pub fn pair(&self) -> NodePair {
        (self.from, self.to)
    }

    /// Its other end, and that node in the frame of this one.
    pub fn seen_from(&self, end: NodeId) -> (NodeId, Estimate<D, N>) {
        if end == self.from { (self.to, self.relative) } else { (self.from, self.relative.inverse()) }
    }

    pub fn touches(&self, node: NodeId) -> bool {
        self.from == node || self.to == node
    }

    /// Rejects a loop that is in use, unless `holds`.
    pub fn require(&mut self, holds: bool, reason: Rejection) {
        if self.outcome.in_use() && !holds {
            self.outcome = Outcome::Rejected(reason);
        }
    }
}

/// FNV-1a over the two keys, lower first. Decisions store these ids, so the recipe must never change.
pub fn loop_id(a: NodeKey, b: NodeKey) -> LoopId {
    let words =
        [a.min(b), a.max(b)].map(|key| [key.submap.run.0, key.submap.sequence.into(), key.part.into()]);
    let bytes = words.into_iter().flatten().flat_map(u64::to_le_bytes);
    LoopId(
        bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
        }),
    )
}

/// At most one loop for a pair of nodes, in the order of trying.
#[derive(Default)]
pub(super) struct LoopTable<const D: usize, const N: usize> {
    loops: IndexMap<NodePair, Loop<D, N>, FxBuildHasher>,
    /// Pairs that an agent has proposed.
    claimed: FxHashSet<NodePair>,
}

impl<const D: usize, const N: usize> LoopTable<D, N> {
    pub fn iter(&self) -> impl Iterator<Item = &Loop<D, N>> + Clone {
        self.loops.values()
    }

    pub fn between(&self, a: NodeId, b: NodeId) -> Option<&Loop<D, N>> {
        self.loops.get(&ordered(a, b))
    }

    pub fn claim(&mut self, (a, b): NodePair) {
        self.claimed.insert(ordered(a, b));
        self.between(a, b).cloned().into_iter().for_each(|old| self.insert(old));
    }

    /// It takes the place of an earlier one between the same nodes.
    pub fn insert(&mut self, mut new: Loop<D, N>) {
        if new.origin != LoopOrigin::Operator && self.claimed.contains(&new.pair()) {
            new.origin = LoopOrigin::Agent;
        }
        self.loops.insert(new.pair(), new);
    }

    /// The loop did not hold with its second node at `tried_at` in the frame of its first.
    pub fn reject(&mut self, pair: NodePair, reason: Rejection, tried_at: Pose<D>) {
        if let Some(found) = self.loops.get_mut(&pair) {
            (found.outcome, found.tried_at) = (Outcome::Rejected(reason), Some(tried_at));
        }
    }

    pub fn forget(&mut self, pairs: &FxHashSet<NodePair>) {
        self.loops.retain(|pair, _| !pairs.contains(pair));
    }

    pub fn retain(&mut self, stays: impl Fn(NodePair) -> bool) {
        self.loops.retain(|&pair, _| stays(pair));
        self.claimed.retain(|&pair| stays(pair));
    }
}
