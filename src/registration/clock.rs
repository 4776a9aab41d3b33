//! What a robot's stamps say of the time between its scans. They never decide an order.

use crate::geometry::Stamp;

/// A wait of this many usual intervals, and of a second at least, is a pause.
const PAUSE: f64 = 5.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Clock {
    last: Option<Stamp>,
    /// Seconds: the last interval that was plausible, and a running mean of those.
    interval: Option<f64>,
    usual: Option<f64>,
    missed: Option<f64>,
}

impl Clock {
    pub fn tick(&mut self, stamp: Stamp) {
        let Some(last) = self.last.replace(stamp) else { return };
        let seconds = stamp.0.saturating_sub(last.0) as f64 / 1e9;
        self.missed =
            self.usual.map(|usual| seconds / usual).filter(|&missed| missed > PAUSE && seconds > 1.0);
        if (0.005..10.0).contains(&seconds) {
            self.interval = Some(seconds);
            self.usual = Some(self.usual.map_or(seconds, |usual| usual + 0.1 * (seconds - usual)));
        }
    }

    /// The seconds since the last scan. Where the clock has stepped, they are taken to be as before.
    pub fn interval(&self) -> f64 {
        self.interval.unwrap_or(f64::INFINITY)
    }

    /// If the scans paused before this one, for how many usual intervals.
    pub fn pause(&self) -> Option<f64> {
        self.missed
    }
}
