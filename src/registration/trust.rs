//! Whether scan matching has anything to add to a robot's odometry.
//!
//! A match has errors of its own, which add up from keyframe to keyframe as those of odometry do. Where the odometry
//! already lays one keyframe on another to within the sensor's noise, a match could only trade its errors for these.

use super::closeness::Contrast;

/// The mean gains of audits up to which the odometry is kept, and from which the match is taken in full.
const GAINS: [f64; 2] = [0.04, 0.08];
/// One audit counts for no more than this.
const LARGEST_GAIN: f64 = 0.3;
/// An audit on this many points has half its full weight.
const HALF_WEIGHT: f64 = 100.0;
/// The audits that the mean is over.
const MEMORY: f64 = 16.0;
/// In 2D, an audit on fewer points shows no gain even where the wheels are bad, as among bare racks.
const FEWEST: f64 = 50.0;

/// The first audit or two tip it.
pub(super) struct Trust {
    gain: f64,
    weight: f64,
}

impl Trust {
    /// In 3D it starts undecided. A planar robot's odometry is from wheels, which even a first match betters.
    pub fn new<const D: usize>() -> Self {
        Self { gain: if D == 2 { GAINS[1] } else { GAINS[0].midpoint(GAINS[1]) }, weight: 0.5 }
    }

    pub fn learn(&mut self, audit: &Contrast, freedoms: usize) {
        if freedoms == 3 && audit.points() < FEWEST {
            return;
        }
        let weight = audit.points() / (audit.points() + HALF_WEIGHT);
        self.weight = self.weight * (1.0 - weight / MEMORY) + weight;
        self.gain +=
            (audit.gain(freedoms).clamp(-LARGEST_GAIN, LARGEST_GAIN) - self.gain) * weight / self.weight;
    }

    /// The share of a match's correction that is applied.
    pub fn share(&self) -> f64 {
        ((self.gain - GAINS[0]) / (GAINS[1] - GAINS[0])).clamp(0.0, 1.0)
    }
}
