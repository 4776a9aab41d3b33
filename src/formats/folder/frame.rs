//! Tells clouds that are already in the frame of their poses from those in the sensor's.

use std::path::{Path, PathBuf};

use crate::formats::cloud;
use crate::geometry::{KdTree, Pose, Vector};

const PAIRS: usize = 6;
/// Points kept of a pair's clouds: the one that is searched, and the one that is looked up in it.
const MOST_POINTS: [usize; 2] = [8000, 300];
/// Metres that the sensor moves within a pair. A radian counts as five, which is how far it moves a wall.
const BASE: f64 = 1.0;
/// A sensor is this many times nearer to what it sees than a spot that cannot be it.
const FAR_OFF: f64 = 3.0;

fn thinned(file: &Path, most: usize) -> Option<Vec<Vector<3>>> {
    let mut points = cloud::read_precisely(file).ok()?;
    points.retain(|point| *point != [0.0; 3]);
    let step = points.len().div_ceil(most) | 1;
    Some(points.into_iter().step_by(step).map(Vector::from).collect())
        .filter(|points: &Vec<_>| points.len() >= 30)
}

/// What one pair says for the frame of the poses, as logarithms of ratios: how much nearer its points are to the pose
/// than to the origin, and how much better they fit each other if they are left where they are.
fn evidence(files: &[PathBuf], poses: &[Pose<3>], first: usize) -> Option<[f64; 2]> {
    let has_moved = |&later: &usize| {
        let step = poses[first].between(&poses[later]);
        step.translation.norm() + 5.0 * step.angle() > BASE
    };
    let second = (first..poses.len()).find(has_moved).unwrap_or(poses.len() - 1);
    let (searched, looked_up) =
        (thinned(&files[first], MOST_POINTS[0])?, thinned(&files[second], MOST_POINTS[1])?);
    let mean =
        |value: &dyn Fn(&Vector<3>) -> f64| looked_up.iter().map(value).sum::<f64>() / looked_up.len() as f64;
    let nearness =
        mean(&|point| ((point.norm() + 0.1) / ((point - poses[second].translation).norm() + 0.1)).ln());
    let tree = KdTree::new(&searched);
    let misfit = |pose: Pose<3>| {
        let gap = |point: &Vector<3>| {
            tree.nearest_n::<1>(&pose.apply(point)).next().map_or(BASE, |found| found.1.sqrt())
        };
        mean(&|point| gap(point).min(BASE)) + 0.01
    };
    Some([nearness, (misfit(poses[first].between(&poses[second])) / misfit(Pose::identity())).ln()])
}

/// A fit alone would not do: along a corridor, scans in the sensor's frame fit best unmoved as well.
pub fn is_that_of_poses(files: &[PathBuf], poses: &[Pose<3>]) -> bool {
    let firsts = (0..poses.len().saturating_sub(1)).step_by(poses.len().div_ceil(PAIRS).max(1));
    let pairs: Vec<_> = firsts.filter_map(|first| evidence(files, poses, first)).collect();
    let [nearness, fit] =
        [0, 1].map(|kind| pairs.iter().map(|pair| pair[kind]).sum::<f64>() / pairs.len().max(1) as f64);
    nearness > FAR_OFF.ln() || (nearness > 0.0 && fit > 0.3)
}
