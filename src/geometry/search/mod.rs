//! Nearest-neighbour search. Registration spends most of its time here, so the tree is our own: a search stops at a
//! given reach and allocates nothing, leaves are full and compared a vector at a time, and many searches go side by side.

mod neighbourhoods;

use std::array::from_fn;

use wide::u32x8;

use super::Vector;
use super::lanes::{LANES, Lanes};
use crate::cache::stow_fields;

const LEAF: usize = 2 * LANES;
/// Where points lie that are missing. Its square is finite.
const FAR: f32 = 1e18;
/// No search goes beyond this squared distance, so none finds those.
const FARTHEST: f32 = 1e30;
/// Searches that go down the tree in step, so that none waits for its last turn.
const ABREAST: usize = 16;

#[derive(Clone)]
struct Leaf<const D: usize> {
    coordinates: [[f32; LEAF]; D],
    indices: [u32; LEAF],
}

/// A value for each slot of a leaf.
type Slots = [Lanes; 2];

#[inline(always)]
fn slots_of(values: &[f32; LEAF]) -> Slots {
    from_fn(|half| Lanes::from_array(values.as_chunks().0[half]))
}

/// The slots whose bit is set in a mask.
#[inline(always)]
fn picked([low, high]: Slots) -> impl Iterator<Item = usize> {
    let mut slots = low.to_bitmask() | high.to_bitmask() << LANES;
    std::iter::from_fn(move || {
        let slot = (slots != 0).then_some(slots.trailing_zeros() as usize % LEAF);
        slots &= slots.wrapping_sub(1);
        slot
    })
}

impl<const D: usize> Leaf<D> {
    const EMPTY: Self = Self { coordinates: [[FAR; LEAF]; D], indices: [0; LEAF] };

    #[inline(always)]
    fn squares(&self, point: &[f32; D]) -> Slots {
        let along = |axis: usize| {
            let [low, high] = slots_of(&self.coordinates[axis]);
            let (low, high) = (low - point[axis], high - point[axis]);
            [low * low, high * high]
        };
        (1..D).map(along).fold(along(0), |sum, more| [sum[0] + more[0], sum[1] + more[1]])
    }

    /// The least squared distance, and its point. The slot rides in the lowest bits of the square.
    #[inline(always)]
    fn nearest(&self, point: &[f32; D]) -> (f32, u32) {
        let squares = self.squares(point);
        let [low, high]: Slots = from_fn(|half| {
            let slots = u32x8::from_array(from_fn(|lane| (half * LANES + lane) as u32));
            Lanes::from_bits(squares[half].to_bits() & u32x8::splat(!(LEAF as u32 - 1)) | slots)
        });
        let least = low.fast_min(high).fast_reduce_min();
        (least, self.indices[least.to_bits() as usize % LEAF])
    }
}

/// A k-d tree that answers with indices into the points it was built from, which must be finite.
///
/// Its nodes are numbered as in a heap: 1 is the root, node `n` has `2n` below its split and `2n + 1` above, and the leaves
/// come last.
pub struct KdTree<const D: usize> {
    /// The axis and the coordinate of each node that is no leaf. There are as many as leaves, since 0 is no node.
    splits: Vec<(u32, f32)>,
    leaves: Vec<Leaf<D>>,
}

stow_fields!([const D: usize] Leaf<D> { coordinates, indices });
stow_fields!([const D: usize] KdTree<D> { splits, leaves });

#[inline(always)]
fn key<const D: usize>(point: &Vector<D>) -> [f32; D] {
    from_fn(|axis| point[axis] as f32)
}

#[inline(always)]
fn square_of(reach: f64) -> f32 {
    ((reach * reach) as f32).min(FARTHEST)
}

/// Branches that a search has yet to enter, each with a squared distance that none of its points is under.
struct Passed {
    branches: [(u32, f32); 64],
    count: usize,
}

impl Passed {
    #[inline(always)]
    fn new() -> Self {
        Self { branches: [(0, 0.0); 64], count: 0 }
    }

    #[inline(always)]
    fn note(&mut self, node: usize, least: f32, bound: f32) {
        self.branches[self.count % 64] = (node as u32, least);
        self.count += usize::from(least < bound);
    }
}

