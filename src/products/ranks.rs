//! Numbers the marked cells of a box in the box's own order. At two bits a cell the index stays in the cache, and
//! neighbours along x get neighbouring numbers.

use std::ops::Range;

use super::tile::Cells;
use crate::grid::Index;

pub(super) struct Ranks<const D: usize> {
    pub cells: Cells<D>,
    /// The marks of 32 cells, and how many cells before them are marked.
    words: Vec<(u32, u32)>,
}

impl<const D: usize> Ranks<D> {
    /// `marked` are places in `cells`, and may repeat.
    pub fn of(cells: Cells<D>, marked: impl Iterator<Item = usize>) -> Self {
        let (mut words, mut total) = (vec![(0u32, 0); cells.count() / 32 + 1], 0);
        marked.for_each(|place| words[place / 32].0 |= 1 << (place % 32));
        for (marks, before) in &mut words {
            (*before, total) = (total, total + marks.count_ones());
        }
        Self { cells, words }
    }

    /// How many cells before this place are marked, which for a marked one is its number.
    #[inline(always)]
    pub fn before(&self, place: usize) -> usize {
        let (marks, before) = self.words[place / 32];
        (before + (marks & ((1 << (place % 32)) - 1)).count_ones()) as usize
    }

    /// The number of a cell of the box, if it is marked.
    #[inline]
    pub fn find(&self, index: Index<D>) -> Option<usize> {
        let place = self.cells.place(index);
        (self.words[place / 32].0 >> (place % 32) & 1 == 1).then(|| self.before(place))
    }

    /// The numbers of the marked cells within `radius` of `centre` on every axis, row by row. All those cells
    /// must lie in the box.
    #[inline(always)]
    pub fn around(&self, centre: Index<D>, radius: i32, mut visit: impl FnMut(Range<usize>)) {
        let (first, size) = (self.cells.place(centre.map(|at| at - radius)), self.cells.size());
        let side = 2 * radius as usize + 1;
        for layer in 0..if D == 2 { 1 } else { side } {
            for row in 0..side {
                let start = first + (layer * size[1] as usize + row) * size[0] as usize;
                visit(self.before(start)..self.before(start + side));
            }
        }
    }

    /// The marked cells, by number.
    pub fn marked(&self) -> impl Iterator<Item = Index<D>> {
        self.words.iter().enumerate().flat_map(move |(word, &(marks, _))| {
            let remaining = std::iter::successors(Some(marks), |marks| Some(marks & marks.wrapping_sub(1)));
            remaining
                .take_while(|&marks| marks != 0)
                .map(move |marks| self.cells.index(word * 32 + marks.trailing_zeros() as usize))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::in_both_dimensions;

    fn agrees_with_a_list<const D: usize, const N: usize>() {
        let (cells, mut random) = (Cells { low: [-9; D], high: [4; D] }, fastrand::Rng::with_seed(N as u64));
        let marked: Vec<_> = cells.iter().filter(|_| random.f32() < 0.3).collect();
        let ranks = Ranks::of(cells, marked.iter().rev().map(|&index| cells.place(index)));
        assert_eq!(ranks.marked().collect::<Vec<_>>(), marked);
        for index in cells.grown(-2).iter() {
            assert_eq!(ranks.find(index), marked.iter().position(|&other| other == index));
            let mut near = Vec::<Index<D>>::new();
            ranks.around(index, 2, |row| near.extend(&marked[row]));
            assert!(
                near.iter().eq(marked.iter().filter(|&&other| Cells::at(index).grown(2).contains(other)))
            );
        }
    }

    in_both_dimensions!(agrees_with_a_list);
}
