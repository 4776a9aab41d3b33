//! Decides how many robots a bag holds, and which topics have the scans of each.

use std::collections::BTreeMap;

use super::survey::{ScanTopic, Survey};
use crate::formats::ros::sensors::{Offer, bolted};
use crate::formats::ros::{Linkage, Transforms, absolute, last_name};
use crate::settings::InputSettings;

/// A sensor's field of view must be this share of the widest to be in the running.
const NEARLY_AS_WIDE: f64 = 0.8;
/// Fewer points than this are a radar's targets, not a scan.
const FEWEST_POINTS: usize = 30;

/// The scans on one topic.
#[derive(Clone)]
pub struct Choice<'a> {
    pub name: &'a str,
    pub topic: &'a ScanTopic,
    pub linkage: Linkage,
}

impl<'a> Choice<'a> {
    fn offer(&self) -> Offer<'a> {
        let ScanTopic { frame, is_planar, field_of_view, .. } = self.topic;
        Offer { topic: self.name, frame, is_planar: *is_planar, field_of_view: *field_of_view }
    }

    fn is_on_one_robot_with(&self, other: &Self, transforms: &Transforms) -> bool {
        self.linkage.odometry == other.linkage.odometry
            && self.topic.is_planar == other.topic.is_planar
            && self.topic.frame != other.topic.frame
            && bolted(transforms, self.name, [&self.topic.frame, &other.topic.frame]).is_some()
    }
}

/// The topics of each robot, by name. Sensors that the same odometry moves are on the same robot.
pub fn choose<'a>(survey: &'a Survey, settings: &InputSettings) -> Result<Vec<Vec<Choice<'a>>>, String> {
    let choice = |(name, topic): (&'a String, &'a ScanTopic)| {
        let linkage = Linkage::find(&survey.transforms, name, &topic.frame, settings, false)?;
        Ok(Choice { name, topic, linkage })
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
        let mut robots: Vec<Vec<Choice>> = Vec::new();
        for choice in settings.scan_topic.split(',').map(named) {
            let choice = choice?;
            match robots.iter_mut().find(|robot| robot[0].is_on_one_robot_with(&choice, &survey.transforms)) {
                Some(robot) => robot.insert(robot.partition_point(|other| other.name < choice.name), choice),
                None => robots.push(vec![choice]),
            }
        }
        return Ok(robots);
    }
    // A cloud in a fixed frame is some mapper's output.
    let is_raw = |topic: &ScanTopic| !survey.transforms.is_fixed(&topic.frame);
    let mut topics: Vec<_> = survey.scans.iter().collect();
    prefer(&mut topics, |(_, topic)| topic.points >= FEWEST_POINTS);
    prefer(&mut topics, |(_, topic)| is_raw(topic));
    let mut choices = topics.into_iter().map(choice).collect::<Result<Vec<_>, String>>()?;
    prefer(&mut choices, |choice| choice.linkage.odometry.is_some());
    let mut robots: BTreeMap<Option<usize>, Vec<Choice>> = BTreeMap::new();
    choices.into_iter().for_each(|choice| robots.entry(choice.linkage.odometry).or_default().push(choice));
    let mut chosen = robots
        .into_values()
        .map(|sensors| best(sensors, &survey.transforms, settings))
        .collect::<Result<Vec<_>, _>>()?;
    // A sensor that tf does not tie to a vehicle, beside one that it does, is no robot of its own.
    let is_own = |robot: &Vec<Choice>| robot[0].linkage.is_mounted || robot[0].name.matches('/').count() > 1;
    prefer(&mut chosen, is_own);
    chosen.sort_by_key(|robot| robot[0].name);
    Ok(chosen)
}

/// Keeps those that pass, unless none does.
fn prefer<T>(items: &mut Vec<T>, passes: impl Fn(&T) -> bool) {
    if items.iter().any(&passes) {
        items.retain(passes);
    }
}

/// The best of a robot's sensors, with those that map along with it.
fn best<'a>(
    mut sensors: Vec<Choice<'a>>,
    transforms: &Transforms,
    settings: &InputSettings,
) -> Result<Vec<Choice<'a>>, String> {
    let choices = listed(sensors.iter().map(|sensor| (sensor.name, sensor.topic)));
    let most = sensors.iter().map(|sensor| sensor.topic.count).max().unwrap_or(0);
    prefer(&mut sensors, |sensor| 20 * sensor.topic.count >= most);
    prefer(&mut sensors, |sensor| sensor.linkage.is_mounted);
    let offers: Vec<_> = sensors.iter().map(Choice::offer).collect();
    prefer(&mut sensors, |sensor| !sensor.offer().merges(&offers, transforms));
    let mut all = sensors.clone();
    let widest = sensors.iter().map(|sensor| sensor.topic.field_of_view).fold(0.0, f64::max);
    prefer(&mut sensors, |sensor| sensor.topic.field_of_view >= NEARLY_AS_WIDE * widest);
    prefer(&mut sensors, |sensor| settings.flatten && sensor.topic.is_planar);
    // Between 2D and 3D, only the user can say what kind of map is wanted.
    if sensors.iter().all(|sensor| sensor.topic.is_planar) {
        prefer(&mut sensors, |sensor| sensor.topic.kind.is_laser());
        prefer(&mut sensors, |sensor| last_name(sensor.name) == "scan");
    }
    let team = sensors[0].offer().team(&Vec::from_iter(all.iter().map(Choice::offer)), transforms);
    let is_covered = |sensor: &Choice| {
        let is_alike =
            |name: &&str| all.iter().any(|it| it.name == *name && it.topic.frame == sensor.topic.frame);
        team.contains(&sensor.name) || (team.len() > 1 && team.iter().any(is_alike))
    };
    if !sensors.iter().all(is_covered) {
        return Err(format!(
            "several topics hold scans; pick one with --set input.scan_topic=TOPIC:{choices}"
        ));
    }
    all.retain(|sensor| team.contains(&sensor.name));
    Ok(all)
}

fn listed<'a, N: std::fmt::Display>(topics: impl IntoIterator<Item = (N, &'a ScanTopic)>) -> String {
    topics.into_iter().map(|(name, topic)| format!("\n  {}", describe(name, topic))).collect()
}

pub fn describe(name: impl std::fmt::Display, topic: &ScanTopic) -> String {
    let ScanTopic { kind, count, frame, .. } = topic;
    let (dimension, degrees) = (if topic.is_planar { "2D" } else { "3D" }, topic.field_of_view.to_degrees());
    format!("{name} ({count} × {kind:?}, {dimension}, {degrees:.0}°, frame {frame})")
}
