//! What became of a run's scans.

use crate::registration::{OdometryFault, Tracked};
use crate::rig::CheckUp;

/// What became of a run's scans.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TrackingCounts {
    pub scans: u64,
    /// Scans with no usable point. They keep their trajectory row.
    pub empty: u64,
    /// Jumps in the odometry that scan matching bridged.
    pub odometry_jumps: u64,
    /// Times that the scans overruled the odometry by far more than its noise, as when wheels spin or stick.
    pub slips: u64,
    /// Stretches of scans that contradicted the map, and were crossed on the prediction alone.
    pub gaps: u64,
    /// Times that the robot did not know where it had got to. The step there is unknown.
    pub losses: u64,
    /// Whether its 2D laser's angles run the wrong way round, and `input.mirror` does not say so.
    pub mirrored: bool,
    /// How else the robot differs from what it says of itself.
    pub check_up: CheckUp,
}

impl TrackingCounts {
    /// What is wrong with the robot: for each finding its size, what is done about it, and what to change.
    pub fn findings(&self) -> Vec<String> {
        const MIRRORED: &str = "its laser is mirrored: its scans turn against its odometry. Left and right are swapped. In the \
            URDF, give a laser that hangs upside down a roll of 3.1416; otherwise flip the driver's setting for that, such as \
            inverted. If it is the odometry that turns the wrong way, the map is a mirror image";
        self.mirrored.then(|| MIRRORED.to_owned()).into_iter().chain(self.check_up.findings()).collect()
    }
}

/// Counts and logs.
#[derive(Default)]
pub(super) struct Counter {
    counts: TrackingCounts,
    /// The scan from which a slip is a new one.
    calm_from: u64,
}

impl Counter {
    /// Slips within this many scans of each other count as one.
    const SLIP_SCANS: u64 = 20;

    pub fn count<const D: usize>(&mut self, tracked: &Tracked<D>, is_empty: bool) {
        let TrackingCounts { scans, empty, odometry_jumps, slips, .. } = &mut self.counts;
        (*scans, *empty) = (*scans + 1, *empty + u64::from(is_empty));
        match tracked.fault {
            Some(OdometryFault::Jump) => {
                *odometry_jumps += 1;
                tracing::info!(scan = *scans, "the odometry jumped; the step is bridged");
            }
            Some(OdometryFault::Slip)
                if std::mem::replace(&mut self.calm_from, *scans + Self::SLIP_SCANS) <= *scans =>
            {
                *slips += 1;
                tracing::debug!(scan = *scans, "the odometry slipped; the scans overrule it");
            }
            _ => {}
        }
    }

    pub fn count_gap(&mut self) {
        self.counts.gaps += 1;
        tracing::info!(scan = self.counts.scans, "scans contradicted the map; the prediction bridges them");
    }

    pub fn count_loss(&mut self) {
        self.counts.losses += 1;
        tracing::warn!(
            scan = self.counts.scans,
            "tracking is lost; what follows must be placed by its own loops"
        );
    }

    pub fn counts(&self) -> TrackingCounts {
        self.counts
    }
}
