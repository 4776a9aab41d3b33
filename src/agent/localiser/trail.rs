//! The latest keyframes of a stretch, from which queries are made.

use std::collections::VecDeque;

use crate::geometry::{Dimension, Pose};
use crate::submap::Keyframe;

/// Poses are in the frame of scan matching.
#[derive(Default)]
pub struct Trail {
    stretch: u32,
    /// The newest first.
    keyframes: VecDeque<Keyframe>,
    /// With the first sensor's pose at its time.
    latest: Option<(Keyframe, Pose<3>)>,
    /// The keyframes and the scans that have ever come.
    pub counts: [usize; 2],
}

impl Trail {
    /// The keyframes that a query spans, which is a submap or two, and how many of them it holds.
    pub fn window(dimension: Dimension) -> (usize, usize) {
        if dimension == Dimension::Two { (40, 20) } else { (12, 4) }
    }

    pub fn add(
        &mut self,
        scan: Keyframe,
        tracked: Pose<3>,
        is_keyframe: bool,
        stretch: u32,
        dimension: Dimension,
    ) {
        if std::mem::replace(&mut self.stretch, stretch) != stretch {
            self.keyframes.clear();
        }
        if is_keyframe {
            self.keyframes.push_front(scan.clone());
            self.keyframes.truncate(Self::window(dimension).0);
            self.counts[0] += 1;
        }
        self.latest = Some((scan, tracked));
        self.counts[1] += 1;
    }

    /// Keeps the latest scan alone.
    pub fn forget(&mut self) {
        self.keyframes.clear();
    }

    pub fn latest(&self, stretch: u32) -> Option<&(Keyframe, Pose<3>)> {
        self.latest.as_ref().filter(|_| self.stretch == stretch)
    }

    /// The latest scan's pose, and keyframes in its frame, the oldest first.
    pub fn query(&self, stretch: u32, dimension: Dimension) -> Option<(Pose<3>, Vec<Keyframe>)> {
        let (latest, _) = self.latest(stretch)?;
        let tracked_from_query = latest.submap_from_sensor;
        let step = self.keyframes.len().div_ceil(Self::window(dimension).1).max(1);
        let earlier =
            self.keyframes.iter().filter(|keyframe| keyframe.submap_from_sensor != tracked_from_query);
        let moved = |keyframe: &Keyframe| Keyframe {
            submap_from_sensor: tracked_from_query.between(&keyframe.submap_from_sensor),
            ..keyframe.clone()
        };
        Some((tracked_from_query, earlier.rev().step_by(step).chain([latest]).map(moved).collect()))
    }
}
