//! Holds each live sweep until tf has caught up with it. Knows no DDS and no clock.

use std::collections::{BTreeMap, VecDeque};

use super::Ros2Error;
use super::aids::Aids;
use super::timer::Timer;
use crate::formats::Shaper;
use crate::formats::ros::sensors::bolted;
use crate::formats::ros::{
    Encoding, Kind, Linkage, Moment, Sweep, Timing, Transform, Transforms, Wire, timing,
};
use crate::geometry::{Dimension, Pose, Scan, Stamp};
use crate::locate::Prior;
use crate::rig::{Learned, MOST_SENSORS};
use crate::settings::InputSettings;

/// Times are nanoseconds since the node started.
pub const SECOND: i64 = 1_000_000_000;
/// How long the first scans wait for odometry and a mount to be discovered.
const DISCOVERY: i64 = 5 * SECOND;
/// How long any scan waits for the odometry of its own time.
const PATIENCE: i64 = SECOND / 2;
const MEMORY: i64 = 4 * DISCOVERY;

pub struct Intake {
    settings: InputSettings,
    pub transforms: Transforms,
    /// That of the first sensor, and its frame.
    topic: String,
    frame: Option<String>,
    /// Each with the time of its arrival.
    waiting: VecDeque<(i64, Sweep)>,
    remembered: Learned,
    /// By frame.
    timers: BTreeMap<String, Timer>,
    first_arrival: Option<i64>,
    /// The first sensor's, at the latest scan that was handed on.
    linkage: Option<Linkage>,
    shaper: Option<Shaper>,
    skipped: u64,
    /// Of the latest scan that has arrived.
    stamp: Stamp,
    aids: Aids,
}

impl Intake {
    pub fn new(settings: InputSettings, remembered: Learned) -> Self {
        Self {
            settings,
            transforms: Transforms::default(),
            topic: String::new(),
            frame: None,
            waiting: VecDeque::new(),
            remembered,
            timers: BTreeMap::new(),
            first_arrival: None,
            linkage: None,
            shaper: None,
            skipped: 0,
            stamp: Stamp(0),
            aids: Aids::default(),
        }
    }

    /// Names the topic of the first sensor, and its frame if that is known.
    pub fn lead_with(&mut self, topic: &str, frame: Option<&str>) {
        (self.topic, self.frame) = (topic.to_owned(), frame.map(str::to_owned));
    }

    pub fn add(&mut self, topic: &str, kind: Kind, message: &[u8], now: i64) {
        let wire = Wire::new(message, Encoding::Cdr);
        if matches!(kind, Kind::NavSatFix | Kind::Imu | Kind::InitialPose) {
            return self.aids.add(topic, kind, wire);
        }
        if !kind.is_scan() {
            let transforms = wire.and_then(|wire| Transform::decode(kind, wire)).unwrap_or_default();
            transforms.into_iter().for_each(|transform| self.transforms.add(topic, kind, now, transform));
            return self.transforms.sift();
        }
        let mut sweep = Sweep::default();
        if let Err(cause) = wire.and_then(|wire| sweep.decode(kind, wire)) {
            self.skip(&format!("on {topic}, {cause}"));
            if sweep.frame.is_empty() {
                return;
            }
        }
        if topic == self.topic {
            self.frame.get_or_insert_with(|| sweep.frame.clone());
        }
        self.stamp = sweep.stamp;
        self.first_arrival.get_or_insert(now);
        self.waiting.push_back((now, sweep));
    }

    fn skip(&mut self, cause: &str) {
        self.skipped += 1;
        if self.skipped.is_power_of_two() {
            tracing::warn!("a scan is skipped, {} so far: {cause}", self.skipped);
        }
    }

    /// Whether scans are arriving for which tf has no odometry.
    pub fn lacks_odometry(&self) -> bool {
        let linkage = self
            .waiting
            .front()
            .map(|(_, sweep)| self.find_linkage(&sweep.frame).ok())
            .or_else(|| self.linkage.clone().map(Some));
        linkage.is_some_and(|linkage| linkage.is_none_or(|linkage| linkage.odometry.is_none()))
    }

    fn find_linkage(&self, frame: &str) -> Result<Linkage, String> {
        Linkage::find(&self.transforms, &self.topic, frame, &self.settings, true)
    }

    /// A sensor's linkage, with the timing that is known so far.
    fn timed(&mut self, mut linkage: Linkage, frame: &str, moment: Moment) -> Linkage {
        if Timing::is_open(&self.settings) && !linkage.is_placed && self.timers.len() <= MOST_SENSORS {
            let (delay, is_reversed) = self.remembered.timing_of(frame);
            let first = || Timer::new(Timing { delay, is_reversed, ..linkage.timing }, moment.received);
            let timer = self.timers.entry(frame.to_owned()).or_insert_with(first);
            linkage.timing = timer.timing;
            timer.timing =
                timing::for_want_of_odometry(&[moment], &linkage, &self.transforms).unwrap_or(timer.timing);
            linkage.timing = timer.timing;
        }
        linkage
    }

    /// Logs a change of the first sensor's odometry or mount.
    fn follow_first(&mut self, frame: &str) -> Result<(), Ros2Error> {
        let linkage = self.find_linkage(frame).map_err(Ros2Error::Setting)?;
        if self.linkage.as_ref() != Some(&linkage) {
            tracing::info!("scans from {}; odometry: {}", self.topic, linkage.describe(&self.transforms));
            if linkage.odometry.is_none() {
                tracing::warn!("with no odometry frame to attach it to, no correction is published on tf");
            } else if !linkage.is_mounted {
                tracing::warn!(
                    "tf does not tie frame {frame} to the robot, so the sensor is taken to sit at its origin"
                );
            }
        }
        self.linkage = Some(linkage);
        Ok(())
    }

