//! Turns control points in a map into a pin, or says why they make none.

use super::{Map, PlacedSubmap};
use crate::geometry::{Pose, SINGLE_PRECISION_REACH, Vector};
use crate::merge::input::{ControlPoint, Pin};

const MOST_POINTS: usize = 100;
/// Metres between the two outermost points, at least.
const BASELINE: f64 = 1.0;
/// Metres from a point to the nearest place where a robot has been, at most.
const OFF_THE_MAP: f64 = 100.0;

/// A control point as users give it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GivenPoint {
    /// In the map's frame as it is now.
    pub in_map: Vector<3>,
    pub in_site: Vector<2>,
    /// If no point has one, the map keeps its heights.
    pub height: Option<f64>,
}

/// Points are counted from 1.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum PinError {
    #[error("a frame needs 2 to {MOST_POINTS} control points, of which two lie at least {BASELINE} m apart")]
    Count,
    #[error(
        "control point {0} is not within {SINGLE_PRECISION_REACH} m of the origin; subtract an offset from all of them"
    )]
    Far(usize),
    #[error("control point {0} lies outside the map")]
    Outside(usize),
    #[error("control points {} and {} contradict each other: they are {in_map:.2} m apart in the map, and {in_site:.2} m as given", pair[0], pair[1])]
    Distance { pair: [usize; 2], in_map: f64, in_site: f64 },
    #[error(
        "the control points contradict each other: number {0} would be {1:.2} m off. Are x and y swapped, or a height wrong?"
    )]
    Shape(usize, f64),
}

/// The metres by which two control points may disagree: a click's worth, and what a map may stretch between them.
pub(super) fn tolerance(apart: f64) -> f64 {
    0.3 + 0.005 * apart
}

/// The turn about z and the shift that fit best, and each point's error after them.
pub(super) fn fit(points: &[GivenPoint]) -> (Pose<3>, Vec<f64>) {
    let pairs: Vec<_> = points.iter().map(|point| (point.in_map.xy(), point.in_site)).collect();
    let mut site_from_map = Pose::<2>::fit(&pairs).convert::<3>();
    let rises: Vec<_> = points.iter().filter_map(|point| Some(point.height? - point.in_map.z)).collect();
    site_from_map.translation.z = rises.iter().sum::<f64>() / rises.len().max(1) as f64;
    let error = |point: &GivenPoint| {
        let at = site_from_map.apply(&point.in_map);
        (at.xy() - point.in_site).norm().hypot(point.height.map_or(0.0, |height| height - at.z))
    };
    (site_from_map, points.iter().map(error).collect())
}

/// The metres between the two outermost points.
pub(super) fn span(points: &[GivenPoint]) -> f64 {
    let apart =
        points.iter().flat_map(|a| points.iter().map(move |b| (a.in_map.xy() - b.in_map.xy()).norm()));
    apart.fold(0.0, f64::max)
}

fn check(points: &[GivenPoint]) -> Result<(), PinError> {
    let is_near = |point: &GivenPoint| {
        point.in_site.iter().chain(&point.height).all(|metres| metres.abs() <= SINGLE_PRECISION_REACH)
    };
    if let Some(far) = points.iter().position(|point| !is_near(point)) {
        return Err(PinError::Far(far + 1));
    }
    if span(points) < BASELINE {
        return Err(PinError::Count);
    }
    for (a, b) in (0..points.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
        let in_map = (points[a].in_map.xy() - points[b].in_map.xy()).norm();
        let in_site = (points[a].in_site - points[b].in_site).norm();
        if (in_map - in_site).abs() > tolerance(in_map) {
            return Err(PinError::Distance { pair: [a + 1, b + 1], in_map, in_site });
        }
    }
    let worst = (1..).zip(fit(points).1).max_by(|a, b| a.1.total_cmp(&b.1));
    worst
        .filter(|worst| worst.1 > tolerance(span(points)))
        .map_or(Ok(()), |(number, off)| Err(PinError::Shape(number, off)))
}

impl PlacedSubmap {
    /// From a point in the map to its nearest keyframe, or to its saved grid.
    pub(super) fn distance_to(&self, point: &Vector<3>) -> f64 {
        let to_grid = self.submap.grid.iter().map(|grid| {
            let at = (self.map_from_submap * grid.submap_from_grid).inverse().apply(point).xy();
            let far = Vector::from([grid.width, grid.height].map(f64::from)) * grid.resolution;
            (at - at.sup(&Vector::zeros()).inf(&far)).norm()
        });
        self.map_from_keyframes
            .iter()
            .map(|pose| (pose.translation - point).norm())
            .chain(to_grid)
            .fold(f64::INFINITY, f64::min)
    }
}

impl Map {
    /// Hangs each point on the nearest submap.
    #[doc(hidden)]
    pub fn pin(&self, points: &[GivenPoint]) -> Result<Pin, PinError> {
        if points.len() > MOST_POINTS {
            return Err(PinError::Count);
        }
        let hung = |(number, &GivenPoint { in_map, in_site, height }): (usize, &GivenPoint)| {
            let distances = self.submaps().map(|placed| (placed.distance_to(&in_map), placed));
            let nearest = distances.filter(|found| found.0 <= OFF_THE_MAP).min_by(|a, b| a.0.total_cmp(&b.0));
            let (_, placed) =
                nearest.filter(|_| in_map.sum().is_finite()).ok_or(PinError::Outside(number))?;
            Ok(ControlPoint {
                submap: placed.submap.id,
                in_submap: placed.map_from_submap.inverse().apply(&in_map),
                in_site,
                height,
            })
        };
        let hung = (1..).zip(points).map(hung).collect::<Result<_, _>>()?;
        check(points).map(|()| Pin::Points(hung))
    }
}
