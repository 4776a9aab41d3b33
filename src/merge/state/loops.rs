//! A loop between two nodes.

use super::{NodeKey, Nodes, Renumbering};
use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::loops::{LoopId, LoopOrigin, Outcome, Rejection, Scores};
use crate::solver::Edge;
use crate::submap::RunId;

#[derive(Clone, Debug)]
pub struct Loop<const D: usize, const N: usize> {
    pub id: LoopId,
    /// The older node.
    pub from: usize,
    pub to: usize,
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
    /// One that stands for other loops. `a_from_b` is the second node in the frame of the first.
    pub fn tie(nodes: &Nodes<D>, (a, b): (usize, usize), a_from_b: Estimate<D, N>, scores: Scores) -> Self {
        Self {
            id: loop_id(nodes[a].key(), nodes[b].key()),
            from: a.min(b),
            to: a.max(b),
            runs: nodes.runs_of(a, b),
            relative: if a < b { a_from_b } else { a_from_b.inverse() },
            origin: LoopOrigin::Nearness,
            outcome: Outcome::Accepted,
            scores,
            tried_at: None,
        }
    }

    pub fn edge(&self) -> Edge<D, N> {
        self.relative.edge(self.from, self.to)
    }

    /// `None` if one of its nodes leaves.
    pub fn renumbered(&self, numbers: &Renumbering) -> Option<Self> {
        let (from, to) = numbers.pair((self.from, self.to))?;
        Some(Self { from, to, ..*self })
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
