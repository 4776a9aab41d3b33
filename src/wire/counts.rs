//! A run's counts to and from the wire.

use super::pb;
use crate::rig::CheckUp;
use crate::submap::TrackingCounts;

impl From<TrackingCounts> for pb::InputCounts {
    fn from(
        TrackingCounts { empty, odometry_jumps, slips, gaps, losses, mirrored, check_up, .. }: TrackingCounts,
    ) -> Self {
        Self {
            skipped_scans: 0,
            empty_scans: empty,
            odometry_jumps,
            odometry_slips: slips,
            bridged_gaps: gaps,
            tracking_losses: losses,
            mirrored,
            check_up: (check_up != CheckUp::default()).then(|| check_up.into()),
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
            check_up: counts.check_up.map(Into::into).unwrap_or_default(),
        }
    }
}

impl From<CheckUp> for pb::CheckUp {
    fn from(found: CheckUp) -> Self {
        Self {
            body_share: found.body_share as f32,
            body_reach: found.body_reach as f32,
            mount_turn: found.mount_turn as f32,
            other_mount_turn: found.other_mount_turn as f32,
            other_mount_shift: found.other_mount_shift as f32,
            distance_error: found.distance_error as f32,
            turn_error: found.turn_error as f32,
            veer: found.veer as f32,
            rival_odometry: found.rival_odometry as f32,
            scan_delay: found.scan_delay,
            reversed_sweep: found.reversed_sweep,
            imu_contradicts: found.imu_contradicts,
        }
    }
}

/// A number that is not finite counts as no finding.
impl From<pb::CheckUp> for CheckUp {
    fn from(found: pb::CheckUp) -> Self {
        let size = |number: f64| if number.is_finite() { number } else { 0.0 };
        Self {
            body_share: size(found.body_share.into()),
            body_reach: size(found.body_reach.into()),
            mount_turn: size(found.mount_turn.into()),
            other_mount_turn: size(found.other_mount_turn.into()),
            other_mount_shift: size(found.other_mount_shift.into()),
            distance_error: size(found.distance_error.into()),
            turn_error: size(found.turn_error.into()),
            veer: size(found.veer.into()),
            rival_odometry: size(found.rival_odometry.into()),
            scan_delay: size(found.scan_delay),
            reversed_sweep: found.reversed_sweep,
            imu_contradicts: found.imu_contradicts,
        }
    }
}
