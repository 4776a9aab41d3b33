//! Finds the odometry and the mount of a sensor among the frames.

use super::linkage::Link;
use super::tf::{Track, Transforms, is_odometry_frame};
use super::{Linkage, Timing, absolute, last_name, namespace};
use crate::settings::{CloudFrame, InputSettings};

/// Metres. A frame that strays this far within its parent is a vehicle, not a joint.
const VEHICLE_REACH: f64 = 1.0;

/// The state of one search for a [`Linkage`].
struct Search<'a> {
    transforms: &'a Transforms,
    topic: &'a str,
    frame: &'a str,
    /// The tracks from the sensor up to its root.
    ancestry: Vec<usize>,
    is_live: bool,
    /// The linkage with no odometry.
    bare: Linkage,
}

impl Linkage {
    /// For scans in `frame` on `topic`. In a recording, odometry that never moves is taken for a stand-in
    /// and ignored; on a live robot it may yet move.
    pub fn find(
        transforms: &Transforms,
        topic: &str,
        frame: &str,
        settings: &InputSettings,
        is_live: bool,
    ) -> Result<Self, String> {
        let timing = Timing::stated(settings);
        let ancestry = transforms.ancestry(topic, frame);
        let links = downwards(&ancestry).collect();
        let bare = Self { odometry: None, is_mounted: false, is_placed: false, links, timing };
        let search = Search { transforms, topic, frame, ancestry, is_live, bare };
        let may_be_placed = match settings.cloud_frame {
            CloudFrame::Detect => transforms.is_fixed(frame) && settings.odom_topic != "none",
            wanted => wanted == CloudFrame::World,
        };
        if may_be_placed && let Some(linkage) = search.within_own_frame(&settings.odom_topic) {
            return Ok(linkage);
        } else if settings.cloud_frame == CloudFrame::World {
            return Err(format!(
                "input.cloud_frame is world, but no odometry says where the sensor was in {frame}"
            ));
        }
        match (settings.odom_topic.as_str(), settings.odom_frame.trim_start_matches('/')) {
            ("none", _) => Ok(search.bare),
            ("", "") => Ok(search.detect()?.unwrap_or(search.bare)),
            ("", wanted) => search.named_frame(wanted),
            (wanted, _) => search.named_topic(wanted),
        }
    }
}

fn downwards(ancestry: &[usize]) -> impl Iterator<Item = Link> {
    ancestry.iter().rev().map(|&track| Link { track, upwards: false })
}

