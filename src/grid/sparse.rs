//! An unbounded grid that stores only the blocks of 8 × 8 (× 8) vertices that were written to.

use rustc_hash::FxHashMap;

use super::{Index, Stencil};
use crate::cache::Serialise;

const BITS: usize = 3;
const LAST: i32 = (1 << BITS) - 1;
const ABSENT: u32 = u32::MAX;

/// The blocks looked up last, by the low bits of their keys, so that neighbours never evict each other.
#[derive(Clone, Debug)]
struct Recent<const D: usize>([(Index<D>, u32); 64]);

impl<const D: usize> Recent<D> {
    fn new() -> Self {
        // No block has this key: keys are shifted coordinates.
        Self([([i32::MAX; D], ABSENT); 64])
    }

    #[inline]
    fn block(&mut self, key: Index<D>, look_up: impl FnOnce() -> u32) -> u32 {
        let bits = 6 / D;
        let line = (0..D).fold(0, |line, axis| line << bits | key[axis] as usize & ((1 << bits) - 1));
        let entry = &mut self.0[line];
        if (0..D).any(|axis| entry.0[axis] != key[axis]) {
            *entry = (key, look_up());
        }
        entry.1
    }
}

/// A vertex's block, and its place in that block.
#[inline]
fn split<const D: usize>(index: Index<D>) -> (Index<D>, usize) {
    let place = (0..D).map(|axis| ((index[axis] & LAST) as usize) << (BITS * axis)).sum();
    (std::array::from_fn(|axis| index[axis] >> BITS), place)
}

/// A value for each vertex. Blocks keep the order of their first write, so iteration is repeatable.
#[derive(Clone, Debug)]
pub struct SparseGrid<T, const D: usize> {
    blocks: FxHashMap<Index<D>, u32>,
    keys: Vec<Index<D>>,
    values: Vec<T>,
    written: Box<Recent<D>>,
}

impl<T, const D: usize> Default for SparseGrid<T, D> {
    fn default() -> Self {
        Self {
            blocks: FxHashMap::default(),
            keys: Vec::new(),
            values: Vec::new(),
            written: Box::new(Recent::new()),
        }
    }
}

impl<T: Serialise, const D: usize> Serialise for SparseGrid<T, D> {
    fn serialise(&self, out: &mut Vec<u8>) {
        self.keys.serialise(out);
        self.values.serialise(out);
    }

    fn deserialise(input: &mut &[u8]) -> Self {
        let keys = Vec::<Index<D>>::deserialise(input);
        Self {
            blocks: keys.iter().copied().zip(0..).collect(),
            keys,
            values: Vec::deserialise(input),
            ..Self::default()
        }
    }

    fn heap(&self) -> usize {
        self.values.heap() + 3 * self.keys.heap()
    }
}

impl<T: Copy + Default, const D: usize> SparseGrid<T, D> {
    /// Vertices in a block.
    pub const VOLUME: usize = 1 << (BITS * D);

    /// The value at a vertex; the default where nothing was written. Use a [`Cursor`] for many reads.
    pub fn get(&self, index: Index<D>) -> T {
        let (key, place) = split(index);
        self.blocks
            .get(&key)
            .map_or_else(T::default, |&block| self.values[block as usize * Self::VOLUME + place])
    }

    /// The value at a vertex, whose block is made if need be.
    #[inline]
    pub fn entry(&mut self, index: Index<D>) -> &mut T {
        let place = self.place(index);
        &mut self.values[place]
    }

    /// Where a vertex is in [`Self::values_mut`], for good. Its block is made if need be.
    #[inline]
    pub fn place(&mut self, index: Index<D>) -> usize {
        let (key, place) = split(index);
        let block = self.written.block(key, || {
            *self.blocks.entry(key).or_insert_with(|| {
                self.keys.push(key);
                self.values.resize(self.keys.len() * Self::VOLUME, T::default());
                self.keys.len() as u32 - 1
            })
        });
        block as usize * Self::VOLUME + place
    }

