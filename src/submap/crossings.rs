//! Finds what a planar laser takes for a wall where its robot drives: a ramp, or the floor at the foot of one.
//!
//! Such a line lies across the path, and was seen through from there. It is dropped from the keyframes that follow, and from
//! those before that have not been sent yet. Later beams clear it from the others.

use std::collections::VecDeque;

use crate::geometry::{Pose, Vector};
use crate::registration::Visibility;

/// The keyframes that are remembered: as far back as a ramp shows in a laser's plane.
const KEYFRAMES: usize = 40;
/// Metres: within which a return lies on the path, between neighbours on one line, and by which a beam must pass it.
const ON_PATH: f64 = 0.12;
const GAP: f64 = 0.4;
const MARGIN: f64 = 0.15;

/// Each with its sensor's pose.
#[derive(Default)]
pub(super) struct Crossings<const D: usize>(VecDeque<(Pose<D>, Vec<Vector<D>>)>);

fn distance_to_step<const D: usize>(point: &Vector<D>, [from, to]: [Vector<D>; 2]) -> f64 {
    let share = (point - from).dot(&(to - from)) / (to - from).norm_squared().max(1e-12);
    (point - from.lerp(&to, share.clamp(0.0, 1.0))).norm()
}

impl<const D: usize> Crossings<D> {
    /// Takes a new keyframe, with the ends of all its beams.
    pub fn add(&mut self, pose: Pose<D>, ends: impl Iterator<Item = Vector<D>>) {
        self.0.drain(..self.0.len().saturating_sub(KEYFRAMES - 1));
        self.0.push_back((pose, ends.collect()));
    }

    /// For each of some points, whether it is a solid thing, by no more than the `latest` steps of the path.
    pub fn are_solid(&self, points: &[Vector<D>], latest: usize) -> Vec<bool> {
        let mut are_solid = vec![true; points.len()];
        for step in (1..self.0.len()).rev().take(latest) {
            let ends = [step - 1, step].map(|keyframe| self.0[keyframe].0.translation);
            let reach = ((ends[1] - ends[0]).norm() + ON_PATH).powi(2);
            let is_on_path = |&index: &usize| {
                (points[index] - ends[0]).norm_squared() < reach
                    && distance_to_step(&points[index], ends) < ON_PATH
            };
            let mut line: Vec<_> =
                (0..points.len()).filter(is_on_path).filter(|&index| are_solid[index]).collect();
            if line.is_empty() {
                continue;
            }
            let views = self.0.range(step - 1..=step).map(|(pose, ends)| (*pose, ends.iter().copied()));
            let free = Visibility::new(views, MARGIN);
            line.iter().for_each(|&index| are_solid[index] = false);
            while let Some(known) = line.pop() {
                for (index, point) in points.iter().enumerate() {
                    if are_solid[index] && (point - points[known]).norm() < GAP && free.sees_through(point) {
                        are_solid[index] = false;
                        line.push(index);
                    }
                }
            }
        }
        are_solid
    }
}
