//! Submaps in their runs, and runs in their maps.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Identities, Map, PlacedRun, PlacedSubmap};
use crate::geometry::Pose;
use crate::merge::state::{
    KeyframePoses, Layout, Listed, NodeKey, Nodes, Past, Points, Roster, Rulings, Tail,
};
use crate::plan::Warp;

/// One node's poses as snapshots show them, and what they were worked out from.
struct Placement<const D: usize> {
    map_from_place: Pose<D>,
    in_place: Arc<[Pose<D>]>,
    map_from_submap: Pose<3>,
    map_from_keyframes: Arc<[Pose<3>]>,
    /// Whether [`Placements::bend_grids`] has seen it.
    is_settled: bool,
    /// From the cells of a grid to the map, if it is the first piece of one that is bent.
    warp: Option<Arc<Warp>>,
}

/// By node. Snapshots share the poses of the nodes that have not moved.
#[derive(Default)]
pub struct Placements<const D: usize>(Vec<Placement<D>>);

impl<const D: usize> Placements<D> {
    /// `pose_of` gives a node's `map_from_place` by the first graph.
    pub fn refresh(
        &mut self,
        nodes: &Nodes<D>,
        pose_of: impl Fn(usize) -> Pose<D>,
        keyframes: &KeyframePoses<D>,
    ) {
        let mut earlier = std::mem::take(&mut self.0).into_iter();
        let placement = |index: usize| {
            let (node, map_from_place, in_place) = (&nodes[index], pose_of(index), keyframes.of(index));
            let holds = |old: &Placement<D>| {
                old.map_from_place == map_from_place && Arc::ptr_eq(&old.in_place, in_place)
            };
            // The scans of a finished grid are ours alone.
            let shown = if node.is_grid() { 0 } else { in_place.len() };
            earlier.next().filter(holds).unwrap_or_else(|| Placement {
                map_from_place,
                in_place: Arc::clone(in_place),
                map_from_submap: (map_from_place * in_place[node.middle()]).convert()
                    * node.submap_from_place().convert::<3>().inverse(),
                map_from_keyframes: in_place
                    .iter()
                    .take(shown)
                    .map(|pose| (map_from_place * *pose).convert())
                    .collect(),
                is_settled: false,
                warp: None,
            })
        };
        self.0 = (0..nodes.len()).map(placement).collect();
    }

    /// Gives each grid that has moved its frame as a whole, and a warp if some piece lies more than a cell from that.
    pub fn bend_grids(
        &mut self,
        (nodes, points): (&Nodes<D>, &Points<D>),
        map_from_submap: impl Fn(usize) -> Pose<D>,
    ) {
        for first in (0..nodes.len()).filter(|&node| nodes[node].key().part == 0) {
            let Some((pieces, parts)) =
                points.pieces(first).map(|pieces| (pieces, nodes.parts_of(nodes[first].key().submap)))
            else {
                continue;
            };
            if self.0[parts.clone()].iter().all(|placement| placement.is_settled) {
                continue;
            }
            let whole = map_from_submap(first);
            let middle = |node: usize| self.keyframe(node, nodes[node].middle());
            let cell = points.head(first).grid.as_ref().map_or(0.0, |grid| grid.resolution);
            let is_off = |node: usize| {
                (middle(node).translation - whole.apply(&nodes[node].submap_from_place().translation)).norm()
                    > cell
            };
            let map_from_grid = |node: usize| {
                (middle(node) * nodes[node].submap_from_place().inverse()).convert() * pieces.submap_from_grid
            };
            let warp = parts
                .clone()
                .any(is_off)
                .then(|| pieces.warp(&Vec::from_iter(parts.clone().map(map_from_grid))).into());
            (self.0[first].map_from_submap, self.0[first].warp) = (whole.convert(), warp);
            self.0[parts].iter_mut().for_each(|placement| placement.is_settled = true);
        }
    }

