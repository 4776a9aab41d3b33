//! Ties satellite fixes to keyframes, so that nothing after the agent needs their times.

use std::collections::VecDeque;

use crate::geometry::{Fix, Pose, Stamp, Vector};

/// The scans, and the fixes, that are remembered. A live fix may come a little after its time.
const RECENT: usize = 256;
/// Nanoseconds: the longest step between two scans over which the robot's path is known, and the most by which the
/// stamps of one moment differ.
const LONGEST_STEP: u64 = 2_000_000_000;
const SAME_TIME: u64 = 1_000_000;
/// Metres between two fixes that are kept. A receiver's errors change slowly, so those of a parked robot are one.
const SPACING: f64 = 0.2;

/// A fix whose `antenna` is in the frame of a keyframe.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TiedFix {
    /// An index into the submap's keyframes.
    pub keyframe: u32,
    pub fix: Fix,
}

#[derive(Default)]
pub(super) struct FixQueue {
    waiting: VecDeque<Fix>,
    /// `tracked_from_sensor` of the latest scans.
    path: VecDeque<(Stamp, Pose<3>)>,
    /// The last one that was kept, with its antenna in the tracked frame.
    kept: Option<Fix>,
}

impl FixQueue {
    pub fn add(&mut self, fixes: &[Fix]) {
        self.waiting.extend(fixes);
        self.waiting.drain(..self.waiting.len().saturating_sub(RECENT));
    }

    /// For a robot that has lost track.
    pub fn forget_path(&mut self) {
        self.path.clear();
    }

    /// Takes the next scan. Returns the fixes that are worth keeping, each with its antenna in the tracked frame.
    pub fn pass(&mut self, stamp: Stamp, tracked_from_sensor: Pose<3>) -> Vec<Fix> {
        self.path.drain(..self.path.len().saturating_sub(RECENT));
        self.path.push_back((stamp, tracked_from_sensor));
        let mut placed = Vec::new();
        for fix in std::mem::take(&mut self.waiting) {
            match self.antenna_at(&fix) {
                Some(antenna) if self.is_news(&fix, &antenna) => {
                    placed.push(*self.kept.insert(Fix { antenna, ..fix }))
                }
                None if fix.stamp > stamp => self.waiting.push_back(fix),
                _ => {}
            }
        }
        placed
    }

    fn antenna_at(&self, fix: &Fix) -> Option<Vector<3>> {
        let (path, apart) = (self.path.iter().rev(), |stamp: &Stamp| stamp.0.abs_diff(fix.stamp.0));
        let exact = path.clone().find(|(stamp, _)| apart(stamp) <= SAME_TIME).map(|(_, pose)| *pose);
        let between = |((until, to), (since, from)): (&(Stamp, Pose<3>), &(Stamp, Pose<3>))| {
            let step = until.0.abs_diff(since.0);
            ((*since..*until).contains(&fix.stamp) && step <= LONGEST_STEP)
                .then(|| from.interpolate(to, apart(since) as f64 / step as f64))
        };
        Some(exact.or_else(|| path.clone().zip(path.skip(1)).find_map(between))?.apply(&fix.antenna))
    }

    /// A receiver that repeats its position to the digit has lost the satellites.
    fn is_news(&self, fix: &Fix, antenna: &Vector<3>) -> bool {
        self.kept.is_none_or(|kept| {
            kept.position != fix.position
                && ((kept.antenna - antenna).norm() >= SPACING || 2.0 * fix.sigma[0] < kept.sigma[0])
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Geodetic;

    #[test]
    fn early_and_late_fixes_find_their_place_and_those_of_a_gap_or_a_stuck_receiver_none() {
        let fix = |seconds: f64, latitude: f64| {
            let position = Geodetic { latitude, longitude: 8.0, altitude: 0.0 };
            Fix::new(Stamp::from_seconds(seconds), position, [1.0; 2], Vector::from([0.0, 1.0, 0.0])).unwrap()
        };
        let (mut queue, mut found) = (FixQueue::default(), Vec::new());
        let arrivals = [
            (0.0, fix(1.5, 1.0)),
            (1.0, fix(-3.0, 2.0)),
            (2.0, fix(0.25, 3.0)),
            (3.0, fix(3.0, 3.0)),
            (9.0, fix(6.0, 4.0)),
        ];
        for (seconds, fix) in arrivals {
            queue.add(&[fix]);
            found.extend(queue.pass(Stamp::from_seconds(seconds), Pose::planar(2.0 * seconds, 0.0, 0.0)));
        }
        assert_eq!(
            Vec::from_iter(found.iter().map(|fix| [fix.antenna.x, fix.antenna.y])),
            [[3.0, 1.0], [0.5, 1.0]]
        );
    }
}
