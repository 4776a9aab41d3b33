//! Nearest-neighbour search. Registration spends most of its time here, so the tree is our own: a search stops at a
//! given reach and allocates nothing, and leaves are full and compared a vector at a time. On LiDAR scans that is
//! 1.2 to 2 times as fast as kiddo 6.

use super::Vector;
use crate::cache::stow_fields;

const LEAF: usize = 16;

/// Points that are missing lie at infinity.
#[derive(Clone)]
struct Leaf<const D: usize> {
    coordinates: [[f32; LEAF]; D],
    indices: [u32; LEAF],
}

/// A k-d tree that answers with indices into the points it was built from, which must be finite.
pub struct KdTree<const D: usize> {
    /// The axis and the coordinate that part leaf `i` and the rest of its branch from the leaves before.
    splits: Vec<(u32, f32)>,
    leaves: Vec<Leaf<D>>,
}

stow_fields!([const D: usize] Leaf<D> { coordinates, indices });
stow_fields!([const D: usize] KdTree<D> { splits, leaves });

fn key<const D: usize>(point: &Vector<D>) -> [f32; D] {
    std::array::from_fn(|axis| point[axis] as f32)
}

impl<const D: usize> KdTree<D> {
    pub fn new(points: &[Vector<D>]) -> Self {
        let mut entries: Vec<_> = points.iter().map(key).zip(0..).collect();
        let count = entries.len().div_ceil(LEAF);
        let mut tree = Self { splits: vec![(0, 0.0); count], leaves: Vec::with_capacity(count) };
        if count > 0 {
            tree.grow(&mut entries);
        }
        tree
    }

    /// Appends the leaves of one branch, which is halved across its longest side.
    fn grow(&mut self, entries: &mut [([f32; D], u32)]) {
        if entries.len() <= LEAF {
            let mut leaf = Leaf { coordinates: [[f32::INFINITY; LEAF]; D], indices: [0; LEAF] };
            for (slot, (point, index)) in entries.iter().enumerate() {
                (0..D).for_each(|axis| leaf.coordinates[axis][slot] = point[axis]);
                leaf.indices[slot] = *index;
            }
            return self.leaves.push(leaf);
        }
        let (mut low, mut high) = (entries[0].0, entries[0].0);
        for (point, _) in entries.iter().step_by(1 + entries.len() / 32) {
            for axis in 0..D {
                low[axis] = if point[axis] < low[axis] { point[axis] } else { low[axis] };
                high[axis] = if point[axis] > high[axis] { point[axis] } else { high[axis] };
            }
        }
        let axis = (0..D).max_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b]))).unwrap_or(0);
        let half = entries.len().div_ceil(LEAF) / 2;
        let (_, (first_above, _), _) =
            entries.select_nth_unstable_by(half * LEAF, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        self.splits[self.leaves.len() + half] = (axis as u32, first_above[axis]);
        let (below, above) = entries.split_at_mut(half * LEAF);
        self.grow(below);
        self.grow(above);
    }

    /// Gives each point a new index, or with `None` takes it out.
    pub fn renumber(&mut self, renumbered: &[Option<u32>]) {
        for leaf in &mut self.leaves {
            for (slot, index) in leaf.indices.iter_mut().enumerate() {
                match renumbered[*index as usize] {
                    Some(new) => *index = new,
                    None => leaf.coordinates[0][slot] = f32::INFINITY,
                }
            }
        }
    }

    /// Shows `visit` each leaf that may hold a point under the squared distance `bound`, with its points' squared
    /// distances. It is given the bound, and returns the new one.
    #[inline(always)]
    fn search(
        &self,
        point: &Vector<D>,
        mut bound: f32,
        mut visit: impl FnMut(&Leaf<D>, &[f32; LEAF], f32) -> f32,
    ) {
        let point = key(point);
        // Branches that were passed by: their leaves, and a squared distance that none of their points is under.
        let (mut passed, mut depth) = ([(0u32, 0u32, 0f32); 32], usize::from(!self.leaves.is_empty()));
        passed[0].1 = self.leaves.len() as u32;
        while depth > 0 {
            depth -= 1;
            let (mut first, mut end, least) = passed[depth];
            if least >= bound {
                continue;
            }
            while end - first > 1 {
                let middle = first + (end - first) / 2;
                let (axis, split) = self.splits[middle as usize];
                let offset = point[axis as usize] - split;
                let beyond = if offset * offset > least { offset * offset } else { least };
                passed[depth % 32] =
                    if offset < 0.0 { (middle, end, beyond) } else { (first, middle, beyond) };
                (first, end) = if offset < 0.0 { (first, middle) } else { (middle, end) };
                depth += usize::from(beyond < bound);
            }
            let (leaf, mut squares) = (&self.leaves[first as usize], [0.0; LEAF]);
            for (coordinates, at) in leaf.coordinates.iter().zip(point) {
                (0..LEAF)
                    .for_each(|slot| squares[slot] += (coordinates[slot] - at) * (coordinates[slot] - at));
            }
            bound = visit(leaf, &squares, bound);
        }
    }

    /// The nearest point within `reach`.
    #[inline]
    pub fn nearest(&self, point: &Vector<D>, reach: f64) -> Option<usize> {
        let mut nearest = None;
        self.search(point, (reach * reach) as f32, |leaf, squares, bound| {
            let lesser = |a: f32, b: f32| if a < b { a } else { b };
            let [a, b, c, d]: [f32; 4] = std::array::from_fn(|lane| {
                lesser(
                    lesser(squares[lane], squares[lane + 4]),
                    lesser(squares[lane + 8], squares[lane + 12]),
                )
            });
            let least = lesser(lesser(a, c), lesser(b, d));
            if least < bound {
                nearest = under(squares, least.next_up()).next().map(|slot| leaf.indices[slot] as usize);
            }
            lesser(least, bound)
        });
        nearest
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
        let mut found = [pack(f32::INFINITY, 0); K];
        self.search(point, f32::INFINITY, |leaf, squares, bound| {
            for slot in under(squares, bound) {
                let mut carried = pack(squares[slot], leaf.indices[slot]);
                found.iter_mut().for_each(|kept| (*kept, carried) = (carried.min(*kept), carried.max(*kept)));
            }
            square_of(found[K - 1])
        });
        let found =
            found.into_iter().map(move |packed| (packed as u32 as usize, f64::from(square_of(packed))));
        found.take_while(|found| found.1.is_finite())
    }

    /// All points within `radius`, in rising order of index.
    pub fn within(&self, point: &Vector<D>, radius: f64) -> Vec<usize> {
        let mut indices = Vec::new();
        self.search(point, ((radius * radius) as f32).next_up(), |leaf, squares, bound| {
            indices.extend(under(squares, bound).map(|slot| leaf.indices[slot] as usize));
            bound
        });
        indices.sort_unstable();
        indices
    }
}

