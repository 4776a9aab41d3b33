//! Turns waypoints into the poses of a drive.

use super::Place;
use crate::geometry::{Pose, Vector};

/// Metres before and after a waypoint over which its corner is rounded.
const ROUNDING: f64 = 0.8;
/// Radians between scans. A sharper turn is driven more slowly.
const SHARPEST_TURN: f64 = 0.25;

/// Poses on the floor about `step` metres apart, facing the way of travel. A single waypoint gives one pose.
pub(super) fn drive(waypoints: &[Place], step: f64) -> Vec<Pose<3>> {
    let waypoints: Vec<Vector<2>> = waypoints.iter().map(|&place| place.into()).collect();
    let Some(&last) = waypoints.last() else { return Vec::new() };
    let length: f64 = waypoints.windows(2).map(|leg| (leg[1] - leg[0]).norm()).sum();
    let on_legs = |mut along: f64| {
        for leg in waypoints.windows(2) {
            let size = (leg[1] - leg[0]).norm();
            if along < size {
                return leg[0].lerp(&leg[1], along / size);
            }
            along -= size;
        }
        last
    };
    let rounded = |along: f64| {
        let reach = ROUNDING.min(along).min(length - along).max(0.0);
        (-8..=8).map(|part| on_legs((along + reach * f64::from(part) / 8.0).max(0.0))).sum::<Vector<2>>()
            / 17.0
    };
    let mut poses: Vec<Pose<3>> = Vec::new();
    for along in (0..=(length / step + 1e-9) as usize).map(|index| index as f64 * step) {
        let (place, ahead) = (rounded(along), rounded(along + 0.02) - rounded(along - 0.01));
        let pose = Pose::planar(place.x, place.y, ahead.y.atan2(ahead.x));
        if let Some(&before) = poses.last() {
            let turn = before.between(&pose).yaw();
            let parts = (turn.abs() / SHARPEST_TURN).ceil();
            poses.extend((1..parts as usize).map(|part| before.interpolate(&pose, part as f64 / parts)));
        }
        poses.push(pose);
    }
    poses
}
