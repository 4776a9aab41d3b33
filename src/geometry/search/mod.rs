//! Nearest-neighbour search. Registration spends most of its time here, so the tree is our own: a search stops at a
//! given reach, leaves are full and compared a vector at a time, and many searches go side by side.

mod boxes;
mod leaf;
mod neighbourhoods;
mod waves;

use std::array::from_fn;

use self::boxes::{Boxes, Corners};
use self::leaf::{FAR, FARTHEST, LEAF, Leaf, Nearest, Ranked, least, slots_of, under};
use super::lanes::LANES;
use super::{Vector, widest};
use crate::cache::serialise_fields;

/// So many hold as many points as an index can number.
const MOST_LEVELS: usize = 10;

/// A k-d tree that answers with indices into the points it was built from, which must be finite.
///
/// It keeps the box round each branch in place of the split. Points lie on surfaces, so the boxes leave out most of the
/// space. Three halvings make one level of eight branches.
pub struct KdTree<const D: usize> {
    leaves: Vec<Leaf<D>>,
    /// The first leaves lie one halving deeper than the rest. Each of the rest takes two places, the second of them empty.
    deep: usize,
    /// From the leaves' boxes up to the root's. The children of the branch at place `p` are entry `p` of the level below.
    levels: Vec<Vec<Boxes<D>>>,
}

serialise_fields!([const D: usize] KdTree<D> { leaves, deep, levels });

#[inline(always)]
fn key<const D: usize>(point: &Vector<D>) -> [f32; D] {
    from_fn(|axis| point[axis] as f32)
}

#[inline(always)]
fn square_of(reach: f64) -> f32 {
    ((reach * reach) as f32).min(FARTHEST)
}

impl<const D: usize> KdTree<D> {
    pub fn new(points: &[Vector<D>]) -> Self {
        let count = points.len().div_ceil(LEAF).max(1);
        let places = count.next_power_of_two();
        let levels = vec![vec![Boxes::EMPTY; places.div_ceil(LANES)]];
        let mut tree = Self { leaves: Vec::with_capacity(count), deep: 2 * count - places, levels };
        let keys: Vec<_> = points.iter().map(key).collect();
        tree.grow(&keys, &mut (0..points.len() as u64).collect::<Vec<_>>());
        while let Some(below) = tree.levels.last().filter(|level| level.len() > 1) {
            let mut level = vec![Boxes::EMPTY; below.len().div_ceil(LANES)];
            for (place, boxes) in below.iter().enumerate() {
                level[place / LANES].set(place % LANES, boxes.corners());
            }
            tree.levels.push(level);
        }
        tree
    }

