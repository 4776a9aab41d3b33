//! Picks the submaps that `storage.retention_days` has deleted.

use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;

use crate::coordinator::store::{DAY, Input};
use crate::settings::StorageSettings;
use crate::submap::SubmapId;

pub struct Retention {
    kept_for: Duration,
    next_round: Instant,
    /// Those that were due in the last round, by their records' numbers, in order.
    due: Vec<u64>,
}

impl Retention {
    /// `None` if all is kept.
    pub fn new(settings: &StorageSettings) -> Option<Self> {
        let kept_for = Duration::from_secs_f64(settings.retention_days * DAY as f64);
        (!kept_for.is_zero()).then(|| Self { kept_for, next_round: Instant::now(), due: Vec::new() })
    }

    /// If it is time for a round, the seconds for which submaps are kept.
    pub fn begin_round(&mut self, now: Instant) -> Option<u64> {
        let period = (self.kept_for / 10).clamp(Duration::from_millis(500), Duration::from_secs(3600));
        (now >= self.next_round).then(|| {
            self.next_round = now + period;
            self.kept_for.as_secs()
        })
    }

    /// Those of the `old` inputs that are `dispensable`, with their records' numbers. Each waits for a second round, by
    /// when no reader is left on a revision that draws it.
    pub fn pick(&mut self, old: &[Input], dispensable: &FxHashSet<SubmapId>) -> Vec<(u64, SubmapId)> {
        let submaps =
            (0..).zip(old).filter_map(|(number, input)| Some((number, input.submap.as_ref()?.stored.id())));
        let mut due: Vec<_> = submaps.filter(|(_, id)| dispensable.contains(id)).collect();
        let before = std::mem::replace(&mut self.due, due.iter().map(|&(number, _)| number).collect());
        due.retain(|(number, _)| before.binary_search(number).is_ok());
        due
    }
}
