//! One sensor's keyframes: when the next is due, and which of a scan's points it keeps.

use super::crossings::Crossings;
use super::enclosure::Enclosure;
use super::{Keyframe, POINT_QUANTUM, intensity_code, intensity_of};
use crate::geometry::{
    Point, Pose, Scale, Vector, point_of, tagged_voxel_centroids, vector_of, voxel_centroids,
};

/// Radians of turning that are worth a keyframe.
const KEYFRAME_TURN: f64 = 0.4;
/// Each further sensor waits longer by this share. If all took turns, a stage that takes every other keyframe would be
/// blind to one.
const OUT_OF_STEP: f64 = 0.15;

pub(super) struct View<const D: usize> {
    patience: f64,
    /// The first sensor's pose at this one's last keyframe.
    last: Pose<D>,
    /// Whether the local map needs its next scan, wherever that is taken.
    pub is_blank: bool,
    pub enclosure: Enclosure<D>,
    crossings: Crossings<D>,
}

impl<const D: usize> View<D> {
    pub fn new(sensor: usize) -> Self {
        Self {
            patience: 1.0 + OUT_OF_STEP * (sensor % 4) as f64,
            last: Pose::identity(),
            is_blank: true,
            enclosure: Enclosure::default(),
            crossings: Crossings::default(),
        }
    }

    /// After an unknown step.
    pub fn start_again(&mut self) {
        *self = Self { patience: self.patience, last: self.last, ..Self::new(0) };
    }

    /// The way from its last keyframe, as a share of what is worth another. `stride` is in metres.
    pub fn progress(&self, pose: &Pose<D>, stride: f64) -> f64 {
        let step = self.last.between(pose);
        f64::hypot(step.translation.norm() / stride, step.angle() / KEYFRAME_TURN) / self.patience
    }

    /// Takes a new keyframe, with the first sensor's pose and its own. Of a planar one it drops what is only the ground.
    pub fn keep(&mut self, first: &Pose<D>, own: Pose<D>, points: &mut Vec<Vector<D>>, no_returns: &[Point]) {
        (self.last, self.is_blank) = (*first, points.is_empty());
        if D == 2 {
            let placed: Vec<_> = points.iter().map(|point| own.apply(point)).collect();
            let mut are_solid = self.crossings.are_solid(&placed, usize::MAX).into_iter();
            self.crossings.add(own, points.iter().copied().chain(no_returns.iter().map(vector_of)));
            points.retain(|_| are_solid.next() == Some(true));
        }
    }

    /// Drops from an earlier keyframe what the last step went through. `pose` is that keyframe's.
    pub fn clear_the_way(&self, earlier: &mut Keyframe, pose: &Pose<D>) {
        if D == 2 {
            let placed: Vec<_> = earlier.points.iter().map(|point| pose.apply(&vector_of(point))).collect();
            let mut are_solid = self.crossings.are_solid(&placed, 1).into_iter();
            earlier.points.retain(|_| are_solid.next() == Some(true));
        }
    }
}

/// The points that a keyframe keeps, with their intensities if there are any: no more than the radio should carry.
pub(super) fn thinned<const D: usize>(
    points: &[Vector<D>],
    intensities: &[f32],
    scale: &Scale,
) -> (Vec<Vector<D>>, Vec<f32>) {
    let (most, mut voxel) = (if D == 2 { 1200 } else { 8000 }, 0.4 * scale.voxel);
    loop {
        let kept = match intensities {
            [] => (voxel_centroids(points.iter().copied(), voxel), Vec::new()),
            _ => tagged_voxel_centroids(points.iter().copied().zip(intensities.iter().copied()), voxel),
        };
        if kept.0.len() <= most {
            return kept;
        }
        voxel *= (kept.0.len() as f64 / most as f64).powf(1.0 / (D - 1) as f64).max(1.15);
    }
}

/// At the origin, and rounded as the wire rounds it. Intensities that are all alike say nothing, and are left out.
pub(super) fn keyframe_of<const D: usize>(
    points: impl Iterator<Item = Vector<D>>,
    intensities: &[f32],
) -> Keyframe {
    let quantum = f64::from(POINT_QUANTUM);
    // Adding zero turns -0 into 0, which is what the wire gives back.
    let rounded = |point: Vector<D>| point_of(&point.map(|value| (value / quantum).round() * quantum + 0.0));
    let telling = if intensities.iter().all(|value| *value == intensities[0]) { &[] } else { intensities };
    Keyframe {
        intensities: telling.iter().map(|&value| intensity_of(intensity_code(value))).collect(),
        ..Keyframe::new(Pose::identity(), points.map(rounded).collect())
    }
}
