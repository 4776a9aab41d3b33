//! What came of the hypotheses that were weighed: the margins of the joins, and the placements that remain in doubt.

use std::collections::BTreeSet;

use super::{Layout, Loop};
use crate::geometry::Pose;
use crate::loops::LoopId;
use crate::merge::ids::{NodeId, NodePair};
use crate::merge::submaps::SubmapStore;
use crate::placement::Evidence;
use crate::submap::RunId;

/// The placements that are remembered for one map.
const MOST_DOUBTS: usize = 64;

/// A loop that held as a hypothesis: it joined two maps, or closed a long cycle within one.
#[derive(Clone, Debug, PartialEq)]
pub struct Join {
    pub id: LoopId,
    pub pair: NodePair,
    /// Nats over the best rival, or over "somewhere not yet mapped".
    pub margin: f64,
    /// The runs of the smaller map; none within one map.
    pub brought: BTreeSet<RunId>,
}

/// A placement of one map in another that fits, but was not singled out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Possibility<const D: usize> {
    pub pair: NodePair,
    /// The second node in the frame of the first.
    pub relative: Pose<D>,
    pub evidence: Evidence,
}

/// A hypothesis, with what all that both sides saw says of it.
pub struct Contender<const D: usize, const N: usize> {
    pub found: Loop<D, N>,
    pub evidence: Evidence,
}

impl<const D: usize, const N: usize> Contender<D, N> {
    pub fn doubt(&self) -> Possibility<D> {
        let Self { ref found, evidence } = *self;
        Possibility { pair: found.pair(), relative: found.relative.pose, evidence }
    }
}

/// The graph hands it out only to be read.
#[derive(Default)]
pub struct Findings<const D: usize> {
    pub joins: Vec<Join>,
    /// Oldest first.
    pub doubts: Vec<Possibility<D>>,
}

impl<const D: usize> Findings<D> {
    /// Doubts within one map are not kept.
    pub(super) fn doubted(&mut self, doubt: Possibility<D>, layout: &Layout<D>) {
        self.doubts.push(doubt);
        self.doubts.retain(|old| !layout.share_a_map(old.pair.0, old.pair.1));
        let of_its_map = |old: &Possibility<D>| layout.share_a_map(old.pair.1, doubt.pair.1);
        if self.doubts.iter().filter(|old| of_its_map(old)).count() > MOST_DOUBTS {
            self.doubts.iter().position(of_its_map).map(|oldest| self.doubts.remove(oldest));
        }
    }

    /// The doubts that join the same two maps as `bridge`, in another way.
    pub fn rivals_of<const N: usize>(
        &self,
        bridge: &Loop<D, N>,
        submaps: &SubmapStore<D>,
        layout: &Layout<D>,
    ) -> impl Iterator<Item = &Possibility<D>> {
        let first_from_second =
            layout.pose(bridge.from) * bridge.relative.pose * layout.pose(bridge.to).inverse();
        let differs = move |a: NodeId, b: NodeId, relative: Pose<D>| {
            layout.share_a_map(a, bridge.from)
                && layout.share_a_map(b, bridge.to)
                && submaps[b].distance(&(layout.pose(a) * relative), &(first_from_second * layout.pose(b)))
                    > 2.0 * submaps[b].capture()
        };
        self.doubts.iter().filter(move |&&Possibility { pair: (a, b), relative, .. }| {
            differs(a, b, relative) || differs(b, a, relative.inverse())
        })
    }

    /// Whether some placement of this node's map is in doubt.
    pub fn has_doubts(&self, node: NodeId, layout: &Layout<D>) -> bool {
        self.doubts
            .iter()
            .any(|doubt| layout.share_a_map(doubt.pair.0, node) != layout.share_a_map(doubt.pair.1, node))
    }
}
