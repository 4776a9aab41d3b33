//! Hands a recording's satellite fixes to its scans.

use std::collections::VecDeque;

use crate::geometry::{Fix, Stamp};

/// The fixes of a recording that no scan has taken yet.
#[derive(Default)]
pub(super) struct Pending {
    fixes: VecDeque<Fix>,
    /// The first scan's stamp.
    start: Option<Stamp>,
    total: usize,
    /// Those that lay within the time of the scans.
    timely: usize,
}

impl Pending {
    pub fn new(mut fixes: Vec<Fix>) -> Self {
        fixes.sort_by_key(|fix| fix.stamp);
        Self { total: fixes.len(), fixes: fixes.into(), ..Self::default() }
    }

    /// Those up to a scan's stamp, to within a millisecond.
    pub fn take_until(&mut self, stamp: Stamp) -> Vec<Fix> {
        const SLACK: i64 = 1_000_000;
        let start = self.start.get_or_insert(stamp).0.saturating_sub(SLACK);
        let due = self.fixes.partition_point(|fix| fix.stamp.0 <= stamp.0.saturating_add(SLACK));
        let taken: Vec<_> = self.fixes.drain(..due).filter(|fix| fix.stamp.0 >= start).collect();
        self.timely += taken.len();
        taken
    }

    /// Whether there are fixes, and none has met the scans so far.
    pub fn are_all_untimely(&self) -> bool {
        self.total > 0 && self.timely == 0
    }
}
