//! The scans of all of one robot's sensors, in the order of their arrival.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::choice::Choice;
use super::container::Message;
use super::part::Part;
use super::sweeps::Sweeps;
use crate::formats::FormatError;
use crate::formats::ros::sensors::bolted;
use crate::formats::ros::{Linkage, Sweep, Timing, Transforms, imu, timing};
use crate::formats::stream::{Notes, ScanSource};
use crate::geometry::{ImuSample, Pose, Scan};
use crate::settings::InputSettings;
use crate::words::counted;

/// One frame on one topic.
pub struct Sensor {
    pub frame: String,
    pub linkage: Linkage,
    pub first_from_sensor: Pose<3>,
}

/// One topic.
pub struct Feed {
    /// That of its first usable scan comes first.
    pub sensors: Vec<Sensor>,
    sweeps: Sweeps,
    next: Option<Message>,
    without_odometry: usize,
}

impl Feed {
    /// `first` is the robot's first topic.
    pub fn new(
        parts: &[Part],
        choice: &Choice,
        first: &Choice,
        transforms: &Transforms,
        settings: &InputSettings,
    ) -> Self {
        let Choice { name, topic, .. } = choice;
        let sensor = |frame: &String| {
            let is_first = *frame == first.topic.frame;
            let first_from_sensor = if is_first {
                Pose::identity()
            } else {
                bolted(transforms, name, [&first.topic.frame, frame])?
            };
            let mut linkage = Linkage::find(transforms, name, frame, settings, false).ok()?;
            if Timing::is_open(settings) && linkage.odometry.is_some() && !linkage.is_placed {
                linkage.timing =
                    find_timing(parts, choice, frame, &linkage, transforms).unwrap_or(linkage.timing);
            }
            Some(Sensor { frame: frame.clone(), linkage, first_from_sensor })
        };
        let others = topic.frames.iter().filter(|frame| **frame != topic.frame);
        let sensors = [&topic.frame].into_iter().chain(others).filter_map(sensor).collect();
        Self { sensors, sweeps: Sweeps::new(parts, choice), next: None, without_odometry: 0 }
    }

    fn warn(&self, notes: &mut Notes) {
        let Sweeps { topic, count, total, .. } = &self.sweeps;
        if count < total {
            notes.warn_of_input(format!("only {count} of the {total} scans on {topic} could be read"));
        }
        if self.without_odometry > 0 {
            let scans = counted(self.without_odometry, "scan");
            notes.warn_of_input(format!("there is no odometry near the stamps of {scans} on {topic}"));
        }
    }
}

fn find_timing(
    parts: &[Part],
    choice: &Choice,
    frame: &str,
    linkage: &Linkage,
    transforms: &Transforms,
) -> Option<Timing> {
    let own = choice.topic.frames.iter().position(|known| known == frame);
    let all = choice.topic.moments.iter().enumerate().filter(|(_, (_, frame))| *frame == own);
    let (turns, moments): (Vec<_>, Vec<_>) = all.map(|(turn, (moment, _))| (turn, *moment)).unzip();
    let read = |wanted: &BTreeSet<usize>| {
        let (mut reader, mut sweeps) = (Sweeps::new(parts, choice), BTreeMap::new());
        for &index in wanted {
            let skipped = turns[index] - reader.count.min(turns[index]);
            let message = std::iter::from_fn(|| reader.next_message()).nth(skipped);
            sweeps.extend(message.map(|message| (index, reader.decode(message).0)));
        }
        sweeps
    };
    timing::find(&moments, read, linkage, transforms)
}

pub struct BagScans {
    pub feeds: Vec<Feed>,
    pub transforms: Arc<Transforms>,
    /// The readings that no scan has taken yet.
    pub imu: VecDeque<ImuSample>,
}

impl ScanSource for BagScans {
    fn next_scan(&mut self, notes: &mut Notes) -> Result<Option<Scan>, FormatError> {
        for feed in &mut self.feeds {
            feed.next = feed.next.take().or_else(|| feed.sweeps.next_message());
        }
        let waiting = self.feeds.iter_mut().filter_map(|feed| Some((feed.next.as_ref()?.received, feed)));
        let earliest = waiting.min_by_key(|(received, _)| *received);
        let Some((message, feed)) = earliest.and_then(|(_, feed)| Some((feed.next.take()?, feed))) else {
            self.feeds.iter().for_each(|feed| feed.warn(notes));
            return Ok(None);
        };
        let (received, Sweeps { topic, count, .. }) = (message.received, &feed.sweeps);
        let (mut sweep, mut outcome) = feed.sweeps.decode(message);
        let known = feed.sensors.iter().find(|sensor| sensor.frame == sweep.frame);
        let Some(Sensor { frame, linkage, first_from_sensor }) = known.or(feed.sensors.first()) else {
            return Err(notes.error(format!("tf does not say where the sensor of {topic} is")));
        };
        if known.is_none() && outcome.is_ok() {
            outcome = Err(format!("it is in frame {}, which tf does not bolt to {frame}", sweep.frame));
            sweep = Sweep::empty(sweep.stamp);
        }
        if let Err(cause) = outcome {
            notes.skip(notes.error(format!("message {count} on {topic}: {cause}")));
        }
        let mut scan = linkage.place(&self.transforms, sweep, *first_from_sensor, received);
        feed.without_odometry += usize::from(linkage.odometry.is_some() && scan.odom_from_sensor.is_none());
        frame.clone_into(&mut scan.sensor);
        imu::hand_over(&mut self.imu, &mut scan);
        Ok(Some(scan))
    }

    fn progress(&self) -> Option<f64> {
        let sum =
            |of: fn(&Sweeps) -> usize| self.feeds.iter().map(|feed| of(&feed.sweeps)).sum::<usize>() as f64;
        Some((sum(|sweeps| sweeps.count) / sum(|sweeps| sweeps.total)).min(1.0))
    }
}
