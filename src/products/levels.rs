//! The storeys of a 3D map, found from where the robots drove.
//!
//! A level is a height at which robots drove on the flat for a while, above or below another such height. A hillside has
//! many heights but nothing above them, so it is one level.

use crate::geometry::{Dimension, KdTree, Vector};
use crate::merge::Map;

/// Metres between two storeys, at least. Sensors on one floor differ by less.
const STOREY: f64 = 2.0;
/// Metres of height that one floor's paths lie within.
const BAND: f64 = 1.0;
/// The steepest slope of a floor.
const FLAT: f64 = 0.05;
/// Metres of flat path that make a level and not a landing, and the share of them that must lie over or under another.
const LEAST_PATH: f64 = 5.0;
const STACKED: f64 = 0.1;

#[derive(Clone, Debug, PartialEq)]
pub struct Levels {
    /// In the map's frame, which may lean a little.
    pub up: Vector<3>,
    /// Of the sensors on each level, along `up` and rising. Empty unless there are several.
    pub heights: Vec<f64>,
}

impl Default for Levels {
    fn default() -> Self {
        Self { up: Vector::z(), heights: Vec::new() }
    }
}

/// A flat step between two keyframes.
struct Step {
    height: f64,
    length: f64,
    position: Vector<2>,
}

impl Levels {
    pub fn of(map: &Map) -> Self {
        if map.submaps().all(|placed| placed.submap.dimension == Dimension::Two) {
            return Self::default();
        }
        let ups = map.submaps().map(|placed| placed.map_from_submap.rotation * placed.up);
        let standing = map.submaps().filter(|placed| placed.submap.is_on_floors());
        let paths =
            standing.map(|placed| placed.map_from_keyframes.iter().map(|pose| pose.translation).collect());
        Self::along(ups.sum::<Vector<3>>().try_normalize(1e-9).unwrap_or_else(Vector::z), paths)
    }

    fn along(up: Vector<3>, paths: impl Iterator<Item = Vec<Vector<3>>>) -> Self {
        let mut steps = Vec::new();
        for path in paths {
            // The next keyframe of the same sensor may lie behind some of others, at other heights.
            let flat = path.iter().enumerate().filter_map(|(index, from)| {
                let steps = (1..).zip(path[index + 1..].iter().take(3).map(|to| to - from));
                let (keyframes, step) =
                    steps.into_iter().find(|(_, step)| step.dot(&up).abs() < FLAT * step.norm())?;
                Some(Step {
                    height: from.dot(&up),
                    length: step.norm() / f64::from(keyframes),
                    position: from.xy(),
                })
            });
            steps.extend(flat);
        }
        steps.sort_by(|a, b| a.height.total_cmp(&b.height));
        let floors = busiest_bands(&steps);
        let trees: Vec<_> = floors
            .iter()
            .map(|floor| KdTree::new(&Vec::from_iter(floor.iter().map(|step| step.position))))
            .collect();
        let height = |floor: usize| floors[floor][floors[floor].len() / 2].height;
        let lies_over = |own: usize, other: usize| {
            // No ground rises as steeply as 45°.
            let reach = (height(own) - height(other)).abs().clamp(STOREY, 3.0 * STOREY);
            let stacked = length_of(
                floors[own].iter().filter(|step| trees[other].nearest(&step.position, reach).is_some()),
            );
            stacked >= LEAST_PATH.max(STACKED * length_of(floors[own].iter()))
        };
        let is_stacked = |&own: &usize| {
            (0..floors.len()).any(|other| other != own && (lies_over(own, other) || lies_over(other, own)))
        };
        let mut heights: Vec<_> = (0..floors.len()).filter(is_stacked).map(height).collect();
        heights.sort_by(f64::total_cmp);
        Self { up, heights }
    }

    /// The level that a sensor is on: the nearest.
    pub fn at(&self, position: &Vector<3>) -> usize {
        let height = position.dot(&self.up);
        self.heights.windows(2).filter(|pair| height > pair[0].midpoint(pair[1])).count()
    }

