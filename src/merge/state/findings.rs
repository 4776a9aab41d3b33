//! What came of the hypotheses that were weighed: the margins of the joins, and the placements that remain in doubt.

use std::collections::BTreeSet;

use super::{Layout, Loop};
use crate::geometry::Pose;
use crate::loops::LoopId;
use crate::submap::RunId;

/// The placements that are remembered for one map.
const MOST_DOUBTS: usize = 64;

/// A loop that held as a hypothesis: it joined two maps, or closed a long cycle within one.
#[derive(Clone, Debug, PartialEq)]
pub struct Join {
    pub id: LoopId,
    pub pair: (usize, usize),
    /// Nats over the best rival, or over "somewhere not yet mapped".
    pub margin: f64,
    /// The runs of the smaller map; none within one map.
    pub brought: BTreeSet<RunId>,
}

/// A placement of one map in another that fits, but was not singled out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Doubt<const D: usize> {
    pub pair: (usize, usize),
    /// The second node in the frame of the first.
    pub relative: Pose<D>,
    pub nats: f64,
}

#[derive(Clone, Default)]
pub struct Findings<const D: usize> {
    joins: Vec<Join>,
    /// Oldest first.
    doubts: Vec<Doubt<D>>,
}

impl<const D: usize> Findings<D> {
    pub fn new(joins: Vec<Join>, doubts: Vec<Doubt<D>>) -> Self {
        Self { joins, doubts }
    }

    pub fn joins(&self) -> &[Join] {
        &self.joins
    }

    pub fn doubts(&self) -> &[Doubt<D>] {
        &self.doubts
    }

    pub fn joined<const N: usize>(&mut self, found: &Loop<D, N>, margin: f64, brought: BTreeSet<RunId>) {
        self.joins.retain(|old| old.id != found.id);
        self.joins.push(Join { id: found.id, pair: (found.from, found.to), margin, brought });
    }

    pub fn undo(&mut self, id: LoopId) {
        self.joins.retain(|old| old.id != id);
    }

    /// Doubts within one map are not kept.
    pub fn doubted<const N: usize>(&mut self, found: &Loop<D, N>, nats: f64, layout: &Layout<D>) {
        self.doubts.push(Doubt { pair: (found.from, found.to), relative: found.relative.pose, nats });
        self.doubts.retain(|old| !layout.share_a_map(old.pair.0, old.pair.1));
        let of_its_map = |old: &Doubt<D>| layout.share_a_map(old.pair.1, found.to);
        if self.doubts.iter().filter(|old| of_its_map(old)).count() > MOST_DOUBTS {
            self.doubts.iter().position(of_its_map).map(|oldest| self.doubts.remove(oldest));
        }
    }

    /// Whether some placement of this node's map is in doubt.
    pub fn has_doubts(&self, node: usize, layout: &Layout<D>) -> bool {
        self.doubts
            .iter()
            .any(|doubt| layout.share_a_map(doubt.pair.0, node) != layout.share_a_map(doubt.pair.1, node))
    }
}
