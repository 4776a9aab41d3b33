//! Finds the beams of a submap that can touch a region, without looking at the others.

use std::ops::Range;

use super::Region;
use crate::geometry::{Point, Pose, Vector, vector_of};
use crate::submap::{Keyframe, Submap};

/// No beam longer than this many metres is drawn.
const LONGEST_BEAM: f64 = 300.0;
/// Beams up to this many metres are never taken for strays.
const PLAUSIBLE_BEAM: f64 = 30.0;

/// What holds of a submap wherever it is placed.
#[derive(Debug)]
pub(super) struct Extent {
    /// The length that nine beams in ten stay under; `None` without beams.
    pub usual_range: Option<f64>,
    /// Longer beams are strays, and are not drawn.
    reach: f64,
    /// Around each keyframe's sensor and beams, in the sensor's frame.
    pub boxes: Vec<Region>,
}

impl Extent {
    pub fn of(submap: &Submap) -> Self {
        let points = submap.keyframes.iter().flat_map(|keyframe| keyframe.points.iter().step_by(7));
        let mut ranges: Vec<_> = points.map(|point| vector_of::<3>(point).norm()).collect();
        ranges.retain(|range| range.is_finite());
        let mut quantile = |share: f64| {
            let rank = (ranges.len().checked_sub(1)? as f64 * share) as usize;
            Some(*ranges.select_nth_unstable_by(rank, f64::total_cmp).1)
        };
        let reach = (2.0 * quantile(0.99).unwrap_or(0.0)).clamp(PLAUSIBLE_BEAM, LONGEST_BEAM);
        let mut extent = Self { usual_range: quantile(0.9), reach, boxes: Vec::new() };
        for keyframe in &submap.keyframes {
            let mut bounds = Region { min: Vector::zeros(), max: Vector::zeros() };
            extent.beams(&keyframe.points).for_each(|(_, beam)| bounds.include(&beam));
            extent.boxes.push(bounds);
        }
        extent
    }

    fn beams(&self, points: &[Point]) -> impl Iterator<Item = (u32, Vector<3>)> {
        let drawn = |beam: &Vector<3>| (1e-6..=self.reach * self.reach).contains(&beam.norm_squared());
        (0..).zip(points.iter().map(vector_of)).filter(move |(_, beam)| drawn(beam))
    }
}

/// The beams of one placed keyframe, sorted into sectors by heading.
#[derive(Debug)]
pub(super) struct Fan {
    bounds: Region,
    /// Indices of points, sector by sector.
    order: Vec<u32>,
    /// Each sector's bounds in the map, sensor included, and its part of `order`.
    sectors: Vec<(Region, Range<u32>)>,
}

impl Fan {
    pub fn of(keyframe: &Keyframe, map_from_sensor: &Pose<3>, extent: &Extent) -> Self {
        let count = (keyframe.points.len() / 64).clamp(4, 48);
        let sensor = Region { min: map_from_sensor.translation, max: map_from_sensor.translation };
        let mut buckets = vec![(sensor, Vec::new()); count];
        for (index, beam) in extent.beams(&keyframe.points) {
            let beam = map_from_sensor.rotation * beam;
            // Rises with the heading through 0..4, at a fraction of the cost of an arc tangent.
            let heading = 2.0 + (1.0 - beam.x / (beam.x.abs() + beam.y.abs())).copysign(beam.y);
            let (bounds, members) = &mut buckets[((heading / 4.0 * count as f64) as usize).min(count - 1)];
            bounds.include(&(map_from_sensor.translation + beam));
            members.push(index);
        }
        let order = Vec::with_capacity(keyframe.points.len());
        let mut fan = Self { bounds: Region::EMPTY, order, sectors: Vec::new() };
        for (bounds, members) in buckets.into_iter().filter(|(_, members)| !members.is_empty()) {
            let start = fan.order.len() as u32;
            fan.order.extend(members);
            fan.sectors.push((bounds, start..fan.order.len() as u32));
            fan.bounds.include(&bounds.min);
            fan.bounds.include(&bounds.max);
        }
        fan
    }

    pub fn sector_bounds(&self) -> impl Iterator<Item = &Region> {
        self.sectors.iter().map(|(bounds, _)| bounds)
    }

    /// The indices of the points whose beams may touch `region`.
    pub fn towards(&self, region: &Region) -> impl Iterator<Item = usize> {
        let sectors = if self.bounds.meets(region) { &self.sectors[..] } else { &[] };
        let near = sectors.iter().filter(|(bounds, _)| bounds.meets(region));
        near.flat_map(|(_, part)| &self.order[part.start as usize..part.end as usize])
            .map(|&index| index as usize)
    }
}
