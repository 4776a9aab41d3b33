//! What a viewpoint sees of a cloud. Each surfel is a disc, and each beam ends on the first that it meets.

use std::f64::consts::{FRAC_PI_2, PI};

use crate::geometry::Vector;
use crate::registration::Surfel;

/// Beams from straight down to straight up. There are twice as many all round.
const ROWS: i32 = 100;
/// Radians between them.
const STEP: f64 = PI / ROWS as f64;
/// A disc's radius, in mean distances to its neighbours. Less leaves holes where they lie unevenly.
const COVER: f64 = 1.5;

/// Those of the `near` surfels that a beam ends on, in rising order.
pub(super) fn seen(from: &Vector<3>, surfels: &[Surfel<3>], near: &[usize]) -> Vec<usize> {
    let angles: Vec<_> = (0..2 * ROWS).map(|step| (f64::from(step) * STEP).sin_cos()).collect();
    let mut first = vec![(f64::MAX, usize::MAX); (2 * ROWS * ROWS) as usize];
    for &index in near {
        let (centre, normal) = (surfels[index].point() - from, surfels[index].normal());
        let (range, radius) = (centre.norm(), COVER * f64::from(surfels[index].spacing));
        let (bearing, tilt) = (centre.y.atan2(centre.x), FRAC_PI_2 - centre.z.atan2(centre.xy().norm()));
        let span = |middle: f64, half: f64| {
            ((middle - half) / STEP).ceil() as i32..=((middle + half) / STEP).floor() as i32
        };
        let half = (radius / range).min(0.5);
        for row in span(tilt, half).filter(|row| (1..ROWS).contains(row)) {
            let (level, up) = angles[row as usize];
            for column in span(bearing, (half / level).min(PI)).map(|column| column.rem_euclid(2 * ROWS)) {
                let (sin, cos) = angles[column as usize];
                let direction = Vector::<3>::new(level * cos, level * sin, up);
                let (length, pixel) = (
                    normal.dot(&centre) / normal.dot(&direction),
                    &mut first[(row * 2 * ROWS + column) as usize],
                );
                let off = (direction * length - centre).norm();
                // Of the discs of one surface, the one whose middle the beam meets.
                if off < radius && length + off < pixel.0 {
                    *pixel = (length + off, index);
                }
            }
        }
    }
    let mut seen: Vec<_> =
        first.into_iter().map(|pixel| pixel.1).filter(|&index| index != usize::MAX).collect();
    seen.sort_unstable();
    seen.dedup();
    seen
}
