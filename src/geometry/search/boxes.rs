//! The boxes round eight branches, which are compared with a point all at once.

use super::leaf::FAR;
use crate::cache::serialise_fields;
use crate::geometry::lanes::{LANES, Lanes};

/// The least and the greatest coordinates of some points.
pub type Corners<const D: usize> = [[f32; D]; 2];

#[derive(Clone)]
#[repr(align(64))]
pub struct Boxes<const D: usize> {
    low: [[f32; LANES]; D],
    high: [[f32; LANES]; D],
}

serialise_fields!([const D: usize] Boxes<D> { low, high });

impl<const D: usize> Boxes<D> {
    pub const EMPTY: Self = Self { low: [[FAR; LANES]; D], high: [[-FAR; LANES]; D] };

    pub fn set(&mut self, lane: usize, [low, high]: Corners<D>) {
        (0..D).for_each(|axis| (self.low[axis][lane], self.high[axis][lane]) = (low[axis], high[axis]));
    }

    pub fn corners(&self) -> Corners<D> {
        [
            self.low.map(|lows| Lanes::from_array(lows).fast_reduce_min()),
            self.high.map(|highs| Lanes::from_array(highs).fast_reduce_max()),
        ]
    }

    /// The squared distance of each from a point.
    #[inline(always)]
    pub fn squares(&self, point: &[f32; D]) -> [f32; LANES] {
        let mut squares = [0.0; LANES];
        for ((low, high), &at) in self.low.iter().zip(&self.high).zip(point) {
            for lane in 0..LANES {
                let inside = if at < low[lane] { low[lane] } else { at };
                let inside = if inside > high[lane] { high[lane] } else { inside };
                squares[lane] += (inside - at) * (inside - at);
            }
        }
        squares
    }

    /// The same from another box.
    #[inline(always)]
    pub fn gaps(&self, [low, high]: &Corners<D>) -> [f32; LANES] {
        let along = |axis: usize| {
            gap([self.low[axis], self.high[axis]].map(Lanes::from_array), [low[axis], high[axis]])
        };
        (0..D).map(along).fold(Lanes::ZERO, |sum, gap| sum + gap * gap).to_array()
    }
}

/// How far each of some spans is from another.
#[inline(always)]
pub fn gap([lows, highs]: [Lanes; 2], [low, high]: [f32; 2]) -> Lanes {
    (lows - high).fast_max(low - highs).fast_max(Lanes::ZERO)
}
