//! Looks ahead in a recording for lasers that are mirrored, so that its first submaps are right too.

use std::collections::BTreeMap;

use crate::geometry::Scan;
use crate::rig::MirrorCheck;

/// The scans that are read ahead at most: with odometry, and without any.
const MOST_SCANS: [usize; 2] = [3000, 50];

pub(super) struct Mirrors {
    /// What is taken for a laser whose robot does not turn.
    stated: bool,
    checks: BTreeMap<String, MirrorCheck>,
    scans: usize,
    has_odometry: bool,
}

impl Mirrors {
    pub fn new(stated: bool) -> Self {
        Self { stated, checks: BTreeMap::new(), scans: 0, has_odometry: false }
    }

    pub fn look_at(&mut self, scan: &Scan) {
        self.scans += 1;
        self.has_odometry |= scan.odom_from_sensor.is_some();
        self.checks.entry(scan.sensor.clone()).or_default().add(scan);
    }

    pub fn wants_more(&self) -> bool {
        let is_open = self.checks.is_empty() || self.checks.values().any(|check| check.verdict().is_none());
        is_open && self.scans < MOST_SCANS[usize::from(!self.has_odometry)]
    }

    pub fn undo(&self, scan: &mut Scan) {
        let is_mirrored = self.checks.get(&scan.sensor).and_then(MirrorCheck::verdict).unwrap_or(self.stated);
        if is_mirrored {
            scan.mirror();
        }
        scan.allowances.is_mirrored = Some(is_mirrored);
    }
}
