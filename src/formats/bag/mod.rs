//! ROS bags: ROS 1 `.bag`, and ROS 2 `.mcap` and `.db3`.
//!
//! A survey of the whole bag keeps tf and odometry, so that the order of topics in the file does not matter.
//! A look at the first turns checks each sensor's timing. Then each robot's scans are streamed.

mod choice;
mod container;
mod db3;
mod fixes;
mod listing;
mod mcap;
mod part;
mod ros1;
mod survey;
mod sweeps;
mod timing;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use choice::{Choice, choose, describe};
pub(super) use listing::{Listing, METADATA, bag_of};
use part::Part;
use survey::Survey;
use sweeps::Sweeps;

use super::error::{FormatError, InFile};
use super::ros::{Rig, Timing, Transforms};
use super::stream::{Notes, ScanSource, ScanStream};
use crate::geometry::Scan;
use crate::settings::InputSettings;
use crate::words::counted;

/// The scan topic and the scans of each robot in the bag.
pub(super) fn open(
    path: &Path,
    listing: &Listing,
    settings: &InputSettings,
) -> Result<Vec<(String, ScanStream)>, FormatError> {
    let (mut survey, parts) = (Survey::of(listing)?, &listing.parts);
    let mut choices = choose(&survey, settings).in_file(path)?;
    let is_timing_open = settings.find_timing && settings.scan_delay == 0.0 && !settings.reverse_sweep;
    for choice in &mut choices {
        if is_timing_open && choice.rig.odometry.is_some() && !choice.rig.is_placed {
            choice.rig.timing = find_timing(parts, choice, &survey.transforms).unwrap_or(choice.rig.timing);
        }
    }
    let mut robots = Vec::new();
    for choice in &choices {
        let mut notes = explain(path, listing, &survey, choice, &choices);
        if let Some(topic) = fixes::topic_of(choice, &choices, &survey, &settings.fixes).in_file(path)? {
            fixes::note(topic, choice, &survey, settings, &mut notes);
        }
        robots.push((Sweeps::new(parts, choice), choice.rig.clone(), notes));
    }
    let needed: Vec<usize> = choices.iter().flat_map(|choice| choice.rig.tracks()).collect();
    survey.transforms.keep_only(&needed);
    let (transforms, mut streams) = (Arc::new(survey.transforms), Vec::new());
    for (sweeps, rig, notes) in robots {
        let topic = sweeps.topic.clone();
        let scans = BagScans { sweeps, transforms: transforms.clone(), rig, without_odometry: 0 };
        streams.push((topic, ScanStream::start(scans, settings, notes)?));
    }
    Ok(streams)
}

fn find_timing(parts: &[Part], choice: &Choice, transforms: &Transforms) -> Option<Timing> {
    let pairs = timing::telling_pairs(&choice.topic.moments, &choice.rig, transforms);
    let (mut reader, mut sweeps) = (Sweeps::new(parts, choice), BTreeMap::new());
    for index in 0..=*pairs.as_flattened().iter().max()? {
        let message = reader.next_message()?;
        if pairs.as_flattened().contains(&index) {
            let received = message.received;
            sweeps.insert(index, (reader.decode(message).0, received));
        }
    }
    let pairs: Vec<_> =
        pairs.iter().map(|pair| timing::Pair::new(pair.map(|index| &sweeps[&index]))).collect();
    timing::estimate(&pairs, &choice.rig, transforms)
}

/// What was found and what was chosen for one robot.
fn explain(path: &Path, listing: &Listing, survey: &Survey, choice: &Choice, all: &[Choice]) -> Notes {
    let (mut notes, parts, Choice { name, topic, rig }) = (Notes::of(path), &listing.parts, choice);
    notes.files.extend(parts.iter().map(|part| part.path.clone()));
    let format = parts.iter().find_map(Part::format).map_or("", |format| format.name());
    let files = if parts.len() > 1 { format!(" in {} files", parts.len()) } else { String::new() };
    notes.fact("format", format_args!("{format}{files}, {}", counted(survey.all_topics.len(), "topic")));
    notes.fact("topic", describe(name, topic));
    for (other, topic) in survey.scans.iter().filter(|(other, _)| all.iter().all(|one| one.name != *other)) {
        notes.fact("not used", format_args!("{}; input.scan_topic picks it", describe(other, topic)));
    }
    notes.fact("odometry", rig.describe(&survey.transforms));
    if rig.is_placed {
        notes.fact("frame", "the clouds are in the odometry's already; input.cloud_frame says otherwise");
    }
    if topic.order.is_some() {
        notes.fact("order", "that of arrival, which is not the file's");
    }
    if let Some((base, mount)) = rig.mount(&survey.transforms, topic.moments[0]) {
        let (at, heading) = (mount.translation, mount.yaw().to_degrees());
        let tilt = mount.rotation[(2, 2)].clamp(-1.0, 1.0).acos().to_degrees();
        let place = format!("({:.3}, {:.3}, {:.3}) m from {base}", at.x, at.y, at.z);
        notes.fact("mount", format!("{place}, turned {heading:.1}°, tilted {tilt:.1}°"));
        if !rig.is_mounted {
            notes.warn_of_input(format!(
                "tf does not tie frame {} to {base}, so the sensor is taken to sit there, facing forwards",
                topic.frame
            ));
        }
        if topic.is_planar && (30.0..150.0).contains(&tilt) {
            notes.warn_of_input(format!("the laser of {name} is tilted {tilt:.0}°, too steep for a 2D map"));
        }
    }
    let deskewing = match (topic.is_timed, rig.odometry.is_some(), rig.timing.deskew) {
        (false, ..) => "no: the points have no times",
        (_, false, _) => "no: there is no odometry",
        (.., false) => "no: input.deskew is off",
        _ => "by the points' times",
    };
    notes.fact("de-skew", deskewing);
    if rig.timing.delay != 0.0 || rig.timing.is_reversed {
        let Timing { delay, is_reversed, .. } = rig.timing;
        notes.fact("timing", format_args!("input.scan_delay={delay}, input.reverse_sweep={is_reversed}"));
    }
    for damage in &survey.warnings {
        notes.warn(format_args!("{damage}; what is readable is used"));
    }
    listing.warnings.iter().for_each(|warning| notes.warn(warning));
    notes
}

struct BagScans {
    sweeps: Sweeps,
    transforms: Arc<Transforms>,
    rig: Rig,
    without_odometry: usize,
}

impl ScanSource for BagScans {
    fn next_scan(&mut self, notes: &mut Notes) -> Result<Option<Scan>, FormatError> {
        let message = self.sweeps.next_message();
        let Sweeps { topic, count, total, .. } = &self.sweeps;
        let Some(message) = message else {
            if count < total {
                notes.warn_of_input(format!("only {count} of the {total} scans on {topic} could be read"));
            }
            if self.without_odometry > 0 {
                let scans = counted(self.without_odometry, "scan");
                notes.warn_of_input(format!("there is no odometry near the stamps of {scans} on {topic}"));
            }
            return Ok(None);
        };
        let received = message.received;
        let (sweep, outcome) = self.sweeps.decode(message);
        if let Err(cause) = outcome {
            notes.skip(notes.error(format!("message {count} on {topic}: {cause}")));
        }
        let scan = self.rig.place(&self.transforms, sweep, received);
        self.without_odometry += usize::from(self.rig.odometry.is_some() && scan.odom_from_sensor.is_none());
        Ok(Some(scan))
    }

    fn progress(&self) -> Option<f64> {
        Some((self.sweeps.count as f64 / self.sweeps.total as f64).min(1.0))
    }
}