    pub fn cursor(&self) -> Cursor<'_, T, D> {
        Cursor { grid: self, recent: Recent::new() }
    }

    /// The vertices of the `block`-th block, written or not.
    pub fn block(&self, block: usize) -> impl Iterator<Item = (Index<D>, T)> {
        let key = self.keys[block];
        self.values[block * Self::VOLUME..][..Self::VOLUME].iter().enumerate().map(move |(place, &value)| {
            (std::array::from_fn(|axis| key[axis] << BITS | (place >> (BITS * axis)) as i32 & LAST), value)
        })
    }

    /// The vertices of all blocks.
    pub fn iter(&self) -> impl Iterator<Item = (Index<D>, T)> {
        (0..self.keys.len()).flat_map(|block| self.block(block))
    }

    /// The values in the order of [`Self::iter`].
    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values
    }

    pub fn shrink_to_fit(&mut self) {
        self.values.shrink_to_fit();
    }
}

/// Reads a grid, with no hash look-up while it stays among blocks that it has just seen.
pub struct Cursor<'a, T, const D: usize> {
    grid: &'a SparseGrid<T, D>,
    recent: Recent<D>,
}

impl<'a, T: Copy + Default, const D: usize> Cursor<'a, T, D> {
    #[inline]
    fn block(&mut self, key: Index<D>) -> Option<&'a [T]> {
        let block = self.recent.block(key, || self.grid.blocks.get(&key).copied().unwrap_or(ABSENT));
        let volume = SparseGrid::<T, D>::VOLUME;
        (block != ABSENT).then(|| &self.grid.values[block as usize * volume..][..volume])
    }

    /// The value at a vertex; the default where nothing was written.
    #[inline(always)]
    pub fn get(&mut self, index: Index<D>) -> T {
        let (key, place) = split(index);
        self.block(key).map_or_else(T::default, |block| block[place])
    }

    /// The values at a stencil's corners, in the first `2^D` places.
    /// `None`, quickly, where the lowest corner's block does not exist.
    #[inline]
    pub fn corners(&mut self, stencil: &Stencil<D>) -> Option<[T; 8]> {
        let (key, place) = split(stencil.base);
        let block = self.block(key)?;
        let mut corners = [T::default(); 8];
        if stencil.base.iter().all(|coordinate| coordinate & LAST != LAST) {
            for (corner, value) in corners.iter_mut().enumerate().take(1 << D) {
                *value =
                    block[place + (0..D).map(|axis| (corner >> axis & 1) << (BITS * axis)).sum::<usize>()];
            }
        } else {
            for (corner, value) in corners.iter_mut().enumerate().take(1 << D) {
                *value = self.get(stencil.corner(corner));
            }
        }
        Some(corners)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};
    use crate::grid::nearest_vertex;

    fn agrees_with_a_hash_map<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(N as u64);
        let (mut grid, mut plain) = (SparseGrid::<u32, D>::default(), HashMap::new());
        for value in 1..20_000 {
            let index = nearest_vertex(&random_vector::<D>(&mut random, 40.0));
            *grid.entry(index) = value;
            plain.insert(index, value);
        }
        assert_eq!(grid.iter().filter(|&(_, value)| value > 0).collect::<HashMap<_, _>>(), plain);
        let mut cursor = grid.cursor();
        for _ in 0..2000 {
            let stencil = Stencil::at(&random_vector::<D>(&mut random, 39.0));
            let corners = cursor.corners(&stencil).unwrap();
            for (corner, value) in corners.iter().enumerate().take(1 << D) {
                assert_eq!(value, plain.get(&stencil.corner(corner)).unwrap_or(&0));
                assert_eq!(*value, grid.get(stencil.corner(corner)));
            }
        }
        assert_eq!(cursor.get([i32::MAX; D]), 0);
    }

    in_both_dimensions!(agrees_with_a_hash_map);
}
