//! ROS bags: ROS 1 `.bag`, and ROS 2 `.mcap` and `.db3`.
//!
//! A survey of the whole bag keeps tf and odometry, so that the order of topics in the file does not matter.
//! A look at the first turns checks each sensor's timing. Then each robot's scans are streamed.

mod choice;
mod container;
mod db3;
mod fixes;
mod imu;
mod listing;
mod mcap;
mod part;
mod ros1;
mod scans;
mod survey;
mod sweeps;

use std::path::Path;
use std::sync::Arc;

use choice::{Choice, choose, describe};
pub(super) use listing::{Listing, METADATA, bag_of};
use part::Part;
use scans::{BagScans, Feed, Sensor};
use survey::Survey;

use super::error::{FormatError, InFile};
use super::ros::Timing;
use super::stream::{Notes, ScanStream};
use crate::settings::InputSettings;
use crate::words::counted;

/// The first scan topic and the scans of each robot in the bag.
pub(super) fn open(
    path: &Path,
    listing: &Listing,
    settings: &InputSettings,
) -> Result<Vec<(String, ScanStream)>, FormatError> {
    let (mut survey, parts) = (Survey::of(listing)?, &listing.parts);
    let (chosen, mut robots) = (choose(&survey, settings).in_file(path)?, Vec::new());
    let firsts: Vec<_> = chosen.iter().map(|choices| &choices[0]).collect();
    for choices in &chosen {
        let first = &choices[0];
        let feed = |choice| Feed::new(parts, choice, first, &survey.transforms, settings);
        let (feeds, mut notes) =
            (Vec::from_iter(choices.iter().map(feed)), explain(path, listing, &survey, choices, &chosen));
        for (choice, feed) in choices.iter().zip(&feeds) {
            feed.sensors.iter().for_each(|sensor| explain_sensor(choice, sensor, &survey, &mut notes));
        }
        let imu = imu::readings(first, &firsts, &survey, &settings.imu_topic, &mut notes).in_file(path)?;
        if let Some(topic) = fixes::topic_of(first, &firsts, &survey, &settings.fixes).in_file(path)? {
            fixes::note(topic, first, &survey, settings, &mut notes);
        }
        robots.push((first.name.to_owned(), feeds, imu, notes));
    }
    let sensors = robots.iter().flat_map(|(_, feeds, ..)| feeds).flat_map(|feed| &feed.sensors);
    survey.transforms.keep_only(&Vec::from_iter(sensors.flat_map(|sensor| sensor.linkage.tracks())));
    let transforms = Arc::new(survey.transforms);
    let start = |(topic, feeds, imu, notes)| {
        Ok((
            topic,
            ScanStream::start(BagScans { feeds, transforms: transforms.clone(), imu }, settings, notes)?,
        ))
    };
    robots.into_iter().map(start).collect()
}

/// What was found and what was chosen for one robot.
fn explain(path: &Path, listing: &Listing, survey: &Survey, own: &[Choice], all: &[Vec<Choice>]) -> Notes {
    let (mut notes, parts, linkage) = (Notes::of(path), &listing.parts, &own[0].linkage);
    notes.files.extend(parts.iter().map(|part| part.path.clone()));
    let format = parts.iter().find_map(Part::format).map_or("", |format| format.name());
    let files = if parts.len() > 1 { format!(" in {} files", parts.len()) } else { String::new() };
    notes.fact("format", format_args!("{format}{files}, {}", counted(survey.all_topics.len(), "topic")));
    own.iter().for_each(|choice| notes.fact("topic", describe(choice.name, choice.topic)));
    for (other, topic) in
        survey.scans.iter().filter(|(other, _)| all.iter().flatten().all(|one| one.name != *other))
    {
        notes.fact("not used", format_args!("{}; input.scan_topic picks it", describe(other, topic)));
    }
    notes.fact("odometry", linkage.describe(&survey.transforms));
    if linkage.is_placed {
        notes.fact("frame", "the clouds are in the odometry's already; input.cloud_frame says otherwise");
    }
    if own.iter().any(|choice| choice.topic.order.is_some()) {
        notes.fact("order", "that of arrival, which is not the file's");
    }
    for damage in &survey.warnings {
        notes.warn(format_args!("{damage}; what is readable is used"));
    }
    listing.warnings.iter().for_each(|warning| notes.warn(warning));
    notes
}

fn explain_sensor(
    Choice { name, topic, .. }: &Choice,
    Sensor { frame, linkage, .. }: &Sensor,
    survey: &Survey,
    notes: &mut Notes,
) {
    if let Some((base, mount)) = linkage.mount(&survey.transforms, topic.moments[0].0) {
        let (at, heading) = (mount.translation, mount.yaw().to_degrees());
        let tilt = mount.rotation[(2, 2)].clamp(-1.0, 1.0).acos().to_degrees();
        let place = format!("{frame} at ({:.3}, {:.3}, {:.3}) m from {base}", at.x, at.y, at.z);
        notes.fact("mount", format!("{place}, turned {heading:.1}°, tilted {tilt:.1}°"));
        if !linkage.is_mounted {
            notes.warn_of_input(format!(
                "tf does not tie frame {frame} to {base}, so the sensor is taken to sit there, facing forwards"
            ));
        }
        if topic.is_planar && (30.0..150.0).contains(&tilt) {
            notes.warn_of_input(format!("the laser of {name} is tilted {tilt:.0}°, too steep for a 2D map"));
        }
    }
    let Timing { delay, is_reversed, deskew } = linkage.timing;
    let deskewing = match (topic.is_timed, linkage.odometry.is_some() || !survey.imus.is_empty(), deskew) {
        (false, ..) => "no: the points have no times",
        (_, false, _) => "no: there is no odometry and no IMU",
        (.., false) => "no: input.deskew is off",
        _ => "by the points' times",
    };
    notes.fact("de-skew", deskewing);
    if delay != 0.0 || is_reversed {
        notes.fact("timing", format_args!("input.scan_delay={delay}, input.reverse_sweep={is_reversed}"));
    }
}
