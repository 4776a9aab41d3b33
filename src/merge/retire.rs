//! Lets go of the points of submaps that show nothing new, so that endless laps do not fill the memory.
//! Their poses, loops and trajectory rows stay, and the coordinator's store still has them whole.

use std::sync::Arc;

use rayon::prelude::*;

use super::site::{Node, Site};
use crate::geometry::KdTree;
use crate::submap::{Keyframe, Submap};

/// A submap retires once this many older ones each hold `SAME` of its walls.
const WITNESSES: usize = 8;
const SAME: f64 = 0.9;

/// The submap without its points.
pub(super) fn stripped(submap: &Submap) -> Arc<Submap> {
    let keyframes =
        submap.keyframes.iter().map(|keyframe| Keyframe { points: Vec::new(), ..*keyframe }).collect();
    Arc::new(Submap { keyframes, ..submap.clone() })
}

impl<const D: usize, const N: usize> Node<D, N> {
    pub fn is_retired(&self) -> bool {
        !self.is_rigid() && self.submap.keyframes.iter().all(|keyframe| keyframe.points.is_empty())
    }
}

impl<const D: usize, const N: usize> Site<D, N> {
    /// Judges each node once, after the heavy stages have placed it.
    pub fn retire_repeats(&mut self) {
        let tree = KdTree::new(&self.nodes.iter().map(|node| node.pose.translation).collect::<Vec<_>>());
        let repeats = |&index: &usize| {
            let node = &self.nodes[index];
            let witnesses = |&other: &usize| {
                let older = &self.nodes[other];
                let usable =
                    other < index && self.share_a_map(index, other) && !self.rulings.removes(older.run());
                usable
                    && node.place.overlap_with(
                        &older.place,
                        &self.relative(other, index),
                        node.place.scale.voxel,
                    ) >= SAME
            };
            !node.is_rigid()
                && tree
                    .within(&node.pose.translation, node.lever())
                    .into_iter()
                    .filter(witnesses)
                    .nth(WITNESSES - 1)
                    .is_some()
        };
        let retiring: Vec<_> = (self.judged..self.nodes.len()).into_par_iter().filter(repeats).collect();
        for index in retiring {
            let node = &mut self.nodes[index];
            (node.submap, node.grid) = (stripped(&node.submap), None);
            node.place.forget();
        }
        self.judged = self.nodes.len();
    }
}
