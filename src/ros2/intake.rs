//! Holds each live sweep until tf has caught up with it. Knows no DDS and no clock.

use std::collections::VecDeque;

use super::Ros2Error;
use super::aids::Aids;
use crate::formats::Shaper;
use crate::formats::ros::{Encoding, Kind, Moment, Rig, Sweep, Transform, Transforms, Wire, fix};
use crate::geometry::{Dimension, Pose, Scan, Stamp};
use crate::locate::Prior;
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
    transforms: Transforms,
    topic: String,
    /// Each with the time of its arrival.
    waiting: VecDeque<(i64, Sweep)>,
    first_arrival: Option<i64>,
    /// That of the latest scan that was handed on.
    rig: Option<Rig>,
    shaper: Option<Shaper>,
    skipped: u64,
    /// Of the latest scan that has arrived.
    stamp: Stamp,
    aids: Aids,
}

impl Intake {
    pub fn new(settings: InputSettings) -> Self {
        Self {
            settings,
            transforms: Transforms::default(),
            topic: String::new(),
            waiting: VecDeque::new(),
            first_arrival: None,
            rig: None,
            shaper: None,
            skipped: 0,
            stamp: Stamp(0),
            aids: Aids::default(),
        }
    }

    pub fn add(&mut self, topic: &str, kind: Kind, message: &[u8], now: i64) {
        let wire = Wire::new(message, Encoding::Cdr);
        if matches!(kind, Kind::NavSatFix | Kind::InitialPose) {
            return self.aids.add(topic, kind, wire);
        }
        if !kind.is_scan() {
            let transforms = wire.and_then(|wire| Transform::decode(kind, wire)).unwrap_or_default();
            return transforms
                .into_iter()
                .for_each(|transform| self.transforms.add(topic, kind, now, transform));
        }
        let mut sweep = Sweep::default();
        if let Err(cause) = wire.and_then(|wire| sweep.decode(kind, wire)) {
            self.skipped += 1;
            if self.skipped.is_power_of_two() {
                tracing::warn!("a scan on {topic} is skipped, {} so far: {cause}", self.skipped);
            }
            if sweep.frame.is_empty() {
                return;
            }
        }
        topic.clone_into(&mut self.topic);
        self.stamp = sweep.stamp;
        self.first_arrival.get_or_insert(now);
        self.waiting.push_back((now, sweep));
    }

    /// Whether scans are arriving for which tf has no odometry.
    pub fn lacks_odometry(&self) -> bool {
        let rig = self
            .waiting
            .front()
            .map(|(_, sweep)| self.find_rig(sweep).ok())
            .or_else(|| self.rig.clone().map(Some));
        rig.is_some_and(|rig| rig.is_none_or(|rig| rig.odometry.is_none()))
    }

    fn find_rig(&self, sweep: &Sweep) -> Result<Rig, String> {
        Rig::find(&self.transforms, &self.topic, &sweep.frame, &self.settings, true)
    }

    /// The next scan that need wait no longer.
    pub fn next_scan(&mut self, now: i64) -> Result<Option<Scan>, Ros2Error> {
        self.transforms.forget_before(now - MEMORY);
        let Some((arrival, sweep)) = self.waiting.front() else { return Ok(None) };
        let found = self.find_rig(sweep);
        let is_settled = self.settings.odom_topic == "none" || found.as_ref().is_ok_and(|rig| rig.is_mounted);
        if !is_settled && self.first_arrival.is_some_and(|first| now < first + DISCOVERY) {
            return Ok(None);
        }
        let rig = found.map_err(Ros2Error::Setting)?;
        let last_point = f64::from(sweep.offsets.iter().copied().fold(0.0, f32::max)) - rig.timing.delay;
        let end = Stamp(sweep.stamp.0 + (last_point * 1e9) as i64);
        let is_behind = rig.latest(&self.transforms).is_some_and(|latest| latest < end);
        let Some((arrival, sweep)) =
            (!is_behind || now >= arrival + PATIENCE).then(|| self.waiting.pop_front()).flatten()
        else {
            return Ok(None);
        };
        if self.rig.as_ref() != Some(&rig) {
            tracing::info!("scans from {}; odometry: {}", self.topic, rig.describe(&self.transforms));
            if rig.odometry.is_none() {
                tracing::warn!("with no odometry frame to attach it to, no correction is published on tf");
            } else if !rig.is_mounted {
                tracing::warn!(
                    "tf does not tie frame {} to the robot, so the sensor is taken to sit at its origin",
                    sweep.frame
                );
            }
        }
        let moment = Moment { stamp: sweep.stamp, received: arrival };
        let by_tf = |frame: &str| fix::antenna(&self.transforms, &self.topic, [&sweep.frame, frame], moment);
        let fixes = self.aids.take_fixes(|frame| self.settings.given_antenna().or_else(|| by_tf(frame)));
        let scan = Scan { fixes, ..rig.place(&self.transforms, sweep, arrival) };
        self.rig = Some(rig);
        self.shaper = self.shaper.take().or_else(|| Shaper::for_scans_like(&scan, &self.settings));
        Ok(Some(match &mut self.shaper {
            Some(shaper) => shaper.shape(scan),
            None => scan,
        }))
    }

    /// The frames from the odometry's up to its root, and what takes a correction of the scans' odometry to
    /// one of that root.
    pub fn anchor(&self) -> Option<(Vec<String>, Pose<3>)> {
        let (frames, root_from_odom) = self.rig.as_ref()?.above_odometry(&self.transforms, &self.topic)?;
        let upright_from_odom = self.shaper.as_ref().map(Shaper::upright_from_odom).unwrap_or_default();
        Some((frames, upright_from_odom * root_from_odom.inverse()))
    }

    /// `base_from_sensor`, for the sensor as the agent has it: level, at a 2D site.
    pub fn mount(&self) -> Option<Pose<3>> {
        let moment = Moment { stamp: self.stamp, received: i64::MAX };
        let mount =
            self.rig.as_ref()?.mount(&self.transforms, moment).map(|mount| mount.1).unwrap_or_default();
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
        self.rig.as_ref().and_then(|rig| rig.latest(&self.transforms)).unwrap_or(self.stamp)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scan_that_is_stamped_early_waits_for_the_odometry_of_its_true_time() {
        let mut intake = Intake::new(InputSettings { scan_delay: -0.25, ..Default::default() });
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
        "/scan".clone_into(&mut intake.topic);
        intake.waiting.push_back((0, sweep));

        assert!(intake.next_scan(0).unwrap().is_none());
        drive_to(&mut intake, 1.5);
        let pose = intake.next_scan(0).unwrap().unwrap().odom_from_sensor.unwrap();
        assert!((pose.translation.x - 1.25).abs() < 1e-9);
    }
}
