//! A run's counts to and from the wire.

use super::pb;
use crate::submap::TrackingCounts;

impl From<TrackingCounts> for pb::InputCounts {
    fn from(
        TrackingCounts { empty, odometry_jumps, slips, gaps, losses, mirrored, .. }: TrackingCounts,
    ) -> Self {
        Self {
            skipped_scans: 0,
            empty_scans: empty,
            odometry_jumps,
            odometry_slips: slips,
            bridged_gaps: gaps,
            tracking_losses: losses,
            mirrored,
        }
    }
}

/// The number of all scans does not travel.
impl From<pb::InputCounts> for TrackingCounts {
    fn from(counts: pb::InputCounts) -> Self {
        Self {
            scans: 0,
            empty: counts.empty_scans,
            odometry_jumps: counts.odometry_jumps,
            slips: counts.odometry_slips,
            gaps: counts.bridged_gaps,
            losses: counts.tracking_losses,
            mirrored: counts.mirrored,
        }
    }
}
