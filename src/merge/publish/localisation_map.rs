//! The site's map, as robots find themselves in it.

use std::fmt;

use super::PublishedPoses;
use crate::geometry::Pose;
use crate::locate::{AnyLocalisationMap, LocalisationMap};
use crate::merge::pose_graph::loop_id;
use crate::merge::submaps::Node;
use crate::submap::{Keyframe, RunId, SubmapId};

pub struct SiteLocalisationMap {
    pub map: RunId,
    pub localisation_map: AnyLocalisationMap,
    /// The submap of each of its places.
    pub submaps: Vec<SubmapId>,
    /// The grain of each that is a piece of a saved grid.
    pub grains: Vec<Option<f64>>,
    keyframes: Box<dyn Fn(usize) -> Vec<Keyframe> + Send + Sync>,
}

impl fmt::Debug for SiteLocalisationMap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a localisation map of {} places", self.submaps.len())
    }
}

impl SiteLocalisationMap {
    /// Of the map with this id and these nodes.
    pub(super) fn of<'a, const D: usize>(
        map: RunId,
        members: impl Iterator<Item = &'a Node<D>>,
        poses: &PublishedPoses<D>,
        wrap: fn(LocalisationMap<D>) -> AnyLocalisationMap,
    ) -> Self {
        let shown: Vec<_> = members.filter(|node| !node.is_blank()).cloned().collect();
        let map_place = |node: &Node<D>| {
            node.map_place(loop_id(node.key, node.key).0, poses.keyframe(node.keyframe(node.middle())))
        };
        let localisation_map = wrap(LocalisationMap::new(shown.iter().map(map_place).collect()));
        let submaps = shown.iter().map(|node| node.key.submap).collect();
        let grains = shown.iter().map(|node| Some(node.pieces()?.grain)).collect();
        let poses: Vec<_> = shown.iter().map(|node| poses.in_place(node.id).clone()).collect();
        let keyframes = move |place: usize| {
            let (poses, middle) = (&poses[place], poses[place].len() / 2);
            let moved = |(keyframe, pose): (&Keyframe, &Pose<D>)| {
                Keyframe::new(poses[middle].between(pose).convert(), keyframe.points.clone())
            };
            shown[place].keyframes().iter().zip(poses.iter()).map(moved).collect()
        };
        Self { map, localisation_map, submaps, grains, keyframes: Box::new(keyframes) }
    }

    /// Those of a place, in its frame and as the heavy stages left them. This may read the disk.
    pub fn keyframes(&self, place: usize) -> Vec<Keyframe> {
        (self.keyframes)(place)
    }
}
