//! The directions in which a 2D laser got no return (REP-117).
//!
//! Dark and glass surfaces give no return from some angles. So such a beam says nothing against a surface, and ends
//! before the first one that its submap saw from anywhere.

use rustc_hash::FxHashSet;

use super::{Opening, Submap};
use crate::geometry::{Point, Pose, Vector, vector_of, voxel_of};

/// Radians. A narrower run of beams is likelier a dark spot than open space.
const NARROWEST: f64 = 0.09;
/// Radians between two beams that still count as neighbours.
const WIDEST_SPACING: f64 = 0.05;
/// Radians between the beams that stand for an opening.
const SPACING: f32 = 0.01;
/// Metres. Beam ends this far apart make a wall that no beam gets through.
const CELL: f64 = 0.2;

impl Opening {
    /// Those of one scan, no longer than `most` metres.
    pub(super) fn all(keyframe: u32, returns: &[Point], no_returns: &[Point], most: f64) -> Vec<Self> {
        if no_returns.is_empty() || most <= 0.0 {
            return Vec::new();
        }
        let bearing = |point: &Point| f64::from(point[1].atan2(point[0]));
        let open = no_returns.iter().map(|end| (bearing(end), Some(vector_of::<2>(end).norm())));
        let mut beams: Vec<_> = returns.iter().map(|end| (bearing(end), None)).chain(open).collect();
        beams.sort_by(|a, b| a.0.total_cmp(&b.0));
        let runs = beams.chunk_by(|a, b| a.1.is_some() && b.1.is_some() && b.0 - a.0 < WIDEST_SPACING);
        let opening = |run: &[(f64, Option<f64>)]| {
            let (width, range) =
                (run[run.len() - 1].0 - run[0].0, run.iter().filter_map(|beam| beam.1).fold(most, f64::min));
            (width >= NARROWEST && range > 0.0).then_some(Self {
                keyframe,
                bearing: run[0].0 as f32,
                width: width as f32,
                range: range as f32,
            })
        };
        runs.filter_map(opening).collect()
    }

    fn bearings(&self) -> impl Iterator<Item = f32> {
        let gaps = (self.width / SPACING).round().max(1.0);
        (0..=gaps as u32).map(move |beam| self.bearing + self.width * beam as f32 / gaps)
    }

    /// The ends of the beams that stand for it, in the sensor's frame.
    pub fn ends(&self) -> impl Iterator<Item = Point> {
        self.bearings().map(|bearing| [self.range * bearing.cos(), self.range * bearing.sin(), 0.0])
    }

    /// What is left of a submap's openings before its walls.
    pub fn before_walls(submap: &Submap) -> Vec<Self> {
        let openings = &submap.openings;
        if openings.is_empty() {
            return Vec::new();
        }
        let poses: Vec<Pose<2>> =
            submap.keyframes.iter().map(|keyframe| keyframe.submap_from_sensor.convert()).collect();
        let cell = |pose: &Pose<2>, point: Vector<2>| voxel_of(&pose.apply(&point), 1.0 / CELL);
        let hits = submap.keyframes.iter().zip(&poses);
        let walls: FxHashSet<_> = hits
            .flat_map(|(keyframe, pose)| keyframe.points.iter().map(|point| cell(pose, vector_of(point))))
            .collect();
        let mut left = Vec::new();
        for (opening, pose) in
            openings.iter().filter_map(|opening| Some((opening, poses.get(opening.keyframe as usize)?)))
        {
            let open_steps = |bearing: f32| {
                let (sin, cos) = f64::from(bearing).sin_cos();
                let (along, across) =
                    (Vector::<2>::new(cos, sin) * CELL / 2.0, Vector::<2>::new(-sin, cos) * CELL / 2.0);
                // A ray slips between two cells that meet at a corner, but not a strip.
                let is_open = |&step: &u32| {
                    [-across, across]
                        .iter()
                        .all(|side| !walls.contains(&cell(pose, along * f64::from(step) + side)))
                };
                (bearing, (1..=(2.0 * f64::from(opening.range) / CELL) as u32).take_while(is_open).count())
            };
            let beams: Vec<_> = opening.bearings().map(open_steps).collect();
            left.extend(beams.chunk_by(|a, b| a.1 == b.1).filter(|run| run[0].1 > 0).map(|run| Self {
                bearing: run[0].0,
                width: run[run.len() - 1].0 - run[0].0,
                range: run[0].1 as f32 * CELL as f32 / 2.0,
                ..*opening
            }));
        }
        left
    }
}
