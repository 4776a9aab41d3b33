//! How a sensor moves during one sweep.

use super::{Pose, Vector};

/// The path has this many straight pieces.
const PIECES: usize = 8;

/// The sensor's poses in its frame at the scan's stamp.
#[derive(Clone, Debug, PartialEq)]
pub struct SweepPath {
    /// Seconds from the stamp to the first knot, and from each to the next.
    start: f32,
    piece: f32,
    knots: Vec<Pose<3>>,
}

impl SweepPath {
    /// `pose_at` is given seconds from the stamp. `None` if the points' `times` are all the stamp's.
    pub fn over(times: &[f32], pose_at: impl Fn(f64) -> Pose<3>) -> Option<Self> {
        let (start, end) = times.iter().fold((0f32, 0f32), |(low, high), &at| (low.min(at), high.max(at)));
        let piece = (end - start) / PIECES as f32;
        let knots = (0..=PIECES).map(|knot| pose_at(f64::from(start + piece * knot as f32)));
        (piece > 0.0).then(|| Self { start, piece, knots: knots.collect() })
    }

    /// `change` is given each knot with its seconds from the stamp.
    pub fn changed(mut self, change: impl Fn(f64, &Pose<3>) -> Pose<3>) -> Self {
        for (knot, pose) in self.knots.iter_mut().enumerate() {
            *pose = change(f64::from(self.start + self.piece * knot as f32), pose);
        }
        self
    }

    /// That of another frame on the same robot.
    pub fn seen_from(self, other_from_sensor: &Pose<3>) -> Self {
        self.changed(|_, pose| *other_from_sensor * *pose * other_from_sensor.inverse())
    }

    /// Takes a point that was seen `time` seconds after the stamp into the frame at the stamp.
    #[inline]
    pub fn apply(&self, seen: &Vector<3>, time: f32) -> Vector<3> {
        let position = f64::from((time - self.start) / self.piece);
        let knot = (position as usize).min(PIECES - 1);
        self.knots[knot].apply(seen).lerp(&self.knots[knot + 1].apply(seen), position - knot as f64)
    }
}
