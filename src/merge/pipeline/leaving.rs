//! Takes nodes out of the graph, one by one.

use super::quick::Quick;
use crate::geometry::Pose;
use crate::merge::state::{Loop, Past, Replaced, Tether};

/// The nodes that are leaving the graph.
pub(super) struct Leaving<'a, const D: usize> {
    /// By node.
    pub has_left: Vec<bool>,
    /// `map_from_keyframe` of all keyframes.
    pub poses: Vec<Pose<D>>,
    pub past: &'a mut Past,
}

impl<const D: usize> Leaving<'_, D> {
    /// Hangs a node on its hub, and puts the ties in its place.
    pub fn take<const N: usize>(
        &mut self,
        quick: &mut Quick<D, N>,
        (node, hub): (usize, usize),
        ties: Vec<Loop<D, N>>,
    ) {
        let [own, anchor] =
            [node, hub].map(|node| (&quick.nodes[node], &self.poses[quick.nodes[node].keyframe_numbers()]));
        self.past.add(Replaced {
            tether: Tether::new::<D, N>(own, anchor),
            stored: quick.points.stored(node).clone(),
        });
        ties.into_iter().for_each(|tie| quick.evidence.remember(tie));
        self.has_left[node] = true;
    }
}
