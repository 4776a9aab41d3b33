//! The IMU of one of a bag's robots.

use std::collections::VecDeque;

use super::choice::Choice;
use super::fixes::is_of;
use super::survey::Survey;
use crate::formats::ros::{absolute, imu};
use crate::formats::stream::Notes;
use crate::geometry::ImuSample;

/// The readings along the axes of the robot's `first` sensor, in the order of their stamps. `all` has each robot's first.
pub fn readings(
    first: &Choice,
    all: &[&Choice],
    survey: &Survey,
    setting: &str,
    notes: &mut Notes,
) -> Result<VecDeque<ImuSample>, String> {
    let named: Vec<_> =
        setting.split(',').filter(|name| !matches!(*name, "" | "none")).map(absolute).collect();
    if let Some(missing) = named.iter().find(|name| !survey.imus.contains_key(*name)) {
        return Err(format!("input.imu_topic names {missing}, which holds no Imu with rates"));
    }
    let topics = survey.imus.keys().filter(|name| setting.is_empty() || named.contains(name));
    let Some(name) =
        imu::topic_beside(first.name, topics.map(String::as_str).filter(|topic| is_of(topic, first, all)))
    else {
        return Ok(VecDeque::new());
    };
    let (samples, frame) = &survey.imus[name];
    let mount = survey.transforms.between(first.name, [&first.topic.frame, frame], first.topic.moments[0].0);
    let doubt = if mount.is_some() {
        ""
    } else {
        ", which tf does not tie to the sensor; it is taken to have the same axes"
    };
    notes.fact("imu", format_args!("{} readings on {name}, frame {frame}{doubt}", samples.len()));
    let mount = mount.map(|(pose, _)| pose).unwrap_or_default();
    let mut samples: Vec<_> = samples.iter().map(|sample| imu::seen_from(sample, &mount)).collect();
    samples.sort_by_key(|sample| sample.stamp);
    Ok(samples.into())
}
