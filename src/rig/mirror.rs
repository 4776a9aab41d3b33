//! Detects a 2D laser whose angles run the wrong way round. Its scans turn against the odometry, so two of them
//! coincide after a turn only if both are mirrored.

use crate::geometry::{KdTree, Pose, Scan, Vector, vector_of};

/// Radians between the two scans of a pair: enough to tell, and few enough for any odometry to get right.
const TURN: std::ops::Range<f64> = 0.2..0.8;
/// Metres of driving after which a pair is begun afresh.
const FARTHEST: f64 = 1.5;
/// Metres within which two points coincide.
const NEAR: f64 = 0.15;
/// Pairs that are needed, and after which the matter is settled.
const VOTES: [u32; 2] = [5, 40];

#[derive(Default)]
pub struct MirrorCheck {
    first: Option<(Pose<2>, Vec<Vector<2>>)>,
    /// Pairs that fit clearly better as they are, and mirrored.
    votes: [u32; 2],
}

impl MirrorCheck {
    /// Takes the next planar scan.
    pub fn add(&mut self, scan: &Scan) {
        let is_open = self.votes[0] + self.votes[1] < VOTES[1] && scan.points.len() >= 20;
        let Some(pose) = scan.odom_from_sensor.filter(|_| is_open).map(|pose| pose.convert::<2>()) else {
            return;
        };
        let step = self.first.as_ref().map(|(first, _)| first.between(&pose));
        let step = step.filter(|step| step.translation.norm() < FARTHEST && step.angle() < TURN.end);
        if step.is_some_and(|step| step.angle() < TURN.start) {
            return;
        }
        let points: Vec<_> =
            scan.points.iter().map(vector_of::<2>).filter(|point| point.norm() < 1e3).collect();
        if let Some((step, (_, first))) = step.zip(self.first.as_ref()) {
            let (tree, sample) = (KdTree::new(first), points.iter().step_by(points.len() / 200 + 1));
            let [plain, mirrored] = [1.0, -1.0].map(|sign| {
                let flip = |point: &Vector<2>| Vector::<2>::new(point.x, sign * point.y);
                let coincides =
                    |point: &&Vector<2>| tree.nearest(&flip(&step.apply(&flip(point))), NEAR).is_some();
                sample.clone().filter(coincides).count() + 5
            });
            self.votes[0] += u32::from(2 * plain > 3 * mirrored);
            self.votes[1] += u32::from(2 * mirrored > 3 * plain);
        }
        self.first = Some((pose, points));
    }

    /// Whether the laser is mirrored, once that is clear.
    pub fn verdict(&self) -> Option<bool> {
        let wins = |side: usize| self.votes[side] >= VOTES[0] && self.votes[side] > 4 * self.votes[1 - side];
        (wins(0) || wins(1)).then(|| wins(1))
    }
}