    /// The next scan that need wait no longer.
    pub fn next_scan(&mut self, now: i64) -> Result<Option<Scan>, Ros2Error> {
        self.transforms.forget_before(now - MEMORY);
        let Some((arrival, sweep)) = self.waiting.front() else { return Ok(None) };
        let (frame, moment) = (sweep.frame.clone(), Moment { stamp: sweep.stamp, received: *arrival });
        let last_point = f64::from(sweep.offsets.iter().copied().fold(0.0, f32::max));
        let found = self.find_linkage(&frame);
        let is_settled =
            self.settings.odom_topic == "none" || found.as_ref().is_ok_and(|linkage| linkage.is_mounted);
        if !(is_settled && self.frame.is_some())
            && self.first_arrival.is_some_and(|first| now < first + DISCOVERY)
        {
            return Ok(None);
        }
        let linkage = self.timed(found.map_err(Ros2Error::Setting)?, &frame, moment);
        let end = moment.stamp.after(last_point - linkage.timing.delay);
        let is_behind =
            linkage.latest(&self.transforms).is_some_and(|latest| latest < end) || self.aids.awaits_imu(end);
        let Some((_, sweep)) = self.waiting.pop_front_if(|_| !is_behind || now >= moment.received + PATIENCE)
        else {
            return Ok(None);
        };
        let first = self.frame.get_or_insert_with(|| frame.clone()).clone();
        self.follow_first(&first)?;
        let Some(first_from_sensor) = bolted(&self.transforms, &self.topic, [&first, &frame]) else {
            self.skip(&format!("it is in frame {frame}, which tf does not bolt to {first}"));
            return self.next_scan(now);
        };
        if let Some(timer) = self.timers.get_mut(&frame).filter(|_| linkage.odometry.is_some()) {
            timer.add(&sweep, moment.received, &linkage, &self.transforms);
        }
        let by_tf = |other: &str| Some(self.transforms.between(&self.topic, [&first, other], moment)?.0);
        let fixes = self
            .aids
            .take_fixes(|other| self.settings.given_antenna().or_else(|| Some(by_tf(other)?.translation)));
        let mut scan = Scan {
            fixes,
            sensor: frame,
            ..linkage.place(&self.transforms, sweep, first_from_sensor, moment.received)
        };
        self.aids.hand_readings_to(&mut scan, by_tf);
        self.shaper = self.shaper.take().or_else(|| Shaper::for_scans_like(&scan, &self.settings));
        Ok(Some(match &mut self.shaper {
            Some(shaper) => shaper.shape(scan),
            None => scan,
        }))
    }

    /// The frames from the odometry's up to its root, and what takes a correction of the scans' odometry to
    /// one of that root.
    pub fn anchor(&self) -> Option<(Vec<String>, Pose<3>)> {
        let (frames, root_from_odom) =
            self.linkage.as_ref()?.above_odometry(&self.transforms, &self.topic)?;
        let upright_from_odom = self.shaper.as_ref().map(Shaper::upright_from_odom).unwrap_or_default();
        Some((frames, upright_from_odom * root_from_odom.inverse()))
    }

    /// `base_from_sensor`, for the sensor as the agent has it: level, at a 2D site.
    pub fn mount(&self) -> Option<Pose<3>> {
        let moment = Moment { stamp: self.stamp, received: i64::MAX };
        let mount =
            self.linkage.as_ref()?.mount(&self.transforms, moment).map(|mount| mount.1).unwrap_or_default();
        Some(if self.shaper.as_ref()?.dimension() == Dimension::Two {
            mount.convert::<2>().convert()
        } else {
            mount
        })
    }

    /// One that comes before the first scan waits for it. `frame` is the merged map's.
    pub fn take_prior(&mut self, frame: &str) -> Option<Prior> {
        let mount = self.mount()?;
        self.aids.take_prior(frame, &mount)
    }

    /// The present on the robot's clock, which may be a simulator's.
    pub fn present(&self) -> Stamp {
        self.linkage.as_ref().and_then(|linkage| linkage.latest(&self.transforms)).unwrap_or(self.stamp)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scan_that_is_stamped_early_waits_for_the_odometry_of_its_true_time() {
        let mut intake =
            Intake::new(InputSettings { scan_delay: -0.25, ..Default::default() }, Learned::default());
        let drive_to = |intake: &mut Intake, seconds: f64| {
            let transform = Transform {
                stamp: Stamp::from_seconds(seconds),
                parent: "odom".to_owned(),
                child: "laser".to_owned(),
                parent_from_child: Pose::planar(seconds, 0.0, 0.0),
            };
            intake.transforms.add("/tf", Kind::Tf, 0, transform);
        };
        drive_to(&mut intake, 0.5);
        drive_to(&mut intake, 1.0);
        let mut sweep = Sweep::default();
        (sweep.stamp, sweep.frame, sweep.points) = (Stamp(SECOND), "laser".to_owned(), vec![[1.0, 0.0, 0.0]]);
        intake.lead_with("/scan", Some("laser"));
        intake.waiting.push_back((0, sweep));

        assert!(intake.next_scan(0).unwrap().is_none());
        drive_to(&mut intake, 1.5);
        let pose = intake.next_scan(0).unwrap().unwrap().odom_from_sensor.unwrap();
        assert!((pose.translation.x - 1.25).abs() < 1e-9);
    }
}
