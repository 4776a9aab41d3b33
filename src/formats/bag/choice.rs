//! Decides how many robots a bag holds, and which topic has the scans of each.

use std::collections::BTreeMap;

use super::survey::{ScanTopic, Survey};
use crate::formats::ros::{Rig, absolute, last_name};
use crate::settings::InputSettings;

/// A sensor's field of view must be this share of the widest to be in the running.
const NEARLY_AS_WIDE: f64 = 0.8;
/// Fewer points than this are a radar's targets, not a scan.
const FEWEST_POINTS: usize = 30;

/// The scans of one robot.
pub struct Choice<'a> {
    pub name: &'a str,
    pub topic: &'a ScanTopic,
    pub rig: Rig,
}

/// One choice for each robot. Sensors that the same odometry moves are on the same robot.
pub fn choose<'a>(survey: &'a Survey, settings: &InputSettings) -> Result<Vec<Choice<'a>>, String> {
    let choice = |(name, topic): (&'a String, &'a ScanTopic)| {
        let rig = Rig::find(&survey.transforms, name, &topic.frame, settings, false)?;
        Ok(Choice { name, topic, rig })
    };
    let mut silent = survey.scan_names.iter().filter(|name| !survey.scans.contains_key(*name));
    let is_wanted = |name: &&String| settings.scan_topic.split(',').any(|wanted| absolute(wanted) == **name);
    if let Some(name) = silent.find(|name| survey.scans.is_empty() || is_wanted(name)) {
        return Err(format!(
            "{name} was recorded, but holds no message; was its driver running, with a QoS that the recorder matched?"
        ));
    }
    if survey.scans.is_empty() {
        let topics = survey.all_topics.iter().map(String::as_str).collect::<Vec<_>>().join(", ");
        return Err(format!(
            "holds no LaserScan, MultiEchoLaserScan, PointCloud2 or Livox message. Its topics: {topics}"
        ));
    }
    if !settings.scan_topic.is_empty() {
        let known = listed(&survey.scans);
        let named = |name: &str| {
            let missing = || format!("input.scan_topic names {name}, but the topics with scans are:{known}");
            choice(survey.scans.get_key_value(&absolute(name)).ok_or_else(missing)?)
        };
        return settings.scan_topic.split(',').map(named).collect();
    }
    // A cloud in a fixed frame is some mapper's output.
    let is_raw = |topic: &ScanTopic| !survey.transforms.is_fixed(&topic.frame);
    let mut topics: Vec<_> = survey.scans.iter().collect();
    prefer(&mut topics, |(_, topic)| topic.points >= FEWEST_POINTS);
    prefer(&mut topics, |(_, topic)| is_raw(topic));
    let mut choices = topics.into_iter().map(choice).collect::<Result<Vec<_>, String>>()?;
    prefer(&mut choices, |choice| choice.rig.odometry.is_some());
    let mut robots: BTreeMap<Option<usize>, Vec<Choice>> = BTreeMap::new();
    choices.into_iter().for_each(|choice| robots.entry(choice.rig.odometry).or_default().push(choice));
    let mut chosen =
        robots.into_values().map(|sensors| best(sensors, settings)).collect::<Result<Vec<_>, _>>()?;
    // A sensor that tf does not tie to a vehicle, beside one that it does, is no robot of its own.
    let is_own = |choice: &Choice| choice.rig.is_mounted || choice.name.matches('/').count() > 1;
    prefer(&mut chosen, is_own);
    chosen.sort_by_key(|choice| choice.name);
    Ok(chosen)
}

/// Keeps those that pass, unless none does.
fn prefer<T>(items: &mut Vec<T>, passes: impl Fn(&T) -> bool) {
    if items.iter().any(&passes) {
        items.retain(passes);
    }
}

/// The one sensible choice among a robot's sensors.
fn best<'a>(mut sensors: Vec<Choice<'a>>, settings: &InputSettings) -> Result<Choice<'a>, String> {
    let choices = listed(sensors.iter().map(|sensor| (sensor.name, sensor.topic)));
    let most = sensors.iter().map(|sensor| sensor.topic.count).max().unwrap_or(0);
    prefer(&mut sensors, |sensor| 20 * sensor.topic.count >= most);
    prefer(&mut sensors, |sensor| sensor.rig.is_mounted);
    let widest = sensors.iter().map(|sensor| sensor.topic.field_of_view).fold(0.0, f64::max);
    prefer(&mut sensors, |sensor| sensor.topic.field_of_view >= NEARLY_AS_WIDE * widest);
    prefer(&mut sensors, |sensor| settings.flatten && sensor.topic.is_planar);
    // Between 2D and 3D, only the user can say what kind of map is wanted.
    if sensors.iter().all(|sensor| sensor.topic.is_planar) {
        prefer(&mut sensors, |sensor| sensor.topic.kind.is_laser());
        prefer(&mut sensors, |sensor| last_name(sensor.name) == "scan");
    }
    match (sensors.pop(), sensors.is_empty()) {
        (Some(only), true) => Ok(only),
        _ => Err(format!("several topics hold scans; pick one with --set input.scan_topic=TOPIC:{choices}")),
    }
}

fn listed<'a, N: std::fmt::Display>(topics: impl IntoIterator<Item = (N, &'a ScanTopic)>) -> String {
    topics.into_iter().map(|(name, topic)| format!("\n  {}", describe(name, topic))).collect()
}

pub fn describe(name: impl std::fmt::Display, topic: &ScanTopic) -> String {
    let ScanTopic { kind, count, frame, .. } = topic;
    let (dimension, degrees) = (if topic.is_planar { "2D" } else { "3D" }, topic.field_of_view.to_degrees());
    format!("{name} ({count} × {kind:?}, {dimension}, {degrees:.0}°, frame {frame})")
}
