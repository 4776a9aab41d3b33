//! A few points, which are compared with another all at once.

use std::array::from_fn;

use crate::cache::serialise_fields;
use crate::geometry::lanes::{LANES, Lanes};

pub const LEAF: usize = 2 * LANES;
/// Where points lie that are missing. Its square is finite.
pub const FAR: f32 = 1e18;
/// No search goes beyond this squared distance, so none finds those.
pub const FARTHEST: f32 = 1e30;

#[derive(Clone)]
#[repr(align(64))]
pub struct Leaf<const D: usize> {
    pub coordinates: [[f32; LEAF]; D],
    pub indices: [u32; LEAF],
}

serialise_fields!([const D: usize] Leaf<D> { coordinates, indices });

/// A value for each slot of a leaf.
pub type Slots = [Lanes; 2];

#[inline(always)]
pub fn slots_of(values: &[f32; LEAF]) -> Slots {
    from_fn(|half| Lanes::from_array(values.as_chunks().0[half]))
}

/// The slots whose value is under `bound`.
#[inline(always)]
pub fn under(values: Slots, bound: f32) -> impl Iterator<Item = usize> {
    let [low, high] = values.map(|half| half.simd_lt(Lanes::splat(bound)).to_bitmask());
    let mut slots = low | high << LANES;
    std::iter::from_fn(move || {
        let slot = (slots != 0).then_some(slots.trailing_zeros() as usize % LEAF);
        slots &= slots.wrapping_sub(1);
        slot
    })
}

/// The bits of the least of some squares, with its place in the lowest of them. Squares order like their bits.
#[inline(always)]
pub fn least<const K: usize>(squares: &[f32; K]) -> u32 {
    let mut least = u32::MAX;
    for (place, square) in squares.iter().enumerate() {
        least = least.min(square.to_bits() & !(K as u32 - 1) | place as u32);
    }
    least
}

/// The nearest point so far.
#[derive(Clone, Copy)]
pub struct Nearest {
    pub square: f32,
    index: u32,
}

impl Nearest {
    #[inline(always)]
    pub fn under(square: f32) -> Self {
        Self { square, index: u32::MAX }
    }

    #[inline(always)]
    pub fn index(self) -> Option<u32> {
        (self.index != u32::MAX).then_some(self.index)
    }
}

/// The bits of a squared distance above those of an index. As a float it orders as they do, and is sorted without a branch.
#[derive(Clone, Copy)]
pub struct Ranked(f64);

impl Ranked {
    pub const NONE: Self = Self::new(FARTHEST, 0);

    #[inline(always)]
    pub const fn new(square: f32, index: u32) -> Self {
        Self(f64::from_bits((square.to_bits() as u64) << 32 | index as u64))
    }

    #[inline(always)]
    pub fn square(self) -> f32 {
        f32::from_bits((self.0.to_bits() >> 32) as u32)
    }

    #[inline(always)]
    pub fn index(self) -> u32 {
        self.0.to_bits() as u32
    }

    #[inline(always)]
    pub fn is_some(self) -> bool {
        (0.0..Self::NONE.0).contains(&self.0)
    }

    /// Keeps the nearer of the two, and leaves the other in `carried`.
    #[inline(always)]
    pub fn take_or_pass(&mut self, carried: &mut Self) {
        let (kept, new) = (self.0, carried.0);
        (self.0, carried.0) = (if new < kept { new } else { kept }, if kept > new { kept } else { new });
    }
}

impl<const D: usize> Leaf<D> {
    pub const EMPTY: Self = Self { coordinates: [[FAR; LEAF]; D], indices: [0; LEAF] };

    pub fn present(&self) -> impl Iterator<Item = usize> + use<D> {
        under(slots_of(&self.coordinates[0]), FAR)
    }

    /// The squared distance of each slot.
    #[inline(always)]
    pub fn squares(&self, point: &[f32; D]) -> [f32; LEAF] {
        let mut squares = [0.0; LEAF];
        for (along, at) in self.coordinates.iter().zip(point) {
            for slot in 0..LEAF {
                squares[slot] += (along[slot] - at) * (along[slot] - at);
            }
        }
        squares
    }

    #[inline(always)]
    pub fn improve(&self, nearest: &mut Nearest, point: &[f32; D]) {
        let least = least(&self.squares(point));
        let own = Nearest { square: f32::from_bits(least), index: self.indices[least as usize % LEAF] };
        *nearest = std::hint::select_unpredictable(own.square < nearest.square, own, *nearest);
    }
}
