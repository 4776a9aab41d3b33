//! Finds the odometry and the mount of a sensor, and gives each of its sweeps a pose.

use super::tf::{Moment, Track, Transforms, is_odometry_frame};
use super::{Sweep, absolute, last_name, namespace};
use crate::formats::{InputSettings, flatten};
use crate::geometry::{Pose, Scan, Stamp, point_of, vector_of};

/// Metres. A frame that strays this far within its parent is a vehicle, not a joint.
const VEHICLE_REACH: f64 = 1.0;
/// A sweep is de-skewed in this many straight pieces.
const PIECES: usize = 8;

/// The way from the odometry's frame to a sensor.
#[derive(Clone, Debug, PartialEq)]
pub struct Rig {
    /// The track that moves the vehicle.
    pub odometry: Option<usize>,
    /// Whether tf ties the sensor to the vehicle. If not, it is taken to sit at the vehicle's origin.
    pub is_mounted: bool,
    /// Tracks, each with whether it is passed from child to parent. Without odometry they start at the
    /// root of the sensor's tree.
    links: Vec<(usize, bool)>,
}

/// The state of one search for a [`Rig`].
struct Search<'a> {
    transforms: &'a Transforms,
    topic: &'a str,
    frame: &'a str,
    /// The tracks from the sensor up to its root.
    ancestry: Vec<usize>,
    is_live: bool,
}

impl Rig {
    /// For scans in `frame` on `topic`. In a recording, odometry that never moves is taken for a stand-in
    /// and ignored; on a live robot it may yet move.
    pub fn find(
        transforms: &Transforms,
        (topic, frame): (&str, &str),
        settings: &InputSettings,
        is_live: bool,
    ) -> Result<Self, String> {
        let search =
            Search { transforms, topic, frame, ancestry: transforms.ancestry(topic, frame), is_live };
        let none = Self { odometry: None, is_mounted: false, links: downwards(&search.ancestry).collect() };
        match (settings.odom_topic.as_str(), settings.odom_frame.trim_start_matches('/')) {
            ("none", _) => Ok(none),
            ("", "") => Ok(search.detect()?.unwrap_or(none)),
            ("", wanted) => search.named_frame(wanted),
            (wanted, _) => search.named_topic(wanted),
        }
    }

    pub fn tracks(&self) -> impl Iterator<Item = usize> {
        self.links.iter().map(|link| link.0)
    }

    /// The track whose parent is the odometry's frame.
    fn top<'a>(&self, transforms: &'a Transforms) -> Option<&'a Track> {
        self.odometry.and(self.links.first()).map(|link| &transforms.tracks[link.0])
    }

    /// Where the odometry comes from, in words.
    pub fn describe(&self, transforms: &Transforms) -> String {
        let (Some(top), Some(vehicle)) = (self.top(transforms), self.odometry) else {
            return "none; scan matching alone".to_owned();
        };
        let Track { source, is_tf, child, .. } = &transforms.tracks[vehicle];
        format!("{source}{}, {} → {child}", if *is_tf { "/tf" } else { "" }, top.parent)
    }

    /// The vehicle's frame, and the sensor's pose in it when the recording starts.
    pub fn mount<'a>(&self, transforms: &'a Transforms, stamp: Stamp) -> Option<(&'a str, Pose<3>)> {
        let vehicle = self.links.iter().position(|link| Some(link.0) == self.odometry)?;
        let pose = along(transforms, &self.links[vehicle + 1..], Moment { stamp, received: i64::MIN });
        Some((&transforms.tracks[self.links[vehicle].0].child, pose))
    }

    /// Gives a sweep the sensor's pose at its stamp, and moves its points to where they were seen from there.
    pub fn place(&self, transforms: &Transforms, sweep: Sweep, received: i64, deskew: bool) -> Scan {
        let Sweep { stamp, mut points, offsets, .. } = sweep;
        let moment =
            |offset: f32| Moment { stamp: Stamp(stamp.0 + (f64::from(offset) * 1e9) as i64), received };
        let is_known = self.odometry.is_some_and(|track| transforms.tracks[track].at(moment(0.0)).1);
        let pose = along(transforms, &self.links, moment(0.0));
        let is_planar = flatten::is_planar(&points);

        let (start, end) = offsets.iter().fold((0f32, 0f32), |(low, high), &at| (low.min(at), high.max(at)));
        if deskew && is_known && start < end {
            let piece = (end - start) / PIECES as f32;
            let knots: [Pose<3>; PIECES + 1] = std::array::from_fn(|knot| {
                pose.between(&along(transforms, &self.links, moment(start + piece * knot as f32)))
            });
            for (point, offset) in points.iter_mut().zip(offsets) {
                let (seen, position) = (vector_of(point), f64::from((offset - start) / piece));
                let knot = (position as usize).min(PIECES - 1);
                let moved =
                    knots[knot].apply(&seen).lerp(&knots[knot + 1].apply(&seen), position - knot as f64);
                *point = if is_planar { point_of(&moved.xy()) } else { point_of(&moved) };
            }
        }
        let mut scan = Scan { stamp, points, odom_from_sensor: Some(pose) };
        if !is_known {
            // Even without odometry, the mount says whether a laser hangs upside down.
            if is_planar {
                flatten::project(&mut scan);
            }
            scan.odom_from_sensor = None;
        }
        scan
    }
}

