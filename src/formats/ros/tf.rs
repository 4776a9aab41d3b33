//! The history of every frame, from tf and from odometry topics.

use std::collections::BTreeMap;

use super::publishers::Publishers;
use super::{Kind, Transform, last_name, namespace, time_order};
use crate::geometry::{Pose, Stamp};

/// How many samples either side of a first guess are searched for a stamp.
const SEARCH: usize = 512;
/// How far from an enclosing pair of samples an exact stamp is still preferred.
const SEARCH_EXACT: usize = 4;
/// Nanoseconds. Further than this from any sample, a pose is not known.
const LONGEST_GAP: u64 = 1_000_000_000;

/// A stamp, and when its message arrived. The arrival tells equal stamps apart, and those of a clock that
/// was set back.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub stamp: Stamp,
    pub received: i64,
}

/// The poses of one frame within its parent, in the order of their arrival.
#[derive(Clone, Debug)]
pub struct Track {
    pub parent: String,
    pub child: String,
    /// The odometry topic, or the namespace of the tf topic.
    pub source: String,
    pub is_tf: bool,
    /// From tf_static.
    pub is_static: bool,
    /// Whether any two samples differ.
    pub moves: bool,
    /// The farthest that it has been from its oldest sample, in metres.
    pub reach: f64,
    pub publishers: Publishers,
    samples: Vec<(Moment, Pose<3>)>,
    /// How many of the last samples may yet be a second publisher's.
    unsifted: usize,
}

impl Track {
    fn push(&mut self, moment: Moment, pose: Pose<3>) {
        if self.is_static {
            self.samples.clear();
        } else if !self.is_tf || is_odometry_frame(&self.parent) {
            self.unsifted += 1;
        }
        if let Some((_, first)) = self.samples.first() {
            self.moves |= *first != pose;
            self.reach = self.reach.max((pose.translation - first.translation).norm());
        }
        // A fixed mount that is sent over and over needs only its first and its latest sample.
        if !self.moves {
            self.samples.truncate(1);
        }
        self.samples.push((moment, pose));
    }

    /// A frame has one parent, and in tf2 the latest word on it holds. But what moves the vehicle is not given up
    /// for a static edge or for a second publisher's.
    fn gives_way_to(&self, parent: &str, is_static: bool) -> bool {
        match (is_odometry_frame(&self.parent), is_odometry_frame(parent)) {
            _ if self.is_static => true,
            _ if is_static => !self.moves && !is_odometry_frame(&self.parent),
            (was, is) if was != is => is,
            _ => !self.moves,
        }
    }

    /// The pose at a moment, and whether samples are near enough to vouch for it.
    pub fn at(&self, moment: Moment) -> (Pose<3>, bool) {
        let samples = &self.samples;
        if !self.moves {
            return (samples.first().map_or_else(Pose::identity, |sample| sample.1), true);
        }
        let by_arrival = samples.partition_point(|sample| sample.0.received < moment.received);
        let by_stamp = samples.partition_point(|sample| sample.0.stamp < moment.stamp);
        let found = [by_arrival, by_stamp].into_iter().find_map(|guess| self.around(guess, moment.stamp));
        found.unwrap_or_else(|| {
            let gap = |index: &usize| samples[*index].0.stamp.0.abs_diff(moment.stamp.0);
            let nearest = self.outwards(by_arrival, 1).chain(self.outwards(by_stamp, 1)).min_by_key(gap);
            nearest.map_or((Pose::identity(), false), |index| (samples[index].1, gap(&index) <= LONGEST_GAP))
        })
    }

    /// What its publisher's clock showed at a time of arrival, if samples came about then.
    pub fn stamp_at(&self, received: i64) -> Option<Stamp> {
        let next = self.samples.partition_point(|sample| sample.0.received <= received);
        let last = self.samples.get(next.checked_sub(1)?)?.0;
        let since = received.abs_diff(last.received);
        (since <= LONGEST_GAP).then(|| Stamp(last.stamp.0.saturating_add(since as i64)))
    }

    /// Indices in order of their distance from `centre`.
    fn outwards(&self, centre: usize, reach: usize) -> impl Iterator<Item = usize> {
        let both_sides =
            (0..=reach).flat_map(move |step| [Some(centre + step), centre.checked_sub(step + 1)]);
        both_sides.flatten().filter(|&index| index < self.samples.len())
    }

    fn around(&self, guess: usize, stamp: Stamp) -> Option<(Pose<3>, bool)> {
        let stamp_at = |index: usize| self.samples[index].0.stamp;
        let encloses = |index: usize| index > 0 && stamp_at(index - 1) < stamp && stamp < stamp_at(index);
        let index =
            self.outwards(guess, SEARCH).find(|&index| stamp_at(index) == stamp || encloses(index))?;
        if let Some(exact) = self.outwards(index, SEARCH_EXACT).find(|&index| stamp_at(index) == stamp) {
            return Some((self.samples[exact].1, true));
        }
        let (from, to) = (&self.samples[index - 1].1, &self.samples[index].1);
        let [since, until] = [index - 1, index].map(|index| stamp_at(index).0.abs_diff(stamp.0));
        let share = since as f64 / (since as f64 + until as f64);
        Some((from.interpolate(to, share), since.min(until) <= LONGEST_GAP || from == to))
    }

    /// The stamp of the sample that arrived last.
    #[cfg(feature = "ros2")]
    pub fn latest(&self) -> Stamp {
        self.samples.last().map_or(Stamp(0), |sample| sample.0.stamp)
    }
}