impl<const D: usize> KdTree<D> {
    pub fn new(points: &[Vector<D>]) -> Self {
        let count = points.len().div_ceil(LEAF).max(1);
        let mut tree = Self { splits: vec![(0, 0.0); count], leaves: vec![Leaf::EMPTY; count] };
        let keys: Vec<_> = points.iter().map(key).collect();
        tree.grow(1, &keys, &mut (0..points.len() as u64).collect::<Vec<_>>());
        tree
    }

    /// Halves a branch across its longest side. The low half of each entry is the index of a point.
    fn grow(&mut self, node: usize, points: &[[f32; D]], entries: &mut [u64]) {
        let point_of = |entry: u64| &points[entry as u32 as usize];
        if let Some(leaf) = node.checked_sub(self.leaves.len()) {
            let leaf = &mut self.leaves[leaf];
            for (slot, &entry) in entries.iter().enumerate() {
                (0..D).for_each(|axis| leaf.coordinates[axis][slot] = point_of(entry)[axis]);
                leaf.indices[slot] = entry as u32;
            }
            return;
        }
        let (mut low, mut high) = (*point_of(entries[0]), *point_of(entries[0]));
        for point in entries.iter().step_by(1 + entries.len() / 32).map(|&entry| point_of(entry)) {
            for axis in 0..D {
                low[axis] = if point[axis] < low[axis] { point[axis] } else { low[axis] };
                high[axis] = if point[axis] > high[axis] { point[axis] } else { high[axis] };
            }
        }
        let axis = (0..D).max_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b]))).unwrap_or(0);
        for entry in entries.iter_mut() {
            // These bits order as the numbers do.
            let bits = point_of(*entry)[axis].to_bits();
            let rank = bits ^ ((bits as i32 >> 31) as u32 | 1 << 31);
            *entry = u64::from(rank) << 32 | u64::from(*entry as u32);
        }
        // The lowest level of a heap fills from the left.
        let leaves = entries.len().div_ceil(LEAF);
        let half = 1 << (leaves.ilog2() - 1);
        let below = (half + (leaves - 2 * half).min(half)) * LEAF;
        self.splits[node] = (axis as u32, point_of(*entries.select_nth_unstable(below).1)[axis]);
        let (below, above) = entries.split_at_mut(below);
        self.grow(2 * node, points, below);
        self.grow(2 * node + 1, points, above);
    }

    /// Gives each point a new index, or with `None` takes it out.
    pub fn renumber(&mut self, renumbered: &[Option<u32>]) {
        for leaf in &mut self.leaves {
            for (slot, index) in leaf.indices.iter_mut().enumerate() {
                match renumbered.get(*index as usize) {
                    Some(&Some(new)) => *index = new,
                    _ => leaf.coordinates[0][slot] = FAR,
                }
            }
        }
    }

    /// The child of a node that a point lies in, and the point's squared distance from the other.
    #[inline(always)]
    fn turn(&self, node: usize, point: &[f32; D]) -> (usize, f32) {
        let (axis, split) = self.splits[node];
        let offset = point[(axis as usize).min(D - 1)] - split;
        (2 * node + usize::from(offset >= 0.0), offset * offset)
    }

    /// Shows `visit` each leaf of the `passed` branches that may hold a point under the squared distance `bound`. It is
    /// given the bound, and returns the new one.
    #[inline(always)]
    fn search(
        &self,
        (point, passed): (&[f32; D], &mut Passed),
        mut bound: f32,
        mut visit: impl FnMut(&Leaf<D>, f32) -> f32,
    ) {
        while passed.count > 0 {
            passed.count -= 1;
            let (node, least) = passed.branches[passed.count % 64];
            if least >= bound {
                continue;
            }
            let mut node = node as usize;
            while node < self.splits.len() {
                let (child, beyond) = self.turn(node, point);
                passed.note(child ^ 1, if beyond > least { beyond } else { least }, bound);
                node = child;
            }
            bound = visit(&self.leaves[node - self.splits.len()], bound);
        }
    }

    /// The same for the whole tree.
    #[inline(always)]
    fn search_all(&self, point: &[f32; D], bound: f32, visit: impl FnMut(&Leaf<D>, f32) -> f32) {
        let mut passed = Passed::new();
        passed.note(1, 0.0, bound);
        self.search((point, &mut passed), bound, visit);
    }

    /// The nearest point within `reach`.
    #[inline]
    pub fn nearest(&self, point: &Vector<D>, reach: f64) -> Option<usize> {
        let (point, mut nearest) = (key(point), (square_of(reach), u32::MAX));
        self.search_all(&point, nearest.0, |leaf, _| improve(&mut nearest, leaf.nearest(&point)));
        (nearest.1 != u32::MAX).then_some(nearest.1 as usize)
    }

    /// The same for many points, and quicker.
    pub fn nearest_of(&self, points: impl Iterator<Item = Vector<D>>, reach: f64) -> Vec<Option<u32>> {
        self.near_of(points, reach, 1.0)
    }

    /// Quicker still: for each, a point within `reach` that is at most `slack` times as far as the nearest.
    pub fn near_of(
        &self,
        points: impl Iterator<Item = Vector<D>>,
        reach: f64,
        slack: f32,
    ) -> Vec<Option<u32>> {
        let mut keys: Vec<_> = points.map(|point| key(&point)).collect();
        let count = keys.len();
        keys.resize(count.next_multiple_of(ABREAST), keys.last().copied().unwrap_or([0.0; D]));
        let mut found = self.nearest_abreast(keys.as_chunks().0, square_of(reach), slack.powi(-2));
        found.truncate(count);
        found
    }

    fn nearest_abreast(&self, groups: &[[[f32; D]; ABREAST]], bound: f32, share: f32) -> Vec<Option<u32>> {
        // The squared distance under which another point is worth a search.
        let wanted = |square: f32| std::hint::select_unpredictable(square < bound, share * square, square);
        let (mut found, mut passed) = (Vec::with_capacity(groups.len() * ABREAST), Passed::new());
        let first_leaf = self.splits.len();
        for points in groups {
            // For each point, its node and its squared distance from the nearest split on the way.
            let (mut nodes, mut margins) = ([1; ABREAST], [f32::INFINITY; ABREAST]);
            for _ in 0..first_leaf.ilog2() {
                for ((node, margin), point) in nodes.iter_mut().zip(&mut margins).zip(points) {
                    let (child, beyond) = self.turn(*node, point);
                    (*node, *margin) = (child, if beyond < *margin { beyond } else { *margin });
                }
            }
            let (mut nearest, mut open) = ([(bound, u32::MAX); ABREAST], 0u32);
            for (lane, point) in points.iter().enumerate() {
                // Some leaves lie one level deeper.
                let is_leaf = nodes[lane] >= first_leaf;
                let (child, beyond) = self.turn(nodes[lane].min(first_leaf - 1), point);
                nodes[lane] = std::hint::select_unpredictable(is_leaf, nodes[lane], child);
                let square =
                    wanted(improve(&mut nearest[lane], self.leaves[nodes[lane] - first_leaf].nearest(point)));
                open |= u32::from((margins[lane] < square) | (!is_leaf & (beyond < square))) << lane;
            }
            while open != 0 {
                let lane = open.trailing_zeros() as usize % ABREAST;
                open &= open - 1;
                let (point, square, nearest) = (&points[lane], wanted(nearest[lane].0), &mut nearest[lane]);
                for up in (0..nodes[lane].ilog2()).rev() {
                    let node = nodes[lane] >> up;
                    passed.note(node ^ 1, self.turn(node / 2, point).1, square);
                }
                self.search((point, &mut passed), square, |leaf, _| {
                    wanted(improve(nearest, leaf.nearest(point)))
                });
            }
            found.extend(nearest.map(|(_, index)| (index != u32::MAX).then_some(index)));
        }
        found
    }

    /// Up to `K` points with their squared distances, nearest first.
    #[inline]
    pub fn nearest_n<const K: usize>(
        &self,
        point: &Vector<D>,
    ) -> impl Iterator<Item = (usize, f64)> + use<D, K> {
        // Squares order like their bits. With the index below them, a point is sorted in without a branch.
        let pack = |square: f32, index: u32| u64::from(square.to_bits()) << 32 | u64::from(index);
        let square_of = |packed: u64| f32::from_bits((packed >> 32) as u32);
        let (point, mut found) = (key(point), [pack(FARTHEST, 0); K]);
        self.search_all(&point, FARTHEST, |leaf, bound| {
            let squares = leaf.squares(&point);
            for slot in picked(squares.map(|half| half.simd_lt(Lanes::splat(bound)))) {
                let mut carried = pack(squares[slot / LANES].as_array()[slot % LANES], leaf.indices[slot]);
                found.iter_mut().for_each(|kept| (*kept, carried) = (carried.min(*kept), carried.max(*kept)));
            }
            square_of(found[K - 1])
        });
        let found = found.into_iter().take_while(move |&packed| square_of(packed) < FARTHEST);
        found.map(move |packed| (packed as u32 as usize, f64::from(square_of(packed))))
    }

    /// All points within `radius`, in rising order of index.
    pub fn within(&self, point: &Vector<D>, radius: f64) -> Vec<usize> {
        let (point, mut indices) = (key(point), Vec::new());
        self.search_all(&point, square_of(radius).next_up(), |leaf, bound| {
            let near = picked(leaf.squares(&point).map(|half| half.simd_lt(Lanes::splat(bound))));
            indices.extend(near.map(|slot| leaf.indices[slot] as usize));
            bound
        });
        indices.sort_unstable();
        indices
    }
}