/// The slots whose square is under `bound`.
#[inline(always)]
fn under(squares: &[f32; LEAF], bound: f32) -> impl Iterator<Item = usize> + use<> {
    let mut slots = (0..LEAF).fold(0u32, |slots, slot| slots | u32::from(squares[slot] < bound) << slot);
    std::iter::from_fn(move || {
        let slot = (slots != 0).then_some(slots.trailing_zeros() as usize % LEAF);
        slots &= slots.wrapping_sub(1);
        slot
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random_vector;

    #[test]
    fn agrees_with_brute_force_on_planar_and_repeated_points() {
        let mut random = fastrand::Rng::with_seed(6);
        for count in [0, 1, 5, 16, 17, 33, 500] {
            let mut points: Vec<Vector<3>> =
                (0..count).map(|_| random_vector::<2>(&mut random, 5.0).push(0.0)).collect();
            points.extend(vec![Vector::zeros(); count / 2]);
            let tree = KdTree::new(&points);
            for _ in 0..50 {
                let query = random_vector(&mut random, 5.0);
                let distance = |index: usize| (points[index] - query).norm();
                let mut sorted: Vec<_> = (0..points.len()).map(distance).collect();
                sorted.sort_by(f64::total_cmp);
                let found: Vec<_> = tree.nearest_n::<6>(&query).map(|(index, _)| distance(index)).collect();
                assert_eq!(found, sorted[..points.len().min(6)]);
                assert_eq!(
                    tree.nearest(&query, 3.0).map(distance),
                    sorted.first().copied().filter(|&least| least < 3.0)
                );
                let near: Vec<_> = (0..points.len()).filter(|&index| distance(index) <= 3.0).collect();
                assert_eq!(tree.within(&query, 3.0), near);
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
