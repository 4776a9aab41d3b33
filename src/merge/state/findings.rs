//! What came of the hypotheses that were weighed: the margins of the joins, and the placements that remain in doubt.

use std::collections::BTreeSet;

use super::{Layout, Loop, Nodes, Renumbering};
use crate::geometry::Pose;
use crate::loops::{LoopId, Moved};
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
    pub moved: Moved,
}

/// A hypothesis, with what all that both sides saw says of it.
pub struct Contender<const D: usize, const N: usize> {
    pub found: Loop<D, N>,
    pub nats: f64,
    pub moved: Moved,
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

    pub fn renumber(&mut self, numbers: &Renumbering) {
        let follow = |pair: &mut (usize, usize)| numbers.pair(*pair).map(|new| *pair = new).is_some();
        self.joins.retain_mut(|join| follow(&mut join.pair));
        self.doubts.retain_mut(|doubt| follow(&mut doubt.pair));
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
    pub fn doubted<const N: usize>(&mut self, contender: &Contender<D, N>, layout: &Layout<D>) {
        let Contender { ref found, nats, moved } = *contender;
        self.doubts.push(Doubt { pair: (found.from, found.to), relative: found.relative.pose, nats, moved });
        self.doubts.retain(|old| !layout.share_a_map(old.pair.0, old.pair.1));
        let of_its_map = |old: &Doubt<D>| layout.share_a_map(old.pair.1, found.to);
        if self.doubts.iter().filter(|old| of_its_map(old)).count() > MOST_DOUBTS {
            self.doubts.iter().position(of_its_map).map(|oldest| self.doubts.remove(oldest));
        }
    }

    /// The doubts that join the same two maps as `bridge`, in another way.
    pub fn rivals_of<const N: usize>(
        &self,
        bridge: &Loop<D, N>,
        nodes: &Nodes<D>,
        layout: &Layout<D>,
    ) -> impl Iterator<Item = &Doubt<D>> {
        let poses = layout.poses();
        let first_from_second = poses[bridge.from] * bridge.relative.pose * poses[bridge.to].inverse();
        let differs = move |a: usize, b: usize, relative: Pose<D>| {
            layout.share_a_map(a, bridge.from)
                && layout.share_a_map(b, bridge.to)
                && nodes[b].distance(&(poses[a] * relative), &(first_from_second * poses[b]))
                    > 2.0 * nodes[b].capture()
        };
        self.doubts.iter().filter(move |&&Doubt { pair: (a, b), relative, .. }| {
            differs(a, b, relative) || differs(b, a, relative.inverse())
        })
    }

    /// Whether some placement of this node's map is in doubt.
    pub fn has_doubts(&self, node: usize, layout: &Layout<D>) -> bool {
        self.doubts
            .iter()
            .any(|doubt| layout.share_a_map(doubt.pair.0, node) != layout.share_a_map(doubt.pair.1, node))
    }
}