    /// Halves a branch across its longest side. The low half of each entry is the index of a point.
    fn grow(&mut self, points: &[[f32; D]], entries: &mut [u64]) {
        let point_of = |entry: u64| &points[entry as u32 as usize];
        if entries.len() <= LEAF {
            let mut leaf = Leaf::EMPTY;
            for (slot, &entry) in entries.iter().enumerate() {
                (0..D).for_each(|axis| leaf.coordinates[axis][slot] = point_of(entry)[axis]);
                leaf.indices[slot] = entry as u32;
            }
            let place = self.leaves.len() + self.leaves.len().saturating_sub(self.deep);
            self.levels[0][place / LANES]
                .set(place % LANES, corners_of(entries.iter().map(|&entry| point_of(entry))));
            return self.leaves.push(leaf);
        }
        let [low, high] =
            corners_of(entries.iter().step_by(1 + entries.len() / 32).map(|&entry| point_of(entry)));
        let axis = (0..D).max_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b]))).unwrap_or(0);
        for entry in entries.iter_mut() {
            // These bits order as the numbers do.
            let bits = point_of(*entry)[axis].to_bits();
            let rank = bits ^ ((bits as i32 >> 31) as u32 | 1 << 31);
            *entry = u64::from(rank) << 32 | u64::from(*entry as u32);
        }
        let leaves = entries.len().div_ceil(LEAF);
        let half = 1 << (leaves.ilog2() - 1);
        let below = (half + (leaves - 2 * half).min(half)) * LEAF;
        entries.select_nth_unstable(below);
        let (below, above) = entries.split_at_mut(below);
        self.grow(points, below);
        self.grow(points, above);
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

    /// An empty place, which only a point that is not finite or absurdly far leads to, gives some other leaf.
    #[inline(always)]
    fn leaf_at(&self, place: usize) -> &Leaf<D> {
        &self.leaves[place.min((place + self.deep) / 2).min(self.leaves.len() - 1)]
    }

    /// Shows `visit` each leaf whose box is under the squared distance `bound` by `squares_of`, the nearer branches first.
    /// It is given the bound, and returns the new one.
    #[inline(always)]
    fn search(
        &self,
        squares_of: impl Fn(&Boxes<D>) -> [f32; LANES],
        mut bound: f32,
        mut visit: impl FnMut(&Leaf<D>, f32) -> f32,
    ) {
        let (mut height, mut parent, mut waiting) = (self.levels.len() - 1, 0, [[0.0; LANES]; MOST_LEVELS]);
        waiting[height] = squares_of(&self.levels[height][0]);
        while height < self.levels.len() {
            let nearest = least(&waiting[height]) as usize;
            let (lane, square) = (nearest % LANES, (nearest / LANES * LANES) as u32);
            if square >= bound.to_bits() {
                (height, parent) = (height + 1, parent / LANES);
                continue;
            }
            waiting[height] =
                from_fn(|other| if other == lane { f32::INFINITY } else { waiting[height][other] });
            let place = parent * LANES + lane;
            if height == 0 {
                bound = visit(self.leaf_at(place), bound);
            } else if let Some(boxes) = self.levels[height - 1].get(place) {
                (height, parent) = (height - 1, place);
                waiting[height] = squares_of(boxes);
            }
        }
    }

    /// The same round a point.
    #[inline(always)]
    fn search_round(&self, point: &[f32; D], bound: f32, mut visit: impl FnMut(&Leaf<D>, f32) -> f32) {
        widest(
            #[inline(always)]
            || {
                self.search(
                    #[inline(always)]
                    |boxes| boxes.squares(point),
                    bound,
                    #[inline(always)]
                    |leaf, bound| visit(leaf, bound),
                )
            },
        )
    }

    /// The nearest point within `reach`.
    #[inline]
    pub fn nearest(&self, point: &Vector<D>, reach: f64) -> Option<usize> {
        let (point, mut nearest) = (key(point), Nearest::under(square_of(reach)));
        self.search_round(
            &point,
            nearest.square,
            #[inline(always)]
            |leaf, _| {
                leaf.improve(&mut nearest, &point);
                nearest.square
            },
        );
        nearest.index().map(|index| index as usize)
    }

    /// Up to `K` points with their squared distances, nearest first.
    #[inline]
    pub fn nearest_n<const K: usize>(
        &self,
        point: &Vector<D>,
    ) -> impl Iterator<Item = (usize, f64)> + use<D, K> {
        let (point, mut found) = (key(point), [Ranked::NONE; K]);
        self.search_round(
            &point,
            FARTHEST,
            #[inline(always)]
            |leaf, bound| {
                let squares = leaf.squares(&point);
                for slot in under(slots_of(&squares), bound) {
                    let mut carried = Ranked::new(squares[slot], leaf.indices[slot]);
                    found.iter_mut().for_each(|kept| kept.take_or_pass(&mut carried));
                }
                found[K - 1].square()
            },
        );
        let found = found.into_iter().take_while(|ranked| ranked.is_some());
        found.map(|ranked| (ranked.index() as usize, f64::from(ranked.square())))
    }

    /// All points within `radius`, in rising order of index.
    pub fn within(&self, point: &Vector<D>, radius: f64) -> Vec<usize> {
        let (point, mut indices) = (key(point), Vec::new());
        self.search_round(
            &point,
            square_of(radius).next_up(),
            #[inline(always)]
            |leaf, bound| {
                let near = under(slots_of(&leaf.squares(&point)), bound);
                indices.extend(near.map(|slot| leaf.indices[slot] as usize));
                bound
            },
        );
        indices.sort_unstable();
        indices
    }
}

#[inline(always)]
fn corners_of<'a, const D: usize>(points: impl Iterator<Item = &'a [f32; D]>) -> Corners<D> {
    let (mut low, mut high) = ([FAR; D], [-FAR; D]);
    for point in points {
        for axis in 0..D {
            low[axis] = if point[axis] < low[axis] { point[axis] } else { low[axis] };
            high[axis] = if point[axis] > high[axis] { point[axis] } else { high[axis] };
        }
    }
    [low, high]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random_vector;

    #[test]
    fn agrees_with_brute_force_on_planar_and_repeated_points() {
        let mut random = fastrand::Rng::with_seed(6);
        for count in [0, 1, 5, 16, 17, 33, 50, 100, 500, 1500] {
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
    fn nothing_is_near_a_point_that_is_absurdly_far_or_not_finite() {
        let mut random = fastrand::Rng::with_seed(7);
        let tree = KdTree::<3>::new(&Vec::from_iter((0..2100).map(|_| random_vector(&mut random, 5.0))));
        for odd in [f64::NAN, f64::INFINITY, 1e18, -1e18, 1e30].map(Vector::repeat) {
            assert_eq!(tree.nearest(&odd, f64::INFINITY), None);
            assert_eq!(tree.nearest_of([odd].into_iter(), f64::INFINITY), [None]);
            assert_eq!(tree.nearest_n::<2>(&odd).count() + tree.within(&odd, 1e9).len(), 0);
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
