//! Picks the scan topic among several, by one message of each.

use super::Ros2Error;
use crate::formats::ros::{Sweep, last_name, namespace};

/// A topic, with a message if one has come.
pub type Heard<'a> = (&'a str, Option<&'a Sweep>);

/// The drivers of 3D lidars also publish one ring as a `scan`, in the cloud's frame or beside it in their own namespace.
fn is_whole_of((scan, ring): Heard, (name, cloud): Heard, robot: &str) -> bool {
    let Some(cloud) = cloud.filter(|cloud| !cloud.is_planar()) else { return false };
    let is_beside = namespace(name) == namespace(scan) && namespace(name).len() >= robot.len();
    is_beside || ring.is_some_and(|ring| ring.frame == cloud.frame)
}

/// The only topic; or the only one that is called `scan`, unless that is one ring of a cloud. `robot` is the robot's
/// namespace, with a slash at each end.
pub fn choose<'a>(topics: &[Heard<'a>], robot: &str) -> Result<&'a str, Ros2Error> {
    let usual: Vec<_> = topics.iter().filter(|topic| last_name(topic.0) == "scan").collect();
    match (topics, &usual[..]) {
        ([only], _) => Ok(only.0),
        (_, [scan]) => {
            let clouds = topics.iter().filter(|&&topic| is_whole_of(**scan, topic, robot));
            // A second return is named as the first, with a suffix.
            Ok(clouds.min_by_key(|cloud| cloud.0.len()).unwrap_or(scan).0)
        }
        _ => Err(Ros2Error::Setting(format!(
            "several topics hold scans ({}); pick one with --set input.scan_topic=TOPIC",
            Vec::from_iter(topics.iter().map(|topic| topic.0)).join(", ")
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lidars_cloud_wins_over_its_ring_but_a_cameras_does_not_over_a_laser() {
        let sweep = |frame: &str, z| {
            let mut sweep = Sweep::default();
            (sweep.frame, sweep.points) = (frame.to_owned(), vec![[1.0, 0.0, z]]);
            sweep
        };
        let (ring, cloud, other) = (sweep("lidar", 0.0), sweep("lidar", 1.0), sweep("other", 1.0));
        let cases: [(&[Heard], &str); 4] = [
            (&[("/scan", Some(&ring)), ("/velodyne_points", Some(&cloud))], "/velodyne_points"),
            (
                &[("/os/points2", Some(&other)), ("/os/points", Some(&other)), ("/os/scan", Some(&ring))],
                "/os/points",
            ),
            (&[("/scan", Some(&ring)), ("/points", Some(&other))], "/scan"),
            (&[("/scan", Some(&ring)), ("/cloud", Some(&ring))], "/scan"),
        ];
        cases.into_iter().for_each(|(topics, expected)| assert_eq!(choose(topics, "/").unwrap(), expected));
        assert!(choose(&[("/a", None), ("/b", None)], "/").is_err());
    }
}
