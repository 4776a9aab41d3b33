//! Scans that contradict the local map, held back until it is clear what became of the robot.
//!
//! If its view was only blocked, or its laser dipped to the ground, a later scan fits the map again where the odometry
//! has it. If the robot was kidnapped, none ever does.

use crate::geometry::{Pose, Scale};
use crate::registration::{Clash, Tracked};
use crate::rig::Prepared;

/// The verdict needs the first number of scans, and falls at the second at the latest.
const SCANS: [usize; 2] = [5, 100];

#[derive(Default)]
pub(super) struct Suspense<const D: usize> {
    held: Vec<(Prepared<D>, Pose<D>)>,
    elsewhere: usize,
    /// Metres.
    driven: f64,
}

impl<const D: usize> Suspense<D> {
    pub fn hold(&mut self, scan: Prepared<D>, tracked: &Tracked<D>) {
        let pose = tracked.local_from_sensor;
        self.driven += self.held.last().map_or(0.0, |(_, last)| last.between(&pose).translation.norm());
        self.elsewhere += usize::from(tracked.clash == Some(Clash::Elsewhere));
        self.held.push((scan, pose));
    }

    /// Whether the map has had its chance: farther on, it would not be recognised anyway.
    pub fn is_over(&self, scale: &Scale) -> bool {
        self.held.len() >= SCANS[1] || (self.held.len() >= SCANS[0] && self.driven > scale.reach / 4.0)
    }

    /// Whether most of the scans put the robot somewhere else.
    pub fn looks_lost(&self) -> bool {
        2 * self.elsewhere > self.held.len()
    }

    /// Each scan with its predicted pose.
    pub fn release(&mut self) -> Vec<(Prepared<D>, Pose<D>)> {
        std::mem::take(self).held
    }
}
