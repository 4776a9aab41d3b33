//! When the heavy stages are due.

use std::time::{Duration, Instant};

use crate::merge::Scope;
use crate::settings::CoordinatorSettings;

pub struct Schedule {
    pause: Duration,
    patience: Duration,
    /// How long the last pass over the whole site took.
    site_took: Duration,
    /// When the cores have rested for as long as the last pass over changes took.
    rested: Option<Instant>,
    /// The first update since the last pass began.
    first: Option<Instant>,
    /// The latest update since the last pass over the whole site began.
    latest: Option<Instant>,
}

impl Schedule {
    pub fn new(settings: &CoordinatorSettings) -> Self {
        let [pause, patience] =
            [settings.optimise_after_seconds, settings.optimise_within_seconds].map(Duration::from_secs_f64);
        Self { pause, patience, site_took: Duration::ZERO, rested: None, first: None, latest: None }
    }

    pub fn updated(&mut self, now: Instant) {
        (self.first, self.latest) = (self.first.or(Some(now)), Some(now));
    }

    pub fn began(&mut self, scope: Scope) {
        (self.first, self.latest) = (None, self.latest.filter(|_| scope == Scope::Changes));
    }

    pub fn ended(&mut self, scope: Scope, began: Instant, now: Instant) {
        match scope {
            Scope::Changes => self.rested = Some(now + (now - began).min(self.patience)),
            Scope::Site => self.site_took = now - began,
        }
    }

    /// The next pass, and its time. The longer passes take, the longer they wait, so that a trickle of input does
    /// not keep the cores busy.
    pub fn due(&self) -> Option<(Instant, Scope)> {
        let latest = self.latest?;
        let Some(first) = self.first else { return Some((latest + self.site_pause(), Scope::Site)) };
        let due = (latest + self.pause).min(first + self.patience);
        Some((self.rested.map_or(due, |rested| due.max(rested)), Scope::Changes))
    }

    /// Whether input has paused so long that a pass over the whole site should wait for no other.
    pub fn is_overdue(&self, now: Instant) -> bool {
        self.latest.is_some_and(|latest| now > latest + self.site_pause() + self.patience)
    }

    fn site_pause(&self) -> Duration {
        self.pause.max(4 * self.site_took)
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
        assert!(!schedule.is_overdue(at(120.0)) && schedule.is_overdue(at(121.0)));
        schedule.began(Scope::Site);
        assert_eq!(schedule.due(), None);
        schedule.ended(Scope::Site, at(101.0), at(106.0));
        schedule.updated(at(200.0));
        schedule.began(Scope::Changes);
        assert_eq!(schedule.due(), Some((at(220.0), Scope::Site)));
        schedule.updated(at(202.0));
        schedule.ended(Scope::Changes, at(201.0), at(204.0));
        assert_eq!(schedule.due(), Some((at(207.0), Scope::Changes)));
    }
}
