//! Picks the scan topics among several, by one message of each.

use super::Ros2Error;
use crate::formats::ros::sensors::Offer;
use crate::formats::ros::{Sweep, Transforms, last_name, namespace};

/// A topic, with a message if one has come.
pub type Heard<'a> = (&'a str, Option<&'a Sweep>);

/// The drivers of 3D lidars also publish one ring as a `scan`, in the cloud's frame or beside it in their own namespace.
fn is_whole_of((scan, ring): Heard, (name, cloud): Heard, robot: &str) -> bool {
    let Some(cloud) = cloud.filter(|cloud| !cloud.is_planar()) else { return false };
    let is_beside = namespace(name) == namespace(scan) && namespace(name).len() >= robot.len();
    is_beside || ring.is_some_and(|ring| ring.frame == cloud.frame)
}

/// The topics that map together, by name. `robot` is the robot's namespace, with a slash at each end.
pub fn choose<'a>(
    topics: &[Heard<'a>],
    robot: &str,
    transforms: &Transforms,
) -> Result<Vec<&'a str>, Ros2Error> {
    let offer = |&(topic, sweep): &Heard<'a>| {
        let sweep = sweep?;
        Some(Offer {
            topic,
            frame: &sweep.frame,
            is_planar: sweep.is_planar(),
            field_of_view: sweep.field_of_view(),
        })
    };
    let mut offers: Vec<_> = topics.iter().filter_map(offer).collect();
    let merged: Vec<_> =
        offers.iter().filter(|it| it.merges(&offers, transforms)).map(|it| it.topic).collect();
    offers.retain(|offer| !merged.contains(&offer.topic));
    let raw: Vec<_> = topics.iter().copied().filter(|(topic, _)| !merged.contains(topic)).collect();
    match leader(&raw, robot) {
        Ok(leader) => Ok(offers
            .iter()
            .find(|it| it.topic == leader)
            .map_or(vec![leader], |it| it.team(&offers, transforms))),
        // With no clear leader, only much narrower sensors may be left out.
        Err(doubt) => {
            let widest = offers.iter().max_by(|a, b| a.field_of_view.total_cmp(&b.field_of_view));
            let team = widest.map(|widest| widest.team(&offers, transforms)).unwrap_or_default();
            let is_covered = |other: &Offer| {
                let mut members = offers.iter().filter(|member| team.contains(&member.topic));
                members.any(|member| {
                    member.frame == other.frame || other.field_of_view < member.field_of_view / 2.0
                })
            };
            if team.len() > 1 && offers.iter().all(is_covered) { Ok(team) } else { Err(doubt) }
        }
    }
}

/// The only topic; or the only one that is called `scan`, unless that is one ring of a cloud.
fn leader<'a>(topics: &[Heard<'a>], robot: &str) -> Result<&'a str, Ros2Error> {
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
        cases.into_iter().for_each(|(topics, expected)| assert_eq!(leader(topics, "/").unwrap(), expected));
        assert!(leader(&[("/a", None), ("/b", None)], "/").is_err());
    }
}
