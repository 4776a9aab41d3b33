//! A quick `atan2`, for the millions of beams that are sorted by direction.

use std::f32::consts::{FRAC_PI_2, PI};
use std::hint::select_unpredictable;

/// The angle from the x axis to (`x`, `y`), in `-π..=π` and good to 1e-5 rad.
#[inline(always)]
pub fn bearing(x: f32, y: f32) -> f32 {
    /// A least-squares fit of `atan(t) / t` in `t²`, for `t` up to 1.
    const TERMS: [f32; 6] =
        [-0.013_858_27, 0.058_483_34, -0.122_198_9, 0.196_025_8, -0.333_055_4, 0.999_997_8];
    let is_steep = y.abs() > x.abs();
    let (short, long) = (select_unpredictable(is_steep, x, y), select_unpredictable(is_steep, y, x));
    let slope = short.abs() / (long.abs() + f32::MIN_POSITIVE);
    let angle = slope * TERMS[1..].iter().fold(TERMS[0], |sum, term| sum * (slope * slope) + term);
    let angle = select_unpredictable(is_steep, FRAC_PI_2 - angle, angle);
    select_unpredictable(x < 0.0, PI - angle, angle).copysign(y)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_library_all_round() {
        for (y, x) in (0..=3600).map(|step| (step as f32 * PI / 1800.0).sin_cos()) {
            assert!((bearing(7.0 * x, 7.0 * y) - y.atan2(x)).abs() < 1e-5, "{x} {y}");
        }
        assert_eq!(bearing(0.0, 0.0), 0.0);
    }
}
