//! Ray traversal.

use super::{Index, Short};

const FRACTION_BITS: u32 = 16;

/// The nearest whole number, up to 2²². `round` is a library call on baseline x86-64, and casts do not vectorise.
#[inline(always)]
pub fn nearest_whole(value: f32) -> i32 {
    const SHIFT: f32 = 1.5 * (1 << 23) as f32;
    (value + SHIFT).to_bits().wrapping_sub(SHIFT.to_bits()) as i32
}

/// A segment, in cells from a vertex that lies within half a cell of its start.
#[derive(Clone, Copy, Debug)]
pub struct Ray<const D: usize> {
    pub from: Short<D>,
    pub to: Short<D>,
}

/// A ray's vertices in a box: the nearest one in each lattice plane across its longest axis. The choice does not
/// depend on the box, so adjoining boxes share out one and the same line.
#[derive(Clone, Copy, Debug)]
pub struct Walk<const D: usize> {
    /// Fixed point, so coordinates must stay under 2¹⁵.
    position: [i32; D],
    step: [i32; D],
    /// The vertices in the box, which may be 0 or less; and those from the first of them to the ray's end.
    pub count: i32,
    pub to_end: i32,
}

impl<const D: usize> Ray<D> {
    /// Its part between the vertices `low` and `high`, and perhaps a vertex more at each end. The walk's
    /// coordinates are those in which the ray's own vertex is `zero`.
    #[inline(always)]
    pub fn within(&self, [low, high]: &[Short<D>; 2], zero: Index<D>) -> Walk<D> {
        let along = self.to - self.from;
        let (mut length, mut start) = (1e-9, 0.0);
        for axis in 0..D {
            let (longer, forwards) =
                (along[axis].abs() > length, self.from[axis] * 1f32.copysign(along[axis]));
            (length, start) = if longer { (along[axis].abs(), forwards) } else { (length, start) };
        }
        // Planes are numbered by their distance from the ray's own vertex.
        let step = along * length.recip();
        let origin = self.from - step * start;
        let (mut enter, mut leave) = (start, start + length);
        for axis in 0..D {
            let inverse = (step[axis] + 1e-20).recip();
            let (a, b) =
                ((low[axis] - 0.75 - origin[axis]) * inverse, (high[axis] + 0.75 - origin[axis]) * inverse);
            let (near, far) = if a < b { (a, b) } else { (b, a) };
            (enter, leave) = (if near > enter { near } else { enter }, if far < leave { far } else { leave });
        }
        let plane_after = |distance: f32| nearest_whole(distance + 0.5);
        let (first, fixed) =
            (plane_after(enter), |value: f32| nearest_whole(value * (1 << FRACTION_BITS) as f32));
        let mut walk = Walk {
            position: [0; D],
            step: [0; D],
            count: if enter < leave { plane_after(leave).wrapping_sub(first) } else { 0 },
            to_end: plane_after(start + length).wrapping_sub(first),
        };
        for axis in 0..D {
            walk.step[axis] = fixed(step[axis]);
            let at_plane_zero = (zero[axis] << FRACTION_BITS).wrapping_add(fixed(origin[axis] + 0.5));
            walk.position[axis] = at_plane_zero.wrapping_add(walk.step[axis].wrapping_mul(first));
        }
        walk
    }
}

impl<const D: usize> Walk<D> {
    pub const NONE: Self = Self { position: [0; D], step: [0; D], count: 0, to_end: 0 };

    /// The place of its `step`-th vertex in an array of `size`, with x running fastest.
    #[inline(always)]
    pub fn place(&self, step: i32, size: Index<D>) -> u32 {
        let mut place = 0i32;
        for axis in (0..D).rev() {
            let along = self.position[axis].wrapping_add(self.step[axis].wrapping_mul(step)) >> FRACTION_BITS;
            place = place.wrapping_mul(size[axis]).wrapping_add(along);
        }
        place as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};
    use crate::grid::position_of;

    /// The vertices between `low` and `high` on every axis.
    fn vertices<const D: usize>(ray: &Ray<D>, low: f32, high: f32) -> Vec<Index<D>> {
        let walk = ray.within(&[low, high].map(Short::repeat), [100; D]);
        let index =
            |place: u32| std::array::from_fn(|axis| (place / 200u32.pow(axis as u32) % 200) as i32 - 100);
        (0..walk.count).map(|step| index(walk.place(step, [200; D]))).collect()
    }

    fn a_box_gets_its_part_of_the_whole_line<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(N as u64);
        let mut seen = 0;
        for _ in 0..2000 {
            let [from, to] = [0.5, 60.0].map(|size| random_vector::<D>(&mut random, size));
            let ray = Ray { from: from.cast(), to: to.cast() };
            let whole = vertices(&ray, -90.0, 90.0);
            assert!((whole.len() as f64 - (to - from).amax()).abs() <= 1.0);
            let direction = (to - from).normalize();
            for offset in whole.iter().map(|&index| position_of(index) - from) {
                assert!((offset - direction * offset.dot(&direction)).norm() < 0.71);
            }
            let part = vertices(&ray, 5.0, 20.0);
            assert!(part.iter().flatten().all(|coordinate| (4..=21).contains(coordinate)));
            let inside = |index: &Index<D>| index.iter().all(|coordinate| (5..=20).contains(coordinate));
            assert!(part.iter().copied().filter(inside).eq(whole.into_iter().filter(inside)));
            seen += part.len();
        }
        assert!(seen > 500);
    }

    in_both_dimensions!(a_box_gets_its_part_of_the_whole_line);

    #[test]
    fn degenerate_rays_are_safe() {
        let count = |to: [f32; 2], low: f32| {
            vertices(&Ray { from: [0.2; 2].into(), to: to.into() }, low, low + 3.0).len()
        };
        assert_eq!(count([18.0, 0.2], -1.0), 2);
        assert_eq!(count([18.0, 0.2], 5.0), 0);
        assert_eq!(count([0.2, 0.2], -1.0), 0);
    }
}
