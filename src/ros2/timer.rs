//! Finds a live sensor's timing from its latest scans, on a thread of its own.

use std::collections::{BTreeSet, VecDeque};
use std::thread::JoinHandle;

use crate::formats::ros::{Linkage, Moment, Sweep, Timing, Transforms, timing};

/// Nanoseconds: of scans that are searched, which tf must remember too, and the least and the most between two searches.
const WINDOW: i64 = 15_000_000_000;
const PERIODS: [i64; 2] = [3_000_000_000, 300_000_000_000];
/// Each pause is this share of the time since the timing last changed.
const PATIENCE: i64 = 8;
const MOST_SWEEPS: usize = 300;

pub struct Timer {
    pub timing: Timing,
    /// Thinned, each with its arrival.
    recent: VecDeque<(Sweep, i64)>,
    search: Option<JoinHandle<Option<Timing>>>,
    /// When the last search began, and when the timing was last new.
    searched: i64,
    changed: i64,
}

impl Timer {
    pub fn new(timing: Timing, now: i64) -> Self {
        Self { timing, recent: VecDeque::new(), search: None, searched: now, changed: now }
    }

    /// Takes a sweep that is being handed on. The `linkage` has this timing.
    pub fn add(&mut self, sweep: &Sweep, now: i64, linkage: &Linkage, transforms: &Transforms) {
        if let Some(search) = self.search.take_if(|search| search.is_finished())
            && let Ok(Some(timing)) = search.join()
        {
            (self.timing, self.changed) = (timing, now);
            return;
        }
        self.recent.push_back((sweep.thinned(timing::MOST_POINTS[0]), now));
        while self.recent.len() > MOST_SWEEPS
            || self.recent.front().is_some_and(|(_, then)| now - then > WINDOW)
        {
            self.recent.pop_front();
        }
        let pause = ((now - self.changed) / PATIENCE).clamp(PERIODS[0], PERIODS[1]);
        if self.search.is_none() && now >= self.searched + pause {
            let (recent, linkage, transforms) = (self.recent.clone(), linkage.clone(), transforms.clone());
            let search = move || {
                let moments =
                    recent.iter().map(|(sweep, received)| Moment { stamp: sweep.stamp, received: *received });
                let read = |wanted: &BTreeSet<usize>| {
                    wanted.iter().map(|&index| (index, recent[index].0.clone())).collect()
                };
                timing::find(&Vec::from_iter(moments), read, &linkage, &transforms)
            };
            (self.search, self.searched) = (std::thread::Builder::new().spawn(search).ok(), now);
        }
    }
}
