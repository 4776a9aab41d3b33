//! Submaps in their runs, and runs in their maps.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{PlacedRun, PlacedSubmap, PublishedPoses};
use crate::geometry::Pose;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::PoseGraph;
use crate::merge::submaps::{RunRecord, SubmapStore, Tail};

/// By the roots of their maps, the oldest first.
pub fn placed_runs<const D: usize, const N: usize>(
    poses: &PublishedPoses<D>,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> BTreeMap<NodeId, Vec<PlacedRun>> {
    let trimmed = |Tail { submap, submap_from_keyframe }: &Tail| {
        let (node, anchor_from_submap) = submaps.anchor_of(submap.id)?;
        let anchor = poses.placed(&submaps[node]);
        let map_from_submap = anchor.map_from_submap * anchor_from_submap;
        let placed = PlacedSubmap {
            submap: Arc::clone(submap),
            map_from_submap,
            map_from_keyframes: [map_from_submap * *submap_from_keyframe].into(),
            up: anchor_from_submap.rotation.tr_mul(&anchor.up),
        };
        Some((node, placed))
    };
    let mut maps = BTreeMap::<_, Vec<_>>::new();
    for RunRecord { id, robot, ordinal, tail } in
        submaps.runs().iter().filter(|run| !graph.rulings().removes(run.id))
    {
        // A run with an unknown step may lie in several maps.
        let mut parts = BTreeMap::<_, Vec<_>>::new();
        let in_graph = submaps.submaps_of(*id).map(|node| (node, poses.placed(&submaps[node])));
        for (node, placed) in in_graph.chain(tail.as_ref().and_then(trimmed)) {
            parts.entry(graph.layout().root(node)).or_default().push(placed);
        }
        for (root, submaps) in parts {
            let (robot, map_from_odom) = (robot.clone(), correction(&submaps[submaps.len() - 1]));
            maps.entry(root).or_default().push(PlacedRun {
                id: *id,
                robot,
                ordinal: *ordinal,
                map_from_odom,
                submaps,
            });
        }
    }
    maps
}

/// `map_from_odom` at a submap's last keyframe.
fn correction(placed: &PlacedSubmap) -> Pose<3> {
    let last = placed.map_from_keyframes.last().zip(placed.submap.keyframes.last());
    let map_from_submap =
        last.map_or(placed.map_from_submap, |(pose, keyframe)| *pose * keyframe.submap_from_sensor.inverse());
    map_from_submap * placed.submap.odom_from_submap.inverse()
}
