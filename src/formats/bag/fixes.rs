//! Which robot each of a bag's topics of satellite fixes belongs to.

use super::choice::Choice;
use super::survey::{FixTopic, Survey};
use crate::formats::ros::{absolute, fix};
use crate::formats::stream::Notes;
use crate::geometry::Fix;
use crate::settings::InputSettings;

/// Whether a topic lies nearer to one robot's scans than to those of any other among `all`.
pub fn is_of(topic: &str, choice: &Choice, all: &[&Choice]) -> bool {
    let mut others = all.iter().filter(|other| other.name != choice.name);
    others.all(|other| fix::nearness(topic, other.name) < fix::nearness(topic, choice.name))
}

/// That of one robot among `all`, each given by its first sensor.
pub fn topic_of<'a>(
    choice: &Choice,
    all: &[&Choice],
    survey: &'a Survey,
    setting: &str,
) -> Result<Option<&'a str>, String> {
    let named: Vec<_> =
        setting.split(',').filter(|name| !matches!(*name, "" | "none")).map(absolute).collect();
    if let Some(missing) = named.iter().find(|name| !survey.fixes.contains_key(*name)) {
        return Err(format!("input.fixes names {missing}, which holds no NavSatFix"));
    }
    let topics = survey.fixes.keys().filter(|name| setting.is_empty() || named.contains(name));
    Ok(fix::topic_beside(choice.name, topics.map(String::as_str).filter(|topic| is_of(topic, choice, all))))
}

/// Puts the fixes on the topic `name` into `notes`, with their antenna in the frame of the chosen sensor.
pub fn note(name: &str, choice: &Choice, survey: &Survey, settings: &InputSettings, notes: &mut Notes) {
    let (FixTopic { fixes, frame, faults }, sensor) = (&survey.fixes[name], choice.topic);
    let by_tf = || survey.transforms.between(choice.name, [&sensor.frame, frame], sensor.moments[0].0);
    let antenna = settings.given_antenna().or_else(|| Some(by_tf()?.0.translation));
    if antenna.is_none() && !fixes.is_empty() {
        notes.warn_of_input(format!(
            "tf does not tie frame {frame} to the sensor, so the antenna is taken to sit there; input.antenna says otherwise"
        ));
    }
    if let Some((cause, count)) = faults {
        notes.warn_of_input(format!("on {name}, {cause}; fixes left out for such faults: {count}"));
    } else if fixes.is_empty() {
        notes.warn_of_input(format!("on {name}, the receiver never reports a fix"));
    }
    let antenna = antenna.unwrap_or_default();
    let [x, y, z]: [f64; 3] = antenna.into();
    notes.fact("fixes", format!("{} on {name}, antenna at ({x:.3}, {y:.3}, {z:.3}) m", fixes.len()));
    notes.fixes = fixes.iter().map(|fix| Fix { antenna, ..*fix }).collect();
}
