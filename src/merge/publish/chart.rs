//! The site's map, as robots find themselves in it.

use std::fmt;

use super::Placements;
use crate::geometry::Pose;
use crate::locate::{AnyChart, Chart};
use crate::merge::state::{Nodes, Points, loop_id};
use crate::submap::{Keyframe, RunId, SubmapId};

pub struct SiteChart {
    pub map: RunId,
    pub chart: AnyChart,
    /// The submap of each of its places.
    pub submaps: Vec<SubmapId>,
    keyframes: Box<dyn Fn(usize) -> Vec<Keyframe> + Send + Sync>,
}

impl fmt::Debug for SiteChart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a chart of {} places", self.submaps.len())
    }
}

impl SiteChart {
    /// `members` are the nodes of the map with this id.
    pub(in crate::merge) fn of<const D: usize>(
        (nodes, points): (&Nodes<D>, &Points<D>),
        (map, members): (RunId, &[usize]),
        placements: &Placements<D>,
        wrap: fn(Chart<D>) -> AnyChart,
    ) -> Self {
        let shown: Vec<_> = members.iter().copied().filter(|&node| !points.is_blank(node)).collect();
        let charted = |&node: &usize| {
            let key = nodes[node].key();
            points.charted(node, loop_id(key, key).0, placements.keyframe(node, nodes[node].middle()))
        };
        let chart = wrap(Chart::new(shown.iter().map(charted).collect()));
        let submaps = shown.iter().map(|&node| nodes[node].key().submap).collect();
        let (points, poses): (_, Vec<_>) =
            (points.clone(), shown.iter().map(|&node| placements.in_place(node).clone()).collect());
        let keyframes = move |place: usize| {
            let (poses, middle) = (&poses[place], poses[place].len() / 2);
            let moved = |(keyframe, pose): (&Keyframe, &Pose<D>)| Keyframe {
                submap_from_sensor: poses[middle].between(pose).convert(),
                points: keyframe.points.clone(),
                step_information: None,
            };
            points.keyframes(shown[place]).iter().zip(poses.iter()).map(moved).collect()
        };
        Self { map, chart, submaps, keyframes: Box::new(keyframes) }
    }

    /// Those of a place, in its frame and as the heavy stages left them. This may read the disk.
    pub fn keyframes(&self, place: usize) -> Vec<Keyframe> {
        (self.keyframes)(place)
    }
}