/// All tracks. Each keeps its index.
#[derive(Clone, Debug, Default)]
pub struct Transforms {
    pub(super) tracks: Vec<Track>,
    /// By source and child frame.
    index: BTreeMap<(String, String), usize>,
}

impl Transforms {
    pub fn add(&mut self, topic: &str, kind: Kind, received: i64, transform: Transform) {
        let Transform { stamp, parent, child, parent_from_child } = transform;
        let is_tf = kind == Kind::Tf;
        let source = if is_tf { namespace(topic) } else { topic };
        let key = (source.to_owned(), if is_tf { child.clone() } else { String::new() });
        let index = *self.index.entry(key).or_insert(self.tracks.len());
        let is_static = is_tf && last_name(topic) == "tf_static";
        let fresh = || Track {
            parent: parent.clone(),
            child,
            source: source.to_owned(),
            is_tf,
            is_static,
            moves: false,
            reach: 0.0,
            publishers: Publishers::default(),
            samples: Vec::new(),
            unsifted: 0,
        };
        let is_newer = |track: &Track| track.samples.iter().any(|kept| kept.0.received > received);
        match self.tracks.get_mut(index) {
            None => self.tracks.push(fresh()),
            Some(track) if track.is_static && is_static && is_newer(track) => return,
            Some(track) if track.parent == parent && track.is_static == is_static => {}
            Some(track) if track.gives_way_to(&parent, is_static) => *track = fresh(),
            Some(_) => return,
        }
        self.tracks[index].push(Moment { stamp, received }, parent_from_child);
    }

    /// Brings what was added in the order of a file into that of its arrival.
    pub fn sort(&mut self) {
        for Track { samples, .. } in &mut self.tracks {
            if let Some(order) = time_order(&Vec::from_iter(samples.iter().map(|sample| sample.0.received))) {
                *samples = order.into_iter().map(|place| samples[place]).collect();
            }
        }
        self.sift();
    }

    /// Leaves out what a second publisher of an odometry has added. The samples must be in the order of their arrival.
    pub fn sift(&mut self) {
        for Track { samples, publishers, unsifted, .. } in &mut self.tracks {
            let fresh = samples.split_off(samples.len().saturating_sub(std::mem::take(unsifted)));
            fresh.into_iter().for_each(|sample| publishers.admit(samples, sample));
        }
    }

    /// Whether a frame stands still in the world, by its name or since an odometry topic is stated in it.
    pub fn is_fixed(&self, frame: &str) -> bool {
        matches!(last_name(frame), "map" | "odom" | "world" | "camera_init")
            || self.tracks.iter().any(|track| {
                !track.is_tf && track.parent == frame && !frame.is_empty() && track.child != frame
            })
    }

    /// Frees the samples of the tracks that are not needed.
    pub fn keep_only(&mut self, needed: &[usize]) {
        let unneeded = self.tracks.iter_mut().enumerate().filter(|(index, _)| !needed.contains(index));
        unneeded.for_each(|(_, track)| track.samples = Vec::new());
    }

    /// Drops the samples that arrived before `received`, but for each track's latest.
    #[cfg(feature = "ros2")]
    pub fn forget_before(&mut self, received: i64) {
        for Track { samples, .. } in &mut self.tracks {
            let old = samples.partition_point(|sample| sample.0.received < received);
            samples.drain(..old.saturating_sub(1));
        }
    }

    /// `a_from_b` as a node that publishes `topic` would see it, if tf ties the two frames; and whether it does so rigidly.
    pub fn between(&self, topic: &str, [a, b]: [&str; 2], moment: Moment) -> Option<(Pose<3>, bool)> {
        let [own, other] = [a, b].map(|frame| self.ancestry(topic, frame));
        let mut is_rigid = true;
        let mut below = |chain: &[usize], other: &[usize]| {
            let links = chain.iter().filter(|track| !other.contains(track)).map(|&track| &self.tracks[track]);
            is_rigid &= links.clone().all(|link| !link.moves && !self.is_fixed(&link.parent));
            links.fold(Pose::identity(), |below, link| link.at(moment).0 * below)
        };
        let pose = below(&own, &other).between(&below(&other, &own));
        (self.frames(a, &own).last() == self.frames(b, &other).last()).then_some((pose, is_rigid))
    }

    /// `frame`, and then the parent in each track of its `ancestry`.
    pub(super) fn frames<'a>(&'a self, frame: &'a str, ancestry: &[usize]) -> Vec<&'a str> {
        [frame].into_iter().chain(ancestry.iter().map(|&track| self.tracks[track].parent.as_str())).collect()
    }

    /// The tracks from `frame` up to its root, as a node that publishes `topic` would see them.
    pub(super) fn ancestry(&self, topic: &str, frame: &str) -> Vec<usize> {
        let (mut chain, mut frame) = (Vec::new(), frame);
        loop {
            let mut scopes =
                std::iter::successors(Some(topic), |scope| scope.rsplit_once('/').map(|parts| parts.0));
            match scopes.find_map(|scope| self.index.get(&(scope.to_owned(), frame.to_owned()))) {
                Some(&track) if self.tracks[track].is_tf && !chain.contains(&track) => {
                    chain.push(track);
                    frame = &self.tracks[track].parent;
                }
                _ => return chain,
            }
        }
    }
}

pub(super) fn is_odometry_frame(frame: &str) -> bool {
    last_name(frame).contains("odom")
}
