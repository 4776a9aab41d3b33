//! Notices when the scans stop, by the rate at which they have come.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::Step;
use crate::geometry::Pose;

/// The time-out is this many usual intervals, plus what a busy computer may add to any of them.
const INTERVALS: u32 = 4;
const SLACK: Duration = Duration::from_secs(1);
/// The usual interval until there is one. Few sensors are slower.
const FIRST_INTERVAL: Duration = Duration::from_secs(1);
/// A laser that fails again and again must not pass for a slow one.
const LONGEST: Duration = Duration::from_secs(10);
/// The scans that the rate is taken from.
const WINDOW: usize = 128;
/// Scan matching makes nothing of fewer points.
const FEWEST_POINTS: usize = 12;
/// With this many beams that meet nothing for each point, the last wall may be about to go out of range.
const OPEN_GROUND: usize = 4;

const SILENT: &str = "no scan has been matched lately: the laser is silent, or mapping has stalled";
const EMPTY: &str = "the scans are empty";

/// What a scan holds.
#[derive(Clone, Copy)]
pub struct Returns {
    pub points: usize,
    pub no_returns: usize,
}

#[derive(Default)]
pub struct Watchdog {
    /// The last scan that showed the sensor to work, and when it came.
    last: Option<(Step, Instant)>,
    is_latest_empty: bool,
    is_in_the_open: bool,
    /// Between recent scans: by their stamps, and by their coming.
    intervals: VecDeque<[Duration; 2]>,
}

impl Watchdog {
    /// Takes a scan that has been matched. If it ends an outage, this returns how the robot has moved in that.
    pub fn feed(&mut self, step: Step, returns: Returns, now: Instant) -> Option<Pose<3>> {
        let has_points = returns.points >= FEWEST_POINTS;
        if has_points {
            self.is_in_the_open = returns.no_returns > OPEN_GROUND * returns.points;
        }
        // A broken laser may report no returns too, but then the walls vanish all at once.
        self.is_latest_empty = !(has_points || (self.is_in_the_open && returns.no_returns > 0));
        if self.is_latest_empty {
            return None;
        }
        let (before, then) = self.last.replace((step, now))?;
        let (waited, timeout) = (now - then, self.timeout());
        // An outage counts only as long as the time-out, so one alone does not lengthen the next.
        let stamped = Duration::from_nanos(step.stamp.0.abs_diff(before.stamp.0));
        self.intervals.push_front([stamped, waited].map(|interval| interval.min(timeout)));
        self.intervals.truncate(WINDOW);
        (waited >= timeout).then(|| before.tracked.between(&step.tracked))
    }

    fn timeout(&self) -> Duration {
        let [stamped, waited] = [0, 1].map(|clock| {
            let mut intervals = Vec::from_iter(self.intervals.iter().map(|interval| interval[clock]));
            intervals.sort_unstable();
            intervals
        });
        let period = stamped.get(stamped.len() / 2).copied().unwrap_or(FIRST_INTERVAL);
        // Scans may come in bursts, or on a slow simulated clock. So this median is over time, not over scans.
        let (half, mut sum) = (waited.iter().sum::<Duration>() / 2, Duration::ZERO);
        let wait = waited.into_iter().find(|&wait| {
            sum += wait;
            sum >= half
        });
        LONGEST.min(SLACK + INTERVALS * period.max(wait.unwrap_or_default()))
    }

    /// When the pose runs out, unless another scan comes.
    pub fn deadline(&self) -> Option<Instant> {
        Some(self.last?.1 + self.timeout())
    }

    /// Why no recent scan bears the pose out, if none does.
    pub fn outage(&self, now: Instant) -> Option<&'static str> {
        let is_over = self.deadline().map_or(self.is_latest_empty, |deadline| now >= deadline);
        is_over.then_some(if self.is_latest_empty { EMPTY } else { SILENT })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Dimension, Stamp};

    const WALLS: Returns = Returns { points: 300, no_returns: 60 };
    const NOTHING: Returns = Returns { points: 0, no_returns: 360 };

    /// A robot that drives at 1 m/s by its stamps.
    struct Laser {
        watchdog: Watchdog,
        seconds: f64,
        now: Instant,
    }

    impl Laser {
        fn new() -> Self {
            Self { watchdog: Watchdog::default(), seconds: 0.0, now: Instant::now() }
        }

        /// Each scan is stamped `period` after the last, and comes after one of `waits`. Returns the outages that ended.
        fn scans(&mut self, count: usize, period: f64, waits: &[f64], returns: Returns) -> usize {
            let ends_an_outage = |wait: &&f64| {
                (self.seconds, self.now) =
                    (self.seconds + period, self.now + Duration::from_secs_f64(**wait));
                let (stamp, tracked) =
                    (Stamp::from_seconds(self.seconds), Pose::planar(self.seconds, 0.0, 0.0));
                let step =
                    Step { stamp, dimension: Dimension::Two, tracked, odom: tracked, stretch: Some(0) };
                self.watchdog.feed(step, returns, self.now).is_some()
            };
            waits.iter().cycle().take(count).filter(ends_an_outage).count()
        }

        fn timeout_ms(&self) -> f64 {
            (self.watchdog.timeout().as_secs_f64() * 1e3).round()
        }
    }

    #[test]
    fn the_time_out_follows_the_rate_and_the_way_that_scans_come() {
        let burst = [2.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        let rhythms: [(f64, &[f64], f64); 6] = [
            (0.025, &[0.025], 1100.0),
            (0.1, &[0.1], 1400.0),
            (2.0, &[2.0], 9000.0),
            (0.1, &[0.0], 1400.0),
            (0.1, &[1.5], 7000.0),
            (0.2, &burst, 9000.0),
        ];
        for (period, waits, timeout) in rhythms {
            let mut laser = Laser::new();
            laser.scans(20, period, waits, WALLS);
            assert_eq!((laser.scans(200, period, waits, WALLS), laser.timeout_ms()), (0, timeout));
        }
    }

    #[test]
    fn a_hiccup_is_no_outage_and_an_outage_does_not_lengthen_the_time_out() {
        let mut laser = Laser::new();
        assert_eq!(laser.scans(50, 0.1, &[0.1], WALLS) + laser.scans(1, 1.0, &[1.0], WALLS), 0);
        let outages =
            [1.3, 1.5].map(|seconds| laser.watchdog.outage(laser.now + Duration::from_secs_f64(seconds)));
        assert_eq!(outages, [None, Some(SILENT)]);
        assert_eq!((laser.scans(1, 600.0, &[600.0], WALLS), laser.timeout_ms()), (1, 1400.0));
        assert_eq!((laser.scans(20, 600.0, &[600.0], WALLS), laser.timeout_ms()), (20, 10_000.0));
    }

    #[test]
    fn empty_scans_are_an_outage_unless_the_walls_went_out_of_range() {
        let (far, unplugged) =
            (Returns { points: 15, no_returns: 345 }, Returns { points: 2, no_returns: 0 });
        for (before, after, outage) in
            [(WALLS, NOTHING, Some(EMPTY)), (far, NOTHING, None), (far, unplugged, Some(EMPTY))]
        {
            let mut laser = Laser::new();
            laser.scans(20, 0.1, &[0.1], before);
            laser.scans(5, 0.1, &[0.1], after);
            assert_eq!(laser.watchdog.outage(laser.now), None);
            laser.scans(20, 0.1, &[0.1], after);
            assert_eq!(laser.watchdog.outage(laser.now), outage);
        }
    }
}