impl Search<'_> {
    fn track(&self, index: usize) -> &Track {
        &self.transforms.tracks[index]
    }

    fn may_move(&self, index: usize) -> bool {
        self.track(index).moves || (self.is_live && !self.track(index).is_static)
    }

    /// For points in a fixed frame: the linkage of the vehicle that moves within it, on the `wanted` topic if any does.
    fn within_own_frame(&self, wanted: &str) -> Option<Linkage> {
        let linkage = |vehicle: usize| {
            let parent = &self.track(vehicle).parent;
            let above = self.transforms.ancestry(self.topic, parent);
            let steps =
                self.transforms.frames(parent, &above).iter().position(|frame| *frame == self.frame)?;
            let links = downwards(&above[..steps]).chain(downwards(&[vehicle])).collect();
            Some(Linkage { is_placed: true, ..self.linkage(vehicle, links, true) })
        };
        // What moves a frame named like `odom` is a correction, not a vehicle.
        let moving = (0..self.transforms.tracks.len()).filter(|&index| self.may_move(index));
        let vehicles =
            moving.filter(|&index| !is_odometry_frame(&self.track(index).child) && linkage(index).is_some());
        let rank = |&index: &usize| {
            let Track { source, is_tf, reach, .. } = self.track(index);
            (!is_tf && is_named(source, wanted), !is_tf, *reach > VEHICLE_REACH, usize::MAX - index)
        };
        linkage(vehicles.max_by_key(rank)?)
    }

    fn linkage(&self, vehicle: usize, links: Vec<Link>, is_mounted: bool) -> Linkage {
        Linkage { odometry: Some(vehicle), is_mounted, links, ..self.bare }
    }

    /// In order: a frame named like `odom` above the sensor; an odometry topic; such a frame that tf gives as the
    /// vehicle's child; the lowest frame above the sensor that travels; a frame named like `odom` in another tree.
    fn detect(&self) -> Result<Option<Linkage>, String> {
        if let Some(linkage) = self.below(|track| is_odometry_frame(&track.parent)) {
            return Ok(Some(linkage));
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
        let inverted =
            everything().filter(|&index| self.track(index).is_tf && !self.ancestry.contains(&index));
        let inverted = inverted.filter(|&index| is_odometry_frame(&self.track(index).child));
        let inverted = inverted.filter(|&index| !self.transforms.is_fixed(&self.track(index).parent));
        let mut inverted = inverted.map(|track| self.tied_to(Link { track, upwards: true }));
        if let Some(linkage) = inverted.find(|linkage| linkage.is_mounted) {
            return Ok(Some(linkage));
        }
        if let Some(linkage) = self.below(|track| track.reach > VEHICLE_REACH) {
            return Ok(Some(linkage));
        }
        let in_tf = everything().filter(|&index| is_odometry_frame(&self.track(index).parent));
        match self.likeliest(in_tf.filter(|&index| self.track(index).is_tf))[..] {
            [only] => Ok(Some(self.carried_by(only))),
            _ => Ok(None),
        }
    }

    /// The linkage from the lowest track above the sensor that passes `is_top`, if anything on the way moves.
    fn below(&self, is_top: impl Fn(&Track) -> bool) -> Option<Linkage> {
        (0..self.ancestry.len()).filter(|&top| is_top(self.track(self.ancestry[top]))).find_map(|top| {
            let chain = &self.ancestry[..=top];
            let moving = chain.iter().copied().filter(|&index| self.may_move(index));
            let vehicle = moving.max_by(|&a, &b| self.track(a).reach.total_cmp(&self.track(b).reach))?;
            Some(self.linkage(vehicle, downwards(chain).collect(), true))
        })
    }

    /// The linkage in which `vehicle` is the odometry, and tf is only asked for the mount.
    fn carried_by(&self, vehicle: usize) -> Linkage {
        self.tied_to(Link { track: vehicle, upwards: false })
    }

    /// The same for a track that may have to be passed from child to parent.
    fn tied_to(&self, vehicle: Link) -> Linkage {
        let base = match vehicle.ends(self.transforms)[1] {
            "" => "base_link",
            named => named,
        };
        let above_base = self.transforms.ancestry(self.topic, base);
        let from_base = self.transforms.frames(base, &above_base);
        let from_sensor = self.transforms.frames(self.frame, &self.ancestry);
        let meeting = from_base.iter().enumerate().find_map(|(up, frame)| {
            from_sensor.iter().position(|other| other == frame).map(|down| (up, down))
        });
        let (up, down) = meeting.unwrap_or((0, self.ancestry.len()));
        let upwards = above_base[..up].iter().map(|&track| Link { track, upwards: true });
        let links = [vehicle].into_iter().chain(upwards).chain(downwards(&self.ancestry[..down]));
        self.linkage(vehicle.track, links.collect(), meeting.is_some())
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

    fn named_frame(&self, wanted: &str) -> Result<Linkage, String> {
        let is_wanted = |track: &Track| track.parent == wanted || last_name(&track.parent) == wanted;
        self.below(is_wanted).ok_or_else(|| {
            let above = listed(self.ancestry.iter().map(|&index| self.track(index).parent.as_str()));
            format!("input.odom_frame is {wanted}, but tf does not move {} within it; the frames above are: {above}", self.frame)
        })
    }

    fn named_topic(&self, wanted: &str) -> Result<Linkage, String> {
        let topics = || (0..self.transforms.tracks.len()).filter(|&index| !self.track(index).is_tf);
        let found = self.likeliest(topics().filter(|&index| is_named(&self.track(index).source, wanted)));
        found.first().map(|&index| self.carried_by(index)).ok_or_else(|| {
            let known = listed(topics().map(|index| self.track(index).source.as_str()));
            format!("input.odom_topic is {wanted}, but the topics with odometry are: {known}")
        })
    }
}

/// A name without a leading slash may lie in any robot's namespace.
fn is_named(topic: &str, wanted: &str) -> bool {
    topic == wanted || (!wanted.starts_with('/') && topic.ends_with(&absolute(wanted)))
}

fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let list = names.collect::<Vec<_>>().join(", ");
    if list.is_empty() { "none".to_owned() } else { list }
}