    pub(super) fn warp(&self, node: usize) -> Option<Arc<Warp>> {
        self.0[node].warp.clone()
    }

    /// `map_from_keyframe`.
    pub fn keyframe(&self, node: usize, keyframe: usize) -> Pose<D> {
        self.0[node].map_from_place * self.0[node].in_place[keyframe]
    }

    /// Each of a node's keyframes, in a frame that they share.
    pub(super) fn in_place(&self, node: usize) -> &Arc<[Pose<D>]> {
        &self.0[node].in_place
    }
}

/// The site's, then the others, largest first. `why_apart` is given the roots of a map and of the site's.
pub fn maps<const D: usize, const N: usize>(
    (nodes, points): (&Nodes<D>, &Points<D>),
    (roster, past): (&Roster, &Past),
    rulings: &Rulings<D, N>,
    (layout, identities): (&Layout<D>, &Identities),
    Placements(placements): &Placements<D>,
    why_apart: impl Fn([usize; 2]) -> String,
) -> Vec<Map> {
    let placed = |node: usize| {
        let Placement { map_from_submap, map_from_keyframes, .. } = &placements[node];
        let up = nodes[node].submap_from_place().convert::<3>().rotation * nodes[node].up();
        PlacedSubmap {
            submap: points.head(node),
            map_from_submap: *map_from_submap,
            map_from_keyframes: Arc::clone(map_from_keyframes),
            // Its map knows better than one place which way is up.
            up: up * 1f64.copysign((map_from_submap.rotation * up).z),
        }
    };
    let shelved = |Tail { submap, submap_from_keyframe }: &Tail| {
        let (anchor, anchor_from_submap) = past.anchor_of(past.get(submap.id)?);
        let node = nodes.find(NodeKey { submap: anchor, part: 0 })?;
        let anchor = placed(node);
        let map_from_submap = anchor.map_from_submap * anchor_from_submap;
        let placed = PlacedSubmap {
            submap: Arc::clone(submap),
            map_from_submap,
            map_from_keyframes: [map_from_submap * *submap_from_keyframe].into(),
            up: anchor_from_submap.rotation.tr_mul(&anchor.up),
        };
        Some((node, placed))
    };
    let mut maps = BTreeMap::<usize, Vec<PlacedRun>>::new();
    for Listed { id, robot, ordinal, tail } in roster.iter().filter(|run| !rulings.removes(run.id)) {
        // A run with an unknown step may lie in several maps.
        let mut parts = BTreeMap::<usize, Vec<PlacedSubmap>>::new();
        for (node, placed) in
            nodes.submaps_of(*id).map(|node| (node, placed(node))).chain(tail.as_ref().and_then(shelved))
        {
            parts.entry(layout.root(node)).or_default().push(placed);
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
    let mut maps: Vec<_> = maps.into_iter().collect();
    let sizes = layout.sizes();
    maps.sort_by_key(|(root, _)| (Some(*root) != identities.site(), Reverse(sizes[*root])));
    let site = maps.first().map_or(0, |map| map.0);
    let map = |(root, runs): (usize, Vec<PlacedRun>)| Map {
        id: identities.id_of(root, nodes),
        runs,
        apart_because: (root != site).then(|| {
            let lost = if nodes[root].rank() > 0 {
                "the robot lost track of where it was, and since then "
            } else {
                ""
            };
            format!("{lost}{}", why_apart([root, site]))
        }),
    };
    maps.into_iter().map(map).collect()
}

/// `map_from_odom` at a submap's last keyframe.
fn correction(placed: &PlacedSubmap) -> Pose<3> {
    let last = placed.map_from_keyframes.last().zip(placed.submap.keyframes.last());
    let map_from_submap =
        last.map_or(placed.map_from_submap, |(pose, keyframe)| *pose * keyframe.submap_from_sensor.inverse());
    map_from_submap * placed.submap.odom_from_submap.inverse()
}
