//! Finds glass in a 2D submap: a straight surface that answers only beams which meet it squarely, and lets the others through.
//!
//! Someone who walks by is also seen from some keyframes and seen through from others, but leaves no thin, straight line.

use rustc_hash::FxHashMap;

use crate::geometry::{Dimension, Eigen, KdTree, Moments, Pose, Vector, vector_of};
use crate::registration::Visibility;
use crate::submap::Submap;

/// The keyframes, counted from its own, that are asked whether they see through a point.
const WITNESSES: [isize; 4] = [-2, 2, -5, 5];
/// Metres: by which a beam must pass a pane, the radius in which one is fitted, its least length there, and its most spread.
const MARGIN: f64 = 0.15;
const RADIUS: f64 = 0.6;
const SHORTEST: f64 = 0.5;
const THICKEST: f64 = 0.02;
/// Radians of incidence. What answers more widely is a thing that has come or gone.
const WIDEST: f64 = 0.55;
/// The share of its widest answer within which a pane never fails to answer.
const SURELY: f64 = 0.6;

/// For each keyframe: its points that lie on glass, each with the cosine of the incidence within which that surely answers.
pub(super) fn panes(submap: &Submap) -> Vec<FxHashMap<usize, f32>> {
    let mut found = vec![FxHashMap::default(); submap.keyframes.len()];
    if submap.dimension != Dimension::Two {
        return found;
    }
    let poses: Vec<Pose<2>> =
        submap.keyframes.iter().map(|keyframe| keyframe.submap_from_sensor.convert()).collect();
    let ends = |keyframe: usize| {
        submap.keyframes[keyframe].points.iter().map(vector_of::<2>).filter(|end| end.norm() < 1e3)
    };
    let free: Vec<_> =
        (0..poses.len()).map(|it| Visibility::new([(poses[it], ends(it))].into_iter(), MARGIN)).collect();
    // Those that another keyframe sees through: each with its keyframe, its index, and the way to its sensor.
    let (mut points, mut seen) = (Vec::new(), Vec::new());
    for (number, (keyframe, pose)) in submap.keyframes.iter().zip(&poses).enumerate() {
        let witnesses = || WITNESSES.iter().filter_map(|&step| free.get(number.checked_add_signed(step)?));
        for (index, point) in keyframe.points.iter().map(|point| pose.apply(&vector_of(point))).enumerate() {
            if witnesses().any(|free| free.sees_through(&point)) {
                points.push(point);
                seen.push((number, index, (pose.translation - point).normalize()));
            }
        }
    }
    let tree = KdTree::new(&points);
    for (point, &(keyframe, index, _)) in points.iter().zip(&seen) {
        let (near, mut moments) = (tree.within(point, RADIUS), Moments::<2>::default());
        near.iter().for_each(|&other| moments.push(&(points[other] - point)));
        let line = Eigen::of(&(moments.scatter() / moments.count));
        let incidence = |to_sensor: Vector<2>| to_sensor.dot(&line.vector(0)).abs().min(1.0).acos();
        let is_straight = line.values[0] < THICKEST * THICKEST && 12.0 * line.values[1] > SHORTEST * SHORTEST;
        let along = |other: usize| {
            (poses[seen[other].0].translation - poses[keyframe].translation).dot(&line.vector(1))
        };
        // The spot that answers moves along with the sensor. The line that a ramp makes is only driven at.
        if is_straight && near.iter().any(|&other| along(other).abs() > SHORTEST / 2.0) {
            let widest = near.iter().map(|&other| incidence(seen[other].2)).fold(0.0, f64::max);
            found[keyframe].extend((widest < WIDEST).then(|| (index, (SURELY * widest).cos() as f32)));
        }
    }
    found
}
