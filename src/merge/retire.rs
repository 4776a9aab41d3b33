//! Lets go of the points of submaps that show nothing new, so that endless laps do not fill the memory.
//! Their poses, loops and trajectory rows stay, and the coordinator's store still has them whole.

use std::sync::Arc;

use rayon::prelude::*;

use super::site::{Node, Site};
use crate::geometry::KdTree;
use crate::submap::{Keyframe, Submap};

/// A submap retires once `COVERED` of its walls are each held by this many older ones.
const WITNESSES: usize = 10;
const COVERED: f64 = 0.97;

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
            let usable = |&other: &usize| {
                let older = &self.nodes[other];
                other < index
                    && !older.place.is_blank()
                    && self.share_a_map(index, other)
                    && !self.rulings.removes(older.run())
            };
            let mut near = tree.within(&node.pose.translation, 1.5 * node.lever());
            near.retain(usable);
            if node.is_rigid() || node.place.is_blank() || near.len() < WITNESSES {
                return false;
            }
            let mut counts = Vec::new();
            for other in near {
                let met = node.place.walls_met(
                    &self.nodes[other].place,
                    self.relative(other, index),
                    node.place.scale.voxel,
                    2,
                );
                for (wall, met) in met.enumerate() {
                    counts.resize(counts.len().max(wall + 1), 0);
                    counts[wall] += usize::from(met);
                }
            }
            counts.iter().filter(|&&count| count >= WITNESSES).count() as f64 >= COVERED * counts.len() as f64
        };
        let retiring: Vec<_> = (self.judged..self.nodes.len()).into_par_iter().filter(repeats).collect();
        for index in retiring {
            let node = &mut self.nodes[index];
            (node.submap, node.grid) = (stripped(&node.submap), None);
            node.place = Arc::new(node.place.emptied());
        }
        self.judged = self.nodes.len();
    }
}
