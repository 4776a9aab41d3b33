//! The nearest neighbours of many points. A wave of searches goes down the tree a level at a time, so that no step waits for
//! the one before, and none hangs on a branch that the processor cannot predict.

use super::leaf::{LEAF, Leaf, Nearest, Ranked, least, slots_of, under};
use super::{KdTree, key, square_of};
use crate::geometry::lanes::{LANES, Lanes};
use crate::geometry::{Vector, widest};

/// What so many searches work on stays in the nearest cache.
const WAVE: usize = 64;

/// For each mask, its lanes times [`WAVE`], at the front; and their number.
const PICKED: [([u32; LANES], u32); 1 << LANES] = {
    let (mut table, mut bit) = ([([0; LANES], 0); 1 << LANES], 0);
    while bit < LANES << LANES {
        let (mask, lane) = (bit / LANES, bit % LANES);
        if mask >> lane & 1 == 1 {
            table[mask].0[table[mask].1 as usize] = (lane * WAVE) as u32;
            table[mask].1 += 1;
        }
        bit += 1;
    }
    table
};

/// The branches of one level that searches have yet to enter: each its place times [`WAVE`], plus the search.
#[derive(Default)]
struct Open {
    entries: Vec<u32>,
    count: usize,
}

impl Open {
    /// Empties it, and makes room for the children of so many branches.
    fn reset(&mut self, parents: usize) {
        self.entries.resize(self.entries.len().max(LANES * parents), 0);
        self.count = 0;
    }

    #[inline(always)]
    fn add(&mut self, parent: usize, search: usize, mask: u32) {
        let ((lanes, count), first) =
            (&PICKED[mask as usize % PICKED.len()], (parent * LANES * WAVE + search) as u32);
        self.entries[self.count..][..LANES].copy_from_slice(&lanes.map(|lane| first + lane));
        self.count += *count as usize;
    }

    #[inline(always)]
    fn iter(&self) -> impl Iterator<Item = (usize, usize)> {
        self.entries[..self.count].iter().map(|&entry| (entry as usize / WAVE, entry as usize % WAVE))
    }
}

#[inline(always)]
fn mask_under(squares: &[f32; LANES], bound: f32) -> u32 {
    Lanes::from_array(*squares).simd_lt(Lanes::splat(bound)).to_bitmask()
}

struct Wave<'a, const D: usize> {
    tree: &'a KdTree<D>,
    /// For each search, the place of the leaf that it tries first.
    homes: [usize; WAVE],
    /// For each level and search, the squared distances of the boxes on the way there.
    passed: Vec<[[f32; LANES]; WAVE]>,
    open: [Open; 2],
}

impl<'a, const D: usize> Wave<'a, D> {
    fn new(tree: &'a KdTree<D>) -> Self {
        let passed = vec![[[0.0; LANES]; WAVE]; tree.levels.len()];
        Self { tree, homes: [0; WAVE], passed, open: Default::default() }
    }