/// What the live link asks besides.
#[cfg(feature = "ros2")]
impl Rig {
    /// The stamp up to which odometry has arrived.
    pub fn latest(&self, transforms: &Transforms) -> Option<Stamp> {
        self.odometry.map(|track| transforms.tracks[track].latest())
    }

    /// The frames from the odometry's up to the root of its tree, and the latest `root_from_odom`.
    pub fn above_odometry(&self, transforms: &Transforms, topic: &str) -> Option<(Vec<String>, Pose<3>)> {
        let odom = &self.top(transforms)?.parent;
        let ancestry = transforms.ancestry(topic, odom);
        let tracks = ancestry.iter().map(|&track| &transforms.tracks[track]);
        let frames = [odom].into_iter().chain(tracks.clone().map(|track| &track.parent)).cloned().collect();
        let latest = |track: &Track| track.at(Moment { stamp: track.latest(), received: i64::MAX }).0;
        Some((frames, tracks.fold(Pose::identity(), |below, track| latest(track) * below)))
    }
}

fn downwards(ancestry: &[usize]) -> impl Iterator<Item = (usize, bool)> {
    ancestry.iter().rev().map(|&track| (track, false))
}

fn along(transforms: &Transforms, links: &[(usize, bool)], moment: Moment) -> Pose<3> {
    links.iter().fold(Pose::identity(), |above, &(track, upwards)| {
        let pose = transforms.tracks[track].at(moment).0;
        above * if upwards { pose.inverse() } else { pose }
    })
}

