//! ROS bags: ROS 1 `.bag`, and ROS 2 `.mcap` and `.db3`.
//!
//! A bag is read twice. The survey keeps tf and odometry, so that the order of topics in the file does not
//! matter. Then each robot's scans are streamed.

mod choice;
mod container;
mod db3;
mod mcap;
mod ros1;
mod survey;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use choice::{Choice, choose, describe};
pub(super) use container::Part;
use container::{Container, Message};
use survey::Survey;

use super::InputSettings;
use super::error::{FormatError, InFile};
use super::ros::{Kind, Rig, Sweep, Transforms};
use super::stream::{Notes, ScanSource, ScanStream};
use crate::geometry::{Scan, Stamp};

/// The scan topic and the scans of each robot in the bag.
pub(super) fn open(
    path: &Path,
    parts: &[Part],
    settings: &InputSettings,
) -> Result<Vec<(String, ScanStream)>, FormatError> {
    let mut survey = Survey::of(parts)?;
    let choices = choose(&survey, settings).in_file(path)?;
    let needed: Vec<usize> = choices.iter().flat_map(|choice| choice.rig.tracks()).collect();
    let robots: Vec<_> = choices
        .iter()
        .map(|choice| {
            (
                choice.name.to_owned(),
                choice.rig.clone(),
                explain(path, parts, &survey, choice, &choices, settings),
            )
        })
        .collect();
    survey.transforms.keep_only(&needed);
    let transforms = Arc::new(survey.transforms);
    let start = |(topic, rig, notes): (String, Rig, Notes)| {
        let scans = BagScans {
            path: path.to_owned(),
            unread: parts.iter().rev().cloned().collect(),
            container: None,
            topic: topic.clone(),
            kind: survey.scans[&topic].kind,
            total: survey.scans[&topic].count,
            count: 0,
            transforms: transforms.clone(),
            rig,
            deskew: settings.deskew,
            without_odometry: 0,
        };
        Ok((topic, ScanStream::start(path, scans, settings, notes)?))
    };
    robots.into_iter().map(start).collect()
}

/// What was found and what was chosen for one robot.
fn explain(
    path: &Path,
    parts: &[Part],
    survey: &Survey,
    choice: &Choice,
    all: &[Choice],
    settings: &InputSettings,
) -> Notes {
    let (mut notes, Choice { name, topic, rig }) = (Notes::default(), choice);
    let format = parts.iter().find_map(Part::format).map_or("", |format| format.name());
    let files = if parts.len() > 1 { format!(" in {} files", parts.len()) } else { String::new() };
    notes.fact("format", format_args!("{format}{files}, {} topics", survey.all_topics.len()));
    notes.fact("topic", describe(name, topic));
    for (other, topic) in
        survey.scans.iter().filter(|(other, _)| all.iter().all(|choice| choice.name != *other))
    {
        notes.fact("not used", format_args!("{}; input.scan_topic picks it", describe(other, topic)));
    }
    notes.fact("odometry", rig.describe(&survey.transforms));
    if let Some((base, mount)) = rig.mount(&survey.transforms, topic.first_stamp) {
        let (at, heading) = (mount.translation, mount.yaw().to_degrees());
        let tilt = mount.rotation[(2, 2)].clamp(-1.0, 1.0).acos().to_degrees();
        notes.fact(
            "mount",
            format_args!(
                "({:.3}, {:.3}, {:.3}) m from {base}, turned {heading:.1}°, tilted {tilt:.1}°",
                at.x, at.y, at.z
            ),
        );
        if !rig.is_mounted {
            let cause = format!(
                "tf does not tie frame {} to {base}, so the sensor is taken to sit there, facing forwards",
                topic.frame
            );
            notes.warn(FormatError::new(path, cause));
        }
        if topic.is_planar && (30.0..150.0).contains(&tilt) {
            notes.warn(FormatError::new(
                path,
                format_args!("the laser of {name} is tilted {tilt:.0}°, too steep for a 2D map"),
            ));
        }
    }
    notes.fact(
        "de-skew",
        match (topic.is_timed, rig.odometry.is_some(), settings.deskew) {
            (false, ..) => "no: the points have no times",
            (_, false, _) => "no: there is no odometry",
            (.., false) => "no: input.deskew is off",
            _ => "by the points' times",
        },
    );
    for damage in &survey.warnings {
        notes.warn(format_args!("{damage}; what is readable is used"));
    }
    notes
}

struct BagScans {
    path: PathBuf,
    /// Last first.
    unread: Vec<Part>,
    container: Option<Box<dyn Container>>,
    topic: String,
    kind: Kind,
    total: usize,
    count: usize,
    transforms: Arc<Transforms>,
    rig: Rig,
    deskew: bool,
    without_odometry: usize,
}

impl BagScans {
    /// Passes over damage, which the survey has reported.
    fn next_message(&mut self) -> Option<Message> {
        let is_wanted = |topic: &container::Topic| topic.name == self.topic && topic.kind == Some(self.kind);
        loop {
            if let Some(Ok(Some(message))) =
                self.container.as_mut().map(|container| container.next(&is_wanted))
            {
                return Some(message);
            }
            self.container = None;
            self.container = self.unread.pop()?.open().ok();
        }
    }
}

impl ScanSource for BagScans {
    fn next_scan(&mut self, notes: &mut Notes) -> Result<Option<Scan>, FormatError> {
        let Some(mut message) = self.next_message() else {
            if self.count < self.total {
                let cause = format!(
                    "only {} of the {} scans on {} could be read",
                    self.count, self.total, self.topic
                );
                notes.warn(FormatError::new(&self.path, cause));
            }
            if self.without_odometry > 0 {
                let cause = format!(
                    "{} scans on {} have no odometry near their stamps",
                    self.without_odometry, self.topic
                );
                notes.warn(FormatError::new(&self.path, cause));
            }
            return Ok(None);
        };
        self.count += 1;
        let mut sweep = Sweep::default();
        sweep.stamp = Stamp(message.received.clamp(0, i64::MAX / 2));
        if let Err(cause) = message.wire().and_then(|wire| sweep.decode(self.kind, wire)) {
            notes.skip(FormatError::new(
                &self.path,
                format_args!("message {} on {}: {cause}", self.count, self.topic),
            ));
        }
        let scan = self.rig.place(&self.transforms, sweep, message.received, self.deskew);
        self.without_odometry += usize::from(self.rig.odometry.is_some() && scan.odom_from_sensor.is_none());
        Ok(Some(scan))
    }

    fn progress(&self) -> Option<f64> {
        Some((self.count as f64 / self.total as f64).min(1.0))
    }
}
