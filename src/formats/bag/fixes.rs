//! Which robot each of a bag's topics of satellite fixes belongs to.

use std::path::Path;

use super::choice::Choice;
use super::survey::{FixTopic, Survey};
use crate::formats::FormatError;
use crate::formats::ros::{absolute, fix};
use crate::formats::stream::Notes;
use crate::geometry::Fix;
use crate::settings::InputSettings;

/// Those of one robot among `all`. A topic that lies as near to another robot's scans is nobody's.
pub fn of_robot(
    (path, survey): (&Path, &Survey),
    (choice, all): (&Choice, &[Choice]),
    settings: &InputSettings,
    notes: &mut Notes,
) -> Result<Vec<Fix>, FormatError> {
    let named: Vec<_> =
        settings.fixes.split(',').filter(|name| !matches!(*name, "" | "none")).map(absolute).collect();
    if let Some(missing) = named.iter().find(|name| !survey.fixes.contains_key(*name)) {
        return Err(FormatError::new(
            path,
            format_args!("input.fixes names {missing}, which holds no NavSatFix"),
        ));
    }
    let topics = survey
        .fixes
        .keys()
        .filter(|name| settings.fixes.is_empty() || named.contains(name))
        .map(String::as_str);
    let is_own = |topic: &&str| {
        let mut others = all.iter().filter(|other| other.name != choice.name);
        others.all(|other| fix::nearness(topic, other.name) < fix::nearness(topic, choice.name))
    };
    let Some(name) = fix::topic_beside(choice.name, topics.filter(is_own)) else { return Ok(Vec::new()) };
    let FixTopic { fixes, frame, faults } = &survey.fixes[name];
    let by_tf = || {
        fix::antenna(&survey.transforms, choice.name, [&choice.topic.frame, frame], choice.topic.moments[0])
    };
    let antenna = settings.given_antenna().or_else(by_tf);
    if antenna.is_none() && !fixes.is_empty() {
        let cause = format!(
            "tf does not tie frame {frame} to the sensor, so the antenna is taken to sit there; input.antenna says otherwise"
        );
        notes.warn(FormatError::new(path, cause));
    }
    if let Some((cause, count)) = faults {
        notes.warn(FormatError::new(
            path,
            format_args!("on {name}, {cause}; fixes left out for such faults: {count}"),
        ));
    }
    if fixes.is_empty() && faults.is_none() {
        notes.warn(FormatError::new(path, format_args!("on {name}, the receiver never reports a fix")));
    }
    let antenna = antenna.unwrap_or_default();
    notes.fact(
        "fixes",
        format_args!(
            "{} on {name}, antenna at ({:.3}, {:.3}, {:.3}) m",
            fixes.len(),
            antenna.x,
            antenna.y,
            antenna.z
        ),
    );
    Ok(fixes.iter().map(|fix| Fix { antenna, ..*fix }).collect())
}
