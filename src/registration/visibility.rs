//! Free space, as range images of a few scans.

use std::f64::consts::{PI, TAU};

use crate::cache::serialise_fields;
use crate::geometry::{Pose, Vector, bearing};

/// The nearest return around each direction, in centimetres; 0 where too little is known.
struct RangeImage<const D: usize> {
    sensor_from_place: Pose<D>,
    ranges: Vec<u16>,
}

impl<const D: usize> RangeImage<D> {
    const COLUMNS: usize = if D == 2 { 240 } else { 144 };
    const ROWS: usize = if D == 2 { 1 } else { 60 };

    fn pixel(point: &Vector<D>, range: f64) -> usize {
        let column = (f64::from(bearing(point[0] as f32, point[1] as f32)) + PI) / TAU * Self::COLUMNS as f64;
        let row = if D == 2 { 0.0 } else { (point[D - 1] / range + 1.0) / 2.0 * Self::ROWS as f64 };
        (row as usize).min(Self::ROWS - 1) * Self::COLUMNS + column as usize % Self::COLUMNS
    }

    /// The distance to a point, and how far its direction is known to be free.
    fn towards(&self, point: &Vector<D>) -> (f64, f64) {
        let seen = self.sensor_from_place.apply(point);
        let range = seen.norm();
        (range, f64::from(self.ranges[Self::pixel(&seen, range)]) / 100.0)
    }

    fn new(points: impl Iterator<Item = Vector<D>>, place_from_sensor: &Pose<D>) -> Self {
        let mut nearest = vec![u16::MAX; Self::ROWS * Self::COLUMNS];
        for point in points {
            let pixel = &mut nearest[Self::pixel(&point, point.norm())];
            *pixel = (*pixel).min((point.norm() * 100.0) as u16);
        }
        // A direction is known to be free only if beams passed on both sides of it.
        let around = |pixel: usize| {
            let (row, column) = (pixel / Self::COLUMNS, pixel % Self::COLUMNS);
            let rows = row.saturating_sub(1)..=(row + 1).min(Self::ROWS - 1);
            let [left, middle, right] = [Self::COLUMNS - 1, 0, 1].map(|step| {
                rows.clone()
                    .map(|row| nearest[row * Self::COLUMNS + (column + step) % Self::COLUMNS])
                    .fold(u16::MAX, u16::min)
            });
            if left.max(right) == u16::MAX { 0 } else { left.min(middle).min(right) }
        };
        Self {
            sensor_from_place: place_from_sensor.inverse(),
            ranges: (0..nearest.len()).map(around).collect(),
        }
    }
}

#[derive(Default)]
pub struct Visibility<const D: usize> {
    images: Vec<RangeImage<D>>,
    /// Metres by which a beam must pass a point.
    margin: f64,
}

serialise_fields!([const D: usize] RangeImage<D> { sensor_from_place, ranges });
serialise_fields!([const D: usize] Visibility<D> { images, margin });

impl<const D: usize> Visibility<D> {
    /// Each scan is its sensor's pose, and its points in that sensor's frame.
    pub fn new(scans: impl Iterator<Item = (Pose<D>, impl Iterator<Item = Vector<D>>)>, margin: f64) -> Self {
        Self { images: scans.map(|(pose, points)| RangeImage::new(points, &pose)).collect(), margin }
    }

    /// Whether some beam got about as far as `point`, or farther.
    pub fn reaches(&self, point: &Vector<D>) -> bool {
        self.images.iter().any(|image| {
            let (range, free) = image.towards(point);
            free > 0.0 && free > 0.9 * range - self.margin
        })
    }

    /// Whether beams went well past `point` both above and below it. A floor just below the lowest beam has not been seen
    /// through, although it shares that beam's pixel.
    pub fn sees_round(&self, point: &Vector<D>) -> bool {
        let passes = |image: &RangeImage<D>| {
            let seen = image.sensor_from_place.apply(point);
            let (range, pixel) = (seen.norm(), RangeImage::pixel(&seen, seen.norm()));
            let rows = (D as isize - 2) * 2 * RangeImage::<D>::COLUMNS as isize;
            let free =
                |step: isize| Some(f64::from(*image.ranges.get(pixel.checked_add_signed(step)?)?) / 100.0);
            [-rows, 0, rows]
                .into_iter()
                .all(|step| free(step).is_some_and(|free| free > 1.02 * range + self.margin))
        };
        self.images.iter().any(passes)
    }

    /// Whether beams went well past `point`, from two viewpoints if there are several.
    pub fn sees_through(&self, point: &Vector<D>) -> bool {
        let passes = |image: &&RangeImage<D>| {
            let (range, free) = image.towards(point);
            free > 1.02 * range + self.margin
        };
        self.images.iter().filter(passes).nth(usize::from(self.images.len() > 2)).is_some()
    }
}
