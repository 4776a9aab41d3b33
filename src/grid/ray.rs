//! Ray traversal.

use super::Index;
use crate::geometry::Vector;

const FRACTION_BITS: u32 = 32;

/// The vertices along a segment that lie in a box: the nearest one in each lattice plane across its longest
/// axis. The choice does not depend on the box, so adjoining boxes share out one and the same line.
#[derive(Clone, Debug)]
pub struct Walk<const D: usize> {
    /// Fixed point, from the box's lowest corner.
    position: [i64; D],
    step: [i64; D],
    left: usize,
}

impl<const D: usize> Walk<D> {
    /// `from` and `to` are in cells from the lowest vertex of a box of `size` vertices.
    #[inline]
    pub fn new(from: &Vector<D>, to: &Vector<D>, size: Index<D>) -> Option<Self> {
        // A hair inside the box, so that rounding never steps out of it.
        const HALF: f64 = 0.5 - 1e-5;
        let along = to - from;
        let (mut enter, mut leave) = (0f64, 1f64);
        for axis in 0..D {
            let inverse = 1.0 / along[axis];
            let low = (-HALF - from[axis]) * inverse;
            let high = (f64::from(size[axis] - 1) + HALF - from[axis]) * inverse;
            (enter, leave) = (enter.max(low.min(high)), leave.min(low.max(high)));
        }
        let longest = along.iamax();
        let length = along[longest].abs();
        if !(enter < leave && length > 1e-9 && along.sum().is_finite()) {
            return None;
        }
        // Counted in the direction of travel, and shifted to be positive, where truncation is `floor`.
        let start = from[longest] * along[longest].signum() + f64::from(size[longest]);
        let first = (start + enter * length) as i64 + 1;
        let left = ((start + leave * length) as i64 + 1 - first).max(0) as usize;
        let step = along / length;
        let position = from + step * (first as f64 - start);
        let fixed = |value: f64| (value * (1u64 << FRACTION_BITS) as f64) as i64;
        Some(Self {
            position: std::array::from_fn(|axis| fixed(position[axis] + 0.5)),
            step: std::array::from_fn(|axis| fixed(step[axis])),
            left,
        })
    }
}

impl<const D: usize> Iterator for Walk<D> {
    type Item = Index<D>;

    #[inline]
    fn next(&mut self) -> Option<Index<D>> {
        self.left = self.left.checked_sub(1)?;
        Some(std::array::from_fn(|axis| {
            let here = self.position[axis];
            self.position[axis] += self.step[axis];
            (here >> FRACTION_BITS) as i32
        }))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl<const D: usize> ExactSizeIterator for Walk<D> {}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};
    use crate::grid::{offset, position_of};

    fn a_box_gets_its_part_of_the_whole_line<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(N as u64);
        let mut seen = 0;
        for _ in 0..500 {
            let [from, to] = [(); 2].map(|()| random_vector::<D>(&mut random, 30.0).add_scalar(50.0));
            let whole: Vec<_> = Walk::new(&from, &to, [100; D]).unwrap().collect();
            assert!((whole.len() as f64 - (to - from).amax()).abs() <= 1.0);
            let direction = (to - from).normalize();
            for offset in whole.iter().map(|&index| position_of(index) - from) {
                assert!((offset - direction * offset.dot(&direction)).norm() < 0.71);
            }
            let part = Walk::new(&from.add_scalar(-40.0), &to.add_scalar(-40.0), [16; D]);
            let part: Vec<_> = part.into_iter().flatten().map(|index| offset(index, [40; D])).collect();
            let inside = |index: &Index<D>| index.iter().all(|coordinate| (40..56).contains(coordinate));
            assert_eq!(part, whole.into_iter().filter(inside).collect::<Vec<_>>());
            seen += part.len();
        }
        assert!(seen > 500);
    }

    in_both_dimensions!(a_box_gets_its_part_of_the_whole_line);

    #[test]
    fn degenerate_rays_are_safe() {
        let walk =
            |from: [f64; 2], to: [f64; 2]| Walk::new(&from.into(), &to.into(), [4; 2]).map(Iterator::count);
        assert_eq!(walk([-9.0, 1.0], [9.0, 1.0]), Some(4));
        assert_eq!(walk([-9.0, 7.0], [9.0, 7.0]), None);
        assert_eq!(walk([1.0, 1.0], [1.0, 1.0]), None);
        assert_eq!(walk([1.0, 1.0], [f64::NAN, 3.0]), None);
    }
}