impl Search<'_> {
    fn track(&self, index: usize) -> &Track {
        &self.transforms.tracks[index]
    }

    fn may_move(&self, index: usize) -> bool {
        self.track(index).moves || (self.is_live && !self.track(index).is_static)
    }

    /// In order: a frame named like `odom` above the sensor; an odometry topic; such a frame in another tree;
    /// the lowest frame above the sensor that travels.
    fn detect(&self) -> Result<Option<Rig>, String> {
        if let Some(rig) = self.below(|track| is_odometry_frame(&track.parent)) {
            return Ok(Some(rig));
        }
        let everything = || (0..self.transforms.tracks.len()).filter(|&index| self.may_move(index));
        match self.likeliest(everything().filter(|&index| !self.track(index).is_tf))[..] {
            [] => {}
            [only] => return Ok(Some(self.carried_by(only))),
            ref several => {
                let topics = listed(several.iter().map(|&index| self.track(index).source.as_str()));
                return Err(format!(
                    "several topics hold odometry ({topics}); pick one with --set input.odom_topic=TOPIC"
                ));
            }
        }
        if let Some(rig) = self.below(|track| track.reach > VEHICLE_REACH) {
            return Ok(Some(rig));
        }
        let in_tf = everything().filter(|&index| is_odometry_frame(&self.track(index).parent));
        match self.likeliest(in_tf.filter(|&index| self.track(index).is_tf))[..] {
            [only] => Ok(Some(self.carried_by(only))),
            _ => Ok(None),
        }
    }

    /// The rig from the lowest track above the sensor that passes `is_top`, if anything on the way moves.
    fn below(&self, is_top: impl Fn(&Track) -> bool) -> Option<Rig> {
        (0..self.ancestry.len()).filter(|&top| is_top(self.track(self.ancestry[top]))).find_map(|top| {
            let chain = &self.ancestry[..=top];
            let moving = chain.iter().copied().filter(|&index| self.may_move(index));
            let vehicle = moving.max_by(|&a, &b| self.track(a).reach.total_cmp(&self.track(b).reach))?;
            Some(Rig { odometry: Some(vehicle), is_mounted: true, links: downwards(chain).collect() })
        })
    }

    /// The rig in which `vehicle` is the odometry, and tf is only asked for the mount.
    fn carried_by(&self, vehicle: usize) -> Rig {
        let base = match self.track(vehicle).child.as_str() {
            "" => "base_link",
            named => named,
        };
        let above_base = self.transforms.ancestry(self.topic, base);
        let frames = |start: &str, chain: &[usize]| -> Vec<String> {
            [start.to_owned()]
                .into_iter()
                .chain(chain.iter().map(|&index| self.track(index).parent.clone()))
                .collect()
        };
        let (from_base, from_sensor) = (frames(base, &above_base), frames(self.frame, &self.ancestry));
        let meeting = from_base.iter().enumerate().find_map(|(up, frame)| {
            from_sensor.iter().position(|other| other == frame).map(|down| (up, down))
        });
        let (up, down) = meeting.unwrap_or((0, self.ancestry.len()));
        let mut links = vec![(vehicle, false)];
        links.extend(
            above_base[..up].iter().map(|&index| (index, true)).chain(downwards(&self.ancestry[..down])),
        );
        Rig { odometry: Some(vehicle), is_mounted: meeting.is_some(), links }
    }

    /// The best of the tracks: by the namespace that they share with the scans, then by a usual name.
    fn likeliest(&self, tracks: impl Iterator<Item = usize>) -> Vec<usize> {
        let score = |index: usize| {
            let Track { source, child, is_tf, .. } = self.track(index);
            let shared =
                source.split('/').zip(namespace(self.topic).split('/')).take_while(|(a, b)| a == b).count();
            let is_usual = if *is_tf { last_name(child) == "base_link" } else { last_name(source) == "odom" };
            let is_tied = self.carried_by(index).is_mounted;
            (shared, is_tied, source.ends_with("/odometry/filtered"), is_usual)
        };
        let scored: Vec<_> = tracks.map(|index| (score(index), index)).collect();
        let best = scored.iter().map(|entry| entry.0).max();
        scored.into_iter().filter(|entry| Some(entry.0) == best).map(|entry| entry.1).collect()
    }

    fn named_frame(&self, wanted: &str) -> Result<Rig, String> {
        let is_wanted = |track: &Track| track.parent == wanted || last_name(&track.parent) == wanted;
        self.below(is_wanted).ok_or_else(|| {
            let above = listed(self.ancestry.iter().map(|&index| self.track(index).parent.as_str()));
            format!("input.odom_frame is {wanted}, but tf does not move {} within it; the frames above are: {above}", self.frame)
        })
    }

    /// A name without a leading slash may lie in any robot's namespace.
    fn named_topic(&self, wanted: &str) -> Result<Rig, String> {
        let topics = || (0..self.transforms.tracks.len()).filter(|&index| !self.track(index).is_tf);
        let is_wanted = |source: &str| {
            source == wanted || (!wanted.starts_with('/') && source.ends_with(&absolute(wanted)))
        };
        let found = self.likeliest(topics().filter(|&index| is_wanted(&self.track(index).source)));
        found.first().map(|&index| self.carried_by(index)).ok_or_else(|| {
            let known = listed(topics().map(|index| self.track(index).source.as_str()));
            format!("input.odom_topic is {wanted}, but the topics with odometry are: {known}")
        })
    }
}

fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let list = names.collect::<Vec<_>>().join(", ");
    if list.is_empty() { "none".to_owned() } else { list }
}
