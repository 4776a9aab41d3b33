//! Finds the submaps that show nothing new. Their points are let go of, so that endless laps do not fill the memory.
//! Their poses, loops and trajectory rows stay, and the coordinator's store still has them whole.

use rayon::prelude::*;

use super::Basis;

/// A submap retires once `COVERED` of its walls are each held by this many older ones.
const WITNESSES: usize = 10;
const COVERED: f64 = 0.97;

/// The nodes from `first` on that can retire.
pub fn repeats<const D: usize, const N: usize>(basis: &Basis<D, N>, first: usize) -> Vec<usize> {
    let Basis { nodes, points, rulings, layout, .. } = basis;
    let tree = layout.tree();
    let repeats = |&index: &usize| {
        let node = &nodes[index];
        let usable = |&other: &usize| {
            other < index
                && !points.is_blank(other)
                && layout.share_a_map(index, other)
                && !rulings.removes(nodes[other].run())
        };
        let mut near = tree.within(&layout.poses()[index].translation, 1.5 * node.lever());
        near.retain(usable);
        if node.is_rigid() || points.is_blank(index) || near.len() < WITNESSES {
            return false;
        }
        let (place, mut counts) = (points.place(index), Vec::new());
        for other in near {
            let older = points.place(other);
            for (wall, met) in
                place.walls_met(&older, layout.relative(other, index), node.scale().voxel, 2).enumerate()
            {
                counts.resize(counts.len().max(wall + 1), 0);
                counts[wall] += usize::from(met);
            }
        }
        counts.iter().filter(|&&count| count >= WITNESSES).count() as f64 >= COVERED * counts.len() as f64
    };
    (first..nodes.len()).into_par_iter().filter(repeats).collect()
}