    /// The first leaf of each search, which takes the nearest box at each level.
    #[inline(always)]
    fn descend(&mut self, points: &[[f32; D]]) -> impl Iterator<Item = &'a Leaf<D>> {
        self.homes = [0; WAVE];
        for (level, passed) in self.tree.levels.iter().zip(&mut self.passed).rev() {
            for ((point, home), squares) in points.iter().zip(&mut self.homes).zip(passed) {
                *squares = level[(*home).min(level.len() - 1)].squares(point);
                *home = LANES * *home + least(squares) as usize % LANES;
            }
        }
        self.homes.iter().map(|&home| self.tree.leaf_at(home))
    }

    /// The other leaves that are under a search's squared bound, each with the search.
    #[inline(always)]
    fn widen(
        &mut self,
        points: &[[f32; D]],
        bounds: &[f32; WAVE],
    ) -> impl Iterator<Item = (&'a Leaf<D>, usize)> {
        let ([open, next], tree) = (&mut self.open, self.tree);
        open.reset(0);
        for (height, (level, passed)) in tree.levels.iter().zip(&self.passed).enumerate().rev() {
            next.reset(WAVE + open.count);
            for (search, squares) in passed[..points.len()].iter().enumerate() {
                let taken = self.homes[search] >> (height * LANES.ilog2() as usize);
                next.add(
                    taken / LANES,
                    search,
                    mask_under(squares, bounds[search]) & !(1 << (taken % LANES)),
                );
            }
            for (place, search) in open.iter() {
                let squares = level[place.min(level.len() - 1)].squares(&points[search]);
                next.add(place, search, mask_under(&squares, bounds[search]));
            }
            std::mem::swap(open, next);
        }
        open.iter().map(move |(place, search)| (tree.leaf_at(place), search))
    }

    /// `share` of a found point's squared distance is that under which another is worth a search.
    #[inline(always)]
    fn nearest(&mut self, points: &[[f32; D]], bound: f32, share: f32) -> [Nearest; WAVE] {
        let (mut nearest, mut bounds) = ([Nearest::under(bound); WAVE], [bound; WAVE]);
        for ((leaf, point), nearest) in self.descend(points).zip(points).zip(&mut nearest) {
            leaf.improve(nearest, point);
        }
        for (own, Nearest { square, .. }) in bounds.iter_mut().zip(&nearest) {
            *own = if *square < bound { share * square } else { bound };
        }
        for (leaf, search) in self.widen(points, &bounds) {
            leaf.improve(&mut nearest[search], &points[search]);
        }
        nearest
    }

    /// By rank, then by search.
    #[inline(always)]
    fn nearest_n<const K: usize>(&mut self, points: &[[f32; D]]) -> [[Ranked; WAVE]; K] {
        let (mut offered, mut ranked) = ([[Ranked::NONE; WAVE]; LEAF], [[Ranked::NONE; WAVE]; K]);
        for (search, (leaf, point)) in self.descend(points).zip(points).enumerate() {
            for (slot, square) in leaf.squares(point).into_iter().enumerate() {
                offered[slot][search] = Ranked::new(square, leaf.indices[slot]);
            }
        }
        for search in 0..WAVE {
            let mut own = [Ranked::NONE; K];
            for slot in &offered {
                let mut carried = slot[search];
                own.iter_mut().for_each(|kept| kept.take_or_pass(&mut carried));
            }
            (0..K).for_each(|rank| ranked[rank][search] = own[rank]);
        }
        for (leaf, search) in self.widen(points, &ranked[K - 1].map(Ranked::square)) {
            let squares = leaf.squares(&points[search]);
            for slot in under(slots_of(&squares), ranked[K - 1][search].square()) {
                let mut carried = Ranked::new(squares[slot], leaf.indices[slot]);
                ranked.iter_mut().for_each(|kept| kept[search].take_or_pass(&mut carried));
            }
        }
        ranked
    }
}

impl<const D: usize> KdTree<D> {
    /// As [`Self::nearest`] for each point, and quicker.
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
        self.near_keys(&points.map(|point| key(&point)).collect::<Vec<_>>(), square_of(reach), slack.powi(-2))
    }

    fn near_keys(&self, points: &[[f32; D]], bound: f32, share: f32) -> Vec<Option<u32>> {
        let (mut wave, mut found) = (Wave::new(self), Vec::with_capacity(points.len()));
        for points in points.chunks(WAVE) {
            let nearest = widest(
                #[inline(always)]
                || wave.nearest(points, bound, share),
            );
            found.extend(nearest[..points.len()].iter().map(|nearest| nearest.index()));
        }
        found
    }

    /// As [`Self::neighbourhoods`], for some of the `points` that it was built from.
    pub fn neighbourhoods_of<const K: usize>(
        &self,
        points: &[Vector<D>],
        wanted: &[u32],
        mut visit: impl FnMut(usize, &[u32]),
    ) {
        let (mut wave, mut keys) = (Wave::new(self), Vec::with_capacity(WAVE));
        for wanted in wanted.chunks(WAVE) {
            keys.clear();
            keys.extend(wanted.iter().map(|&index| key(&points[index as usize])));
            let ranked = widest(
                #[inline(always)]
                || wave.nearest_n::<K>(&keys),
            );
            for (search, &index) in wanted.iter().enumerate() {
                let count = ranked.iter().filter(|rank| rank[search].is_some()).count();
                visit(index as usize, &ranked.each_ref().map(|rank| rank[search].index())[..count]);
            }
        }
    }
}
