//! The poses of the last moments.

use std::collections::VecDeque;

use crate::geometry::{Pose, Stamp, Vector};

/// The seconds and the poses that are kept at most.
const SECONDS: f64 = 1.0;
const POSES: usize = 256;
/// A velocity is taken over this many seconds at least, since stamps jitter.
pub(super) const BASELINE: f64 = 0.09;

/// In the order of their times.
#[derive(Default)]
pub(super) struct History(VecDeque<(Stamp, Pose<3>)>);

impl History {
    /// A clock that was set back starts it afresh.
    pub fn push(&mut self, time: Stamp, pose: Pose<3>) {
        if self.0.back().is_some_and(|&(last, _)| last.seconds_since(time) > SECONDS) {
            self.0.clear();
        }
        self.0.insert(self.0.partition_point(|&(then, _)| then <= time), (time, pose));
        while self.0.len() > POSES
            || self.0.get(1).is_some_and(|&(then, _)| time.seconds_since(then) > SECONDS)
        {
            self.0.pop_front();
        }
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// The latest twist per second, in the moving frame.
    pub fn velocity(&self) -> Vector<6> {
        let Some(&(now, pose)) = self.0.back() else { return Vector::zeros() };
        let earlier = self.0.iter().rev().find(|&&(then, _)| now.seconds_since(then) >= BASELINE);
        earlier
            .map_or(Vector::zeros(), |(then, from)| from.between(&pose).log::<6>() / now.seconds_since(*then))
    }

    /// Beyond the latest pose it goes on at that one's velocity.
    pub fn at(&self, time: Stamp) -> Option<Pose<3>> {
        let next = self.0.partition_point(|&(then, _)| then <= time);
        let (since, from) = *self.0.get(next.saturating_sub(1))?;
        Some(match self.0.get(next) {
            _ if next == 0 => from,
            Some((until, to)) => from.interpolate(to, time.seconds_since(since) / until.seconds_since(since)),
            None => from * Pose::exp(&(self.velocity() * time.seconds_since(since).min(SECONDS))),
        })
    }
}
