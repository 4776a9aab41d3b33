//! Each node's poses as snapshots show them.

use std::sync::Arc;

use super::PlacedSubmap;
use super::frames::Frames;
use crate::geometry::Pose;
use crate::grid_map::Warp;
use crate::merge::ids::{ById, KeyframeId, NodeId};
use crate::merge::pose_graph::PoseGraph;
use crate::merge::submaps::{Node, SubmapStore};

struct Published<const D: usize> {
    /// What the rest was worked out from.
    map_from_place: Pose<D>,
    in_place: Arc<[Pose<D>]>,
    map_from_submap: Pose<3>,
    map_from_keyframes: Arc<[Pose<3>]>,
    /// From the cells of a grid to the map, if it is the first piece of one that is bent.
    warp: Option<Arc<Warp>>,
}

/// Snapshots share the poses of the nodes that have not moved.
#[derive(Default)]
pub struct PublishedPoses<const D: usize>(ById<Published<D>>);

impl<const D: usize> PublishedPoses<D> {
    pub fn refresh<const N: usize>(
        &mut self,
        frames: &Frames<D>,
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
    ) {
        let (mut earlier, mut moved_grids) = (std::mem::take(&mut self.0), Vec::new());
        for node in submaps.iter() {
            let (map_from_place, in_place) =
                (frames.pose_of(node.id, submaps, graph.layout()), graph.keyframes().of(node.id));
            let holds = |old: &Published<D>| {
                old.map_from_place == map_from_place && Arc::ptr_eq(&old.in_place, in_place)
            };
            let published = earlier.swap_remove(&node.id).filter(holds).unwrap_or_else(|| {
                moved_grids.extend(node.is_grid().then(|| node.first_part()));
                // The scans of a grid are ours alone.
                let shown = in_place.iter().filter(|_| !node.is_grid());
                Published {
                    map_from_place,
                    in_place: Arc::clone(in_place),
                    map_from_submap: (map_from_place * in_place[node.middle()]).convert()
                        * node.submap_from_place.convert::<3>().inverse(),
                    map_from_keyframes: shown.map(|pose| (map_from_place * *pose).convert()).collect(),
                    warp: None,
                }
            });
            self.0.insert(node.id, published);
        }
        moved_grids.dedup();
        for first in moved_grids {
            let whole =
                frames.of(&submaps[graph.layout().root(first)]) * graph.map_from_submap(first, submaps);
            (self.0[&first].map_from_submap, self.0[&first].warp) =
                (whole.convert(), self.bend(&submaps[first], &whole, submaps));
        }
    }

    /// A grid's warp, if some piece lies more than a cell from where its frame as a `whole` has it.
    fn bend(&self, first: &Node<D>, whole: &Pose<D>, submaps: &SubmapStore<D>) -> Option<Arc<Warp>> {
        let (pieces, cell) = (first.pieces()?, first.payload.head.grid.as_ref()?.resolution);
        let parts = submaps.parts_of(first.key.submap).map(|part| &submaps[part]);
        let middle = |node: &Node<D>| self.keyframe(node.keyframe(node.middle()));
        let is_off = |node: &Node<D>| {
            (middle(node).translation - whole.apply(&node.submap_from_place.translation)).norm() > cell
        };
        let map_from_grid = |node: &Node<D>| {
            (middle(node) * node.submap_from_place.inverse()).convert() * pieces.submap_from_grid
        };
        parts.clone().any(is_off).then(|| pieces.warp(&Vec::from_iter(parts.map(map_from_grid))).into())
    }

    pub fn warp(&self, node: NodeId) -> Option<Arc<Warp>> {
        self.0[&node].warp.clone()
    }

    /// `map_from_keyframe`.
    pub fn keyframe(&self, KeyframeId { node, index }: KeyframeId) -> Pose<D> {
        self.0[&node].map_from_place * self.0[&node].in_place[index as usize]
    }

    /// Each of a node's keyframes, in a frame that they share.
    pub fn in_place(&self, node: NodeId) -> &Arc<[Pose<D>]> {
        &self.0[&node].in_place
    }

    pub fn placed(&self, node: &Node<D>) -> PlacedSubmap {
        let Published { map_from_submap, map_from_keyframes, .. } = &self.0[&node.id];
        let up = node.submap_from_place.convert::<3>().rotation * node.up;
        PlacedSubmap {
            submap: Arc::clone(&node.payload.head),
            map_from_submap: *map_from_submap,
            map_from_keyframes: Arc::clone(map_from_keyframes),
            // Its map knows better than one place which way is up.
            up: up * 1f64.copysign((map_from_submap.rotation * up).z),
        }
    }
}