    /// `None` if there is no such level.
    pub(super) fn storey(&self, level: usize) -> Option<Storey> {
        let own = *self.heights.get(level)?;
        let below = level.checked_sub(1).map_or(f64::NEG_INFINITY, |below| self.heights[below]);
        let above = self.heights.get(level + 1).copied().unwrap_or(f64::INFINITY);
        let towards = |other: f64, share: f64| own + share * (other - own);
        Some(Storey {
            up: self.up,
            // A ramp belongs to both of its levels for a while, so that a robot finds itself on either map.
            sensors: [towards(below, 0.6), towards(above, 0.6)],
            ground: [towards(below, 0.85), towards(above, 0.5)],
        })
    }
}

fn length_of<'a>(steps: impl Iterator<Item = &'a Step>) -> f64 {
    steps.map(|step| step.length).sum()
}

/// The band of height with the most path, then the same among what lies a storey away from it, and so on. `steps` rise.
fn busiest_bands(steps: &[Step]) -> Vec<&[Step]> {
    let (mut best, mut end, mut length) = ((0.0, 0..0), 0, 0.0);
    for (start, first) in steps.iter().enumerate() {
        while let Some(step) = steps.get(end).filter(|step| step.height <= first.height + BAND) {
            (length, end) = (length + step.length, end + 1);
        }
        if length > best.0 {
            best = (length, start..end);
        }
        length -= first.length;
    }
    if best.0 < LEAST_PATH {
        return Vec::new();
    }
    let band = &steps[best.1];
    let until =
        |offset: f64| steps.partition_point(|step| step.height < band[band.len() / 2].height + offset);
    [busiest_bands(&steps[..until(-STOREY)]), vec![band], busiest_bands(&steps[until(STOREY)..])].concat()
}

/// The heights that belong to one level.
#[derive(Clone, Copy, Debug)]
pub(super) struct Storey {
    up: Vector<3>,
    sensors: [f64; 2],
    ground: [f64; 2],
}

impl Storey {
    pub fn has_sensor(&self, position: &Vector<3>) -> bool {
        (self.sensors[0]..=self.sensors[1]).contains(&position.dot(&self.up))
    }

    /// The floor below, seen down a stairwell, is not ground here.
    pub fn may_be_ground(&self, point: &Vector<3>) -> bool {
        (self.ground[0]..=self.ground[1]).contains(&point.dot(&self.up))
    }

    /// Changes when it has moved by a few decimetres.
    pub fn fingerprint(&self) -> [i64; 2] {
        self.ground.map(|height| (4.0 * height).round() as i64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(from: [f64; 3], to: [f64; 3]) -> Vec<Vector<3>> {
        (0..=40).map(|step| Vector::from(from).lerp(&to.into(), f64::from(step) / 40.0)).collect()
    }

    #[test]
    fn floors_above_each_other_are_levels_and_terraces_landings_and_taller_robots_are_not() {
        let levels = |paths: &[Vec<Vector<3>>]| Levels::along(Vector::z(), paths.iter().cloned());
        let (ground, taller) =
            (line([0.0, 0.0, 0.4], [40.0, 0.0, 0.4]), line([0.0, 0.0, 1.8], [20.0, 0.0, 1.8]));
        let (ramp, terrace) =
            (line([40.0, 0.0, 0.4], [80.0, 0.0, 6.4]), line([80.0, 0.0, 6.4], [120.0, 0.0, 6.4]));
        assert_eq!(
            levels(&[ground.clone(), taller.clone(), ramp.clone(), terrace.clone()]).heights,
            [0.0; 0]
        );
        let (landing, upstairs) =
            (line([0.0, 0.0, 3.4], [3.0, 0.0, 3.4]), line([40.0, 1.0, 6.4], [0.0, 1.0, 6.4]));
        let found = levels(&[ground, taller, ramp, terrace, landing, upstairs]);
        assert_eq!(found.heights, [0.4, 6.4]);
        assert_eq!([-9.0, 3.0, 3.8, 20.0].map(|z| found.at(&Vector::from([0.0, 0.0, z]))), [0, 0, 1, 1]);
    }
}
