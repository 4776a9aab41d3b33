//! What went wrong in a robot's tracking, in numbers and in words.

use serde::{Deserialize, Serialize};

use crate::rig::CheckUp;
use crate::submap::TrackingCounts;

/// The fields are those of `InputCounts` in the protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TrackingReport {
    pub odometry_jumps: u64,
    pub odometry_slips: u64,
    pub bridged_gaps: u64,
    pub tracking_losses: u64,
    pub mirrored: bool,
    /// That of its latest run with any finding.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub check_up: Option<CheckUp>,
}

impl TrackingReport {
    pub(super) fn add(&mut self, counts: &TrackingCounts) {
        self.odometry_jumps = self.odometry_jumps.saturating_add(counts.odometry_jumps);
        self.odometry_slips = self.odometry_slips.saturating_add(counts.slips);
        self.bridged_gaps = self.bridged_gaps.saturating_add(counts.gaps);
        self.tracking_losses = self.tracking_losses.saturating_add(counts.losses);
        self.mirrored |= counts.mirrored;
        self.check_up = Some(counts.check_up).filter(|found| *found != CheckUp::default()).or(self.check_up);
    }
}

/// A sentence for each kind of trouble that a run had. Slips are left out: wheels always have some.
pub fn tracking_notes(robot: &str, counts: &TrackingCounts) -> Vec<String> {
    let times = |count: u64| if count == 1 { "once".to_owned() } else { format!("{count} times") };
    let (jumps, gaps, losses) = (counts.odometry_jumps, counts.gaps, counts.losses);
    let notes = [
        (
            losses > 0,
            format!("tracking was lost {}; what follows each loss is placed by its own loops", times(losses)),
        ),
        (gaps > 0, format!("its scans contradicted its map {}; the prediction bridged the gap", times(gaps))),
        (jumps > 0, format!("its odometry jumped {}; the step was bridged", times(jumps))),
    ];
    let faults = notes.into_iter().filter(|(holds, _)| *holds).map(|(_, note)| note);
    counts.findings().into_iter().chain(faults).map(|note| format!("{robot}: {note}.")).collect()
}
