//! When the heavy stages are due.

use std::time::{Duration, Instant};

use super::CoordinatorSettings;
use crate::merge::Scope;

pub struct Schedule {
    pause: Duration,
    patience: Duration,
    /// How long the last pass over the whole site took.
    pub site_took: Duration,
    /// The first update since the last pass began.
    first: Option<Instant>,
    /// The latest update since the last pass over the whole site began.
    latest: Option<Instant>,
}

impl Schedule {
    pub fn new(settings: &CoordinatorSettings) -> Self {
        let [pause, patience] =
            [settings.optimise_after_seconds, settings.optimise_within_seconds].map(Duration::from_secs_f64);
        Self { pause, patience, site_took: Duration::ZERO, first: None, latest: None }
    }

    pub fn updated(&mut self, now: Instant) {
        (self.first, self.latest) = (self.first.or(Some(now)), Some(now));
    }

    pub fn began(&mut self, scope: Scope) {
        (self.first, self.latest) = (None, self.latest.filter(|_| scope == Scope::Changes));
    }

    /// The next pass, and its time. The longer one over the whole site takes, the longer the pause that it waits
    /// for, so that a trickle of input does not keep the cores busy.
    pub fn due(&self) -> Option<(Instant, Scope)> {
        let latest = self.latest?;
        Some(match self.first {
            Some(first) => ((latest + self.pause).min(first + self.patience), Scope::Changes),
            None => (latest + self.pause.max(4 * self.site_took), Scope::Site),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_heavy_stages_follow_a_pause_and_do_not_starve() {
        let start = Instant::now();
        let at = |seconds: f64| start + Duration::from_secs_f64(seconds);
        let mut schedule = Schedule::new(&CoordinatorSettings::default());
        assert_eq!(schedule.due(), None);
        schedule.updated(at(0.0));
        assert_eq!(schedule.due(), Some((at(1.0), Scope::Changes)));
        (0..400).for_each(|step| schedule.updated(at(f64::from(step) / 4.0)));
        assert_eq!(schedule.due(), Some((at(20.0), Scope::Changes)));
        schedule.began(Scope::Changes);
        assert_eq!(schedule.due(), Some((at(100.75), Scope::Site)));
        schedule.began(Scope::Site);
        assert_eq!(schedule.due(), None);
        schedule.site_took = Duration::from_secs(5);
        schedule.updated(at(200.0));
        schedule.began(Scope::Changes);
        assert_eq!(schedule.due(), Some((at(220.0), Scope::Site)));
    }
}
