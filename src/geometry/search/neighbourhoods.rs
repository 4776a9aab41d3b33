//! The neighbours of a tree's own points. The points of one leaf have much the same ones, so they search together.

use std::array::from_fn;

use wide::u32x8;

use super::boxes::gap;
use super::leaf::{FAR, Leaf, Slots, slots_of, under};
use super::{FARTHEST, KdTree};
use crate::geometry::Vector;
use crate::geometry::lanes::{LANES, Lanes};

/// A candidate's number rides in the lowest bits of its squared distances, which are then good to one part in 8,000.
const CANDIDATES: usize = 1 << 10;

/// The `K` nearest candidates of each point of one leaf.
struct Rankings<const D: usize, const K: usize> {
    points: [Slots; D],
    ranked: [Slots; K],
    /// The index of each candidate.
    candidates: Vec<u32>,
}

impl<const D: usize, const K: usize> Rankings<D, K> {
    /// The squared distance beyond which nothing is a neighbour of any.
    #[inline(always)]
    fn bound(&self) -> f32 {
        self.ranked[K - 1][0].fast_max(self.ranked[K - 1][1]).fast_reduce_max()
    }

    #[inline(always)]
    fn offer(&mut self, leaf: &Leaf<D>, slot: usize) {
        let number = u32x8::splat((self.candidates.len() % CANDIDATES) as u32);
        self.candidates.push(leaf.indices[slot]);
        for half in 0..2 {
            let offsets: [_; D] = from_fn(|axis| self.points[axis][half] - leaf.coordinates[axis][slot]);
            let square = crate::geometry::lanes::dot(&offsets, &offsets).to_bits();
            let mut carried = Lanes::from_bits(square & u32x8::splat(!(CANDIDATES as u32 - 1)) | number);
            for kept in self.ranked.iter_mut().map(|rank| &mut rank[half]) {
                (*kept, carried) = (carried.fast_min(*kept), carried.fast_max(*kept));
            }
        }
    }
}

impl<const D: usize> KdTree<D> {
    /// Shows `visit` each point's index with those of its `K` nearest, itself among them, or of all if there are fewer.
    pub fn neighbourhoods<const K: usize>(&self, mut visit: impl FnMut(usize, &[u32])) {
        let mut candidates = Vec::new();
        for leaf in &self.leaves {
            let Some(first) = leaf.present().next() else { continue };
            let coordinates = leaf.coordinates.map(|along| {
                from_fn(|slot| along[if leaf.coordinates[0][slot] < FAR { slot } else { first }])
            });
            candidates.clear();
            let mut rankings = Rankings::<D, K> {
                points: from_fn(|axis| slots_of(&coordinates[axis])),
                ranked: [[Lanes::splat(FARTHEST); 2]; K],
                candidates,
            };
            self.rank(&mut rankings);
            candidates = rankings.candidates;
            for slot in leaf.present() {
                let ranked = rankings.ranked.iter().map(|rank| rank[slot / LANES].as_array()[slot % LANES]);
                let (mut near, mut count) = ([0; K], 0);
                let mut add = |index: u32| (near[count], count) = (index, count + 1);
                if candidates.len() <= CANDIDATES {
                    let found = ranked.take_while(|&square| square < FARTHEST);
                    found.for_each(|square| add(candidates[square.to_bits() as usize % CANDIDATES]));
                } else {
                    let point = Vector::from_fn(|axis, _| f64::from(coordinates[axis][slot]));
                    self.nearest_n::<K>(&point).for_each(|(index, _)| add(index as u32));
                }
                visit(leaf.indices[slot] as usize, &near[..count]);
            }
        }
    }

    /// Offers the points that are near enough to the box round those that are ranked for, until there are too many.
    fn rank<const K: usize>(&self, rankings: &mut Rankings<D, K>) {
        let low = rankings.points.map(|[a, b]| a.fast_min(b).fast_reduce_min());
        let high = rankings.points.map(|[a, b]| a.fast_max(b).fast_reduce_max());
        let offer = |leaf: &Leaf<D>, bound| {
            let mut squares = [Lanes::ZERO; 2];
            for axis in 0..D {
                for (square, along) in squares.iter_mut().zip(slots_of(&leaf.coordinates[axis])) {
                    let outside = gap([along; 2], [low[axis], high[axis]]);
                    *square += outside * outside;
                }
            }
            under(squares, bound).for_each(|slot| rankings.offer(leaf, slot));
            if rankings.candidates.len() <= CANDIDATES { rankings.bound() } else { 0.0 }
        };
        self.search(|boxes| boxes.gaps(&[low, high]), FARTHEST, offer);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn they_are_those_of_single_searches<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(N as u64);
        for count in [0, 1, 4, 17, 70, 4000] {
            // A few strays make their leaves' searches very wide.
            let point = |index| random_vector::<D>(&mut random, if index % 1000 == 9 { 90.0 } else { 2.0 });
            let points: Vec<_> = (0..count).map(point).collect();
            let (tree, mut seen, mut some) = (KdTree::new(&points), Vec::new(), 0);
            tree.neighbourhoods::<6>(|index, near| {
                seen.push(index);
                assert_eq!(near.len(), count.min(6));
                for (&found, (_, square)) in near.iter().zip(tree.nearest_n::<6>(&points[index])) {
                    let distance = (points[found as usize] - points[index]).norm();
                    assert!((distance - square.sqrt()).abs() <= 2e-4 * distance + 1e-6);
                }
            });
            tree.neighbourhoods_of::<6>(
                &points,
                &Vec::from_iter((0..count as u32).step_by(3)),
                |index, near| {
                    assert!(
                        near.iter()
                            .copied()
                            .eq(tree.nearest_n::<6>(&points[index]).map(|found| found.0 as u32))
                    );
                    some += 1;
                },
            );
            assert_eq!(some, count.div_ceil(3));
            seen.sort_unstable();
            assert!(seen.into_iter().eq(0..count));
        }
    }

    in_both_dimensions!(they_are_those_of_single_searches);
}
