//! Notices a robot that has stood shut in, as in a lift. Nothing that it can sense says where it is when the door opens.

use crate::geometry::{Pose, Scan, Stamp, Vector};

/// Metres from the sensor within which a lift's walls lie.
const CAR: f64 = 3.5;
/// The shares of the beams that get farther: up to which it is shut in, and from which a door is open.
const BEYOND: [f64; 2] = [0.005, 0.03];
/// The quickest ride, in seconds.
const RIDE: f64 = 4.0;
/// Metres and radians. A view that opens over less is opened by a door, and not by driving out of a bay.
const STANDING: (f64, f64) = (0.05, 0.03);

/// Metres by which the view shortens at once when a door shuts. It does so bit by bit for a robot that drives up to one.
const SHORTENED: f64 = 1.0;

#[derive(Clone, Copy, Default)]
pub(super) enum Enclosure<const D: usize> {
    /// It sees nothing far off, but has not been shut in: it started so, or faces a wall.
    #[default]
    Confined,
    /// How many metres it last saw.
    Open(f64),
    /// Since when, and where it last was so.
    Shut(Stamp, Pose<D>),
}

impl<const D: usize> Enclosure<D> {
    /// Takes a scan with its usable `points`, and says whether a door has opened after what may have been a ride.
    pub fn opens(&mut self, scan: &Scan, points: &[Vector<D>], pose: Pose<D>) -> bool {
        let beyond = points.iter().filter(|point| point.norm() > CAR).count() + scan.no_returns.len();
        let share = beyond as f64 / (points.len() + scan.no_returns.len()) as f64;
        let farthest = points.iter().map(Vector::norm).fold(0.0, f64::max);
        // A narrow sensor is shut in by whatever passes it.
        let looks_round = || {
            [-1.0, 1.0]
                .iter()
                .all(|way| (0..2).all(|axis| points.iter().any(|point| way * point[axis] > 0.0)))
        };
        let before = *self;
        *self = match before {
            _ if share >= BEYOND[1] => {
                Self::Open(if scan.no_returns.is_empty() { farthest } else { f64::MAX })
            }
            _ if share > BEYOND[0] => before,
            Self::Open(seen) if seen - farthest.min(CAR) > SHORTENED && looks_round() => {
                Self::Shut(scan.stamp, pose)
            }
            Self::Shut(since, _) => Self::Shut(since, pose),
            _ => Self::Confined,
        };
        let (Self::Shut(since, last), Self::Open(_)) = (before, *self) else { return false };
        let step = last.between(&pose);
        scan.stamp.seconds() - since.seconds() >= RIDE
            && step.translation.norm() < STANDING.0
            && step.angle() < STANDING.1
    }
}