/// Keeps the nearer of two points, each after its squared distance, and returns that.
#[inline(always)]
fn improve(nearest: &mut (f32, u32), other: (f32, u32)) -> f32 {
    let is_nearer = other.0 < nearest.0;
    nearest.1 = std::hint::select_unpredictable(is_nearer, other.1, nearest.1);
    nearest.0 = if is_nearer { other.0 } else { nearest.0 };
    nearest.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random_vector;

    #[test]
    fn agrees_with_brute_force_on_planar_and_repeated_points() {
        let mut random = fastrand::Rng::with_seed(6);
        for count in [0, 1, 5, 16, 17, 33, 50, 100, 500] {
            let mut points: Vec<Vector<3>> =
                (0..count).map(|_| random_vector::<2>(&mut random, 5.0).push(0.0)).collect();
            points.extend(vec![Vector::zeros(); count / 2]);
            let tree = KdTree::new(&points);
            let queries: Vec<_> = (0..50).map(|_| random_vector(&mut random, 5.0)).collect();
            for (query, rough) in queries.iter().zip(tree.near_of(queries.iter().copied(), 3.0, 1.5)) {
                let distance = |index: usize| (points[index] - query).norm();
                let least = tree.nearest(query, 3.0).map(distance);
                assert_eq!(rough.is_some(), least.is_some());
                assert!(rough.map(|index| distance(index as usize)) <= least.map(|least| 1.5001 * least));
            }
            for (query, abreast) in queries.iter().zip(tree.nearest_of(queries.iter().copied(), 3.0)) {
                let distance = |index: usize| (points[index] - query).norm();
                let mut sorted: Vec<_> = (0..points.len()).map(distance).collect();
                sorted.sort_by(f64::total_cmp);
                let found: Vec<_> = tree.nearest_n::<6>(query).map(|(index, _)| distance(index)).collect();
                assert_eq!(found, sorted[..points.len().min(6)]);
                assert_eq!(
                    tree.nearest(query, 3.0).map(distance),
                    sorted.first().copied().filter(|&least| least < 3.0)
                );
                assert_eq!(
                    abreast.map(|index| distance(index as usize)),
                    tree.nearest(query, 3.0).map(distance)
                );
                let near: Vec<_> = (0..points.len()).filter(|&index| distance(index) <= 3.0).collect();
                assert_eq!(tree.within(query, 3.0), near);
            }
        }
    }

    #[test]
    fn a_point_that_is_taken_out_is_not_found() {
        let mut tree = KdTree::new(&[0.0, 1.0, 2.0].map(|x| Vector::<2>::new(x, 0.0)));
        tree.renumber(&[None, Some(0), Some(1)]);
        assert_eq!(tree.nearest_n::<3>(&Vector::zeros()).collect::<Vec<_>>(), [(0, 1.0), (1, 4.0)]);
        assert_eq!(tree.nearest(&Vector::zeros(), f64::INFINITY), Some(0));
    }
}
