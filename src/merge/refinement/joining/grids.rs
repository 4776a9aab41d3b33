//! Each body's field, which is kept from one pass to the next.

use std::collections::BTreeSet;
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::cache::{CacheHandle, serialise_fields};
use crate::geometry::{Pose, Vector};
use crate::grid::{Field, FieldKind, FieldSpec, HIT, MISS};
use crate::grid_map::Pieces;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::KeyframePoses;
use crate::merge::refinement::Basis;
use crate::merge::submaps::{Node, SubmapStore};
use crate::settings::JoiningField;

/// A body's field, in the frame of its leader's middle keyframe.
pub(super) struct Grid<const D: usize> {
    pub field: Field<D>,
    /// Vertices at a surface. Only there does a field say anything about a pose.
    pub surface: Vec<[f32; D]>,
    /// The standard deviation of a well-observed value.
    pub deviation: f64,
}

serialise_fields!([const D: usize] Grid<D> { field, surface, deviation });

/// Metres per cell of a node's grid. A field rounds corners by the square of that, but only planar scans are dense enough,
/// and near enough to each other, for the finest.
pub(super) fn resolution_of<const D: usize>(node: &Node<D>) -> f64 {
    node.scale.voxel * if D == 2 && !node.is_grid() { 1.0 } else { 2.0 }
}

/// The nodes that move as one. Each body is named by its first node, its leader.
pub struct Bodies<'a> {
    /// By node, for those that are in a tile.
    tile_of: FxHashMap<NodeId, &'a [NodeId]>,
    free: &'a FxHashSet<NodeId>,
}

impl<'a> Bodies<'a> {
    /// A node that is in no tile is a body by itself. Only `free` leaders move.
    pub fn of(tiles: &'a [Vec<NodeId>], free: &'a FxHashSet<NodeId>) -> Self {
        let tile_of = tiles.iter().flat_map(|tile| tile.iter().map(move |&node| (node, &tile[..])));
        Self { tile_of: tile_of.collect(), free }
    }

    pub(super) fn leader_of(&self, node: NodeId) -> NodeId {
        self.tile_of.get(&node).map_or(node, |tile| tile[0])
    }

    /// Whether the node leads a body that may move.
    pub(super) fn is_free(&self, node: NodeId) -> bool {
        self.free.contains(&node) && self.leader_of(node) == node
    }

    /// The nodes of the largest.
    pub(super) fn largest(&self) -> usize {
        self.tile_of.values().map(|tile| tile.len()).max().unwrap_or(1)
    }
}

impl<const D: usize> Grid<D> {
    /// `poses` are those of the keyframes of all `members`.
    fn new(members: &[NodeId], submaps: &SubmapStore<D>, poses: &[Pose<D>], kind: JoiningField) -> Self {
        let node = &submaps[members[0]];
        let (scale, resolution) = (node.scale, resolution_of(node));
        // The value in the middle of a surface's slope, and that slope per metre.
        let (kind, middle, slope) = match kind {
            JoiningField::Occupancy => {
                (FieldKind::Occupancy, (HIT + MISS) / 2.0, (HIT - MISS) / (1.5 * resolution))
            }
            JoiningField::Tsdf => (FieldKind::Tsdf, 0.0, 1.0),
        };
        let spec = FieldSpec { kind, resolution, band: 2.0 * resolution, range: 3.0 * scale.reach };
        let held: Vec<_> = members.iter().map(|&node| submaps[node].keyframes()).collect();
        let field = match submaps[members[0]].pieces() {
            Some(pieces) => Field::of_beams(walls_of(node, pieces), &spec),
            None => Field::of_scans(
                poses
                    .iter()
                    .zip(held.iter().flat_map(|own| own.iter()))
                    .map(|(pose, keyframe)| (*pose, &keyframe.points[..])),
                &spec,
            ),
        };
        let at_surface = field.vertices().filter(|(_, vertex)| {
            vertex.weight > 1.0 && (f64::from(vertex.value) - middle).abs() < 0.5 * slope * resolution
        });
        let surface = at_surface.map(|(position, _)| position.map(|value| value as f32).into()).collect();
        Self { field, surface, deviation: slope * scale.noise }
    }
}

/// Short beams onto the walls of one piece of a grid, in its own frame. Its scans reach into other pieces,
/// and would hold them straight.
fn walls_of<const D: usize>(node: &Node<D>, pieces: &Pieces) -> impl Iterator<Item = [Vector<D>; 2]> {
    let place_from_grid = node.submap_from_place.between(&pieces.submap_from_grid.convert());
    let lifted = |flat: Vector<2>| Vector::<D>::from_fn(|axis, _| flat.get(axis).copied().unwrap_or(0.0));
    pieces.faces_of(node.key.part as usize).iter().flat_map(move |face| {
        let along = Vector::<2>::new(-face.normal.y, face.normal.x) * face.length;
        [-0.375, -0.125, 0.125, 0.375].map(|share| {
            [0.5, 0.0].map(|before| {
                place_from_grid.apply(&lifted(face.point + along * share + face.normal * before))
            })
        })
    })
}

/// Whether the keyframes lie within the submap as they did when its grid was built.
fn still_lie_so<const D: usize>(node: &Node<D>, then: &[Pose<D>], now: &[Pose<D>]) -> bool {
    then.len() == now.len()
        && then.iter().zip(now).all(|(then, now)| {
            let change = then.between(now);
            change.translation.norm() + change.angle() * node.lever() < 0.1 * node.scale.noise
        })
}

struct Built<const D: usize> {
    grid: CacheHandle<Grid<D>>,
    from: Vec<Pose<D>>,
}

/// By leader, those that joining has needed. It only saves time.
#[derive(Default)]
pub struct Grids<const D: usize>(FxHashMap<NodeId, Built<D>>);

impl<const D: usize> Grids<D> {
    /// Those of the `wanted` leaders. Any that are missing or out of date are built.
    pub(super) fn of<const N: usize>(
        &mut self,
        wanted: &BTreeSet<NodeId>,
        kind: JoiningField,
        bodies: &Bodies,
        basis: &Basis<D, N>,
        keyframes: &KeyframePoses<D>,
    ) -> FxHashMap<NodeId, Arc<Grid<D>>> {
        let Basis { submaps, layout, .. } = basis;
        let wanted = wanted.iter().filter(|&&leader| submaps[leader].is_refined());
        let earlier: Vec<_> = wanted.map(|&leader| (leader, self.0.remove(&leader))).collect();
        let renewed = |(leader, earlier): (NodeId, Option<Built<D>>)| {
            let (node, alone) = (&submaps[leader], [leader]);
            let (members, frame) = (
                bodies.tile_of.get(&leader).copied().unwrap_or(&alone),
                keyframes.middle_in_map(layout, leader),
            );
            let in_map = members.iter().flat_map(|&member| keyframes.in_map(layout, member));
            let poses: Vec<_> = in_map.map(|pose| frame.between(&pose)).collect();
            let built =
                earlier.filter(|built| still_lie_so(node, &built.from, &poses)).unwrap_or_else(|| {
                    let grid = Grid::new(members, submaps, &poses, kind);
                    Built { grid: node.payload.stored.contents().cache().insert(grid), from: poses }
                });
            ((leader, built.grid.get()), (leader, built))
        };
        let due = earlier.into_par_iter().with_max_len(1).filter(|_| !basis.is_abandoned());
        let (grids, built): (_, Vec<_>) = due.map(renewed).unzip();
        self.0.extend(built);
        grids
    }

    pub fn retain(&mut self, stays: impl Fn(NodeId) -> bool) {
        self.0.retain(|&leader, _| stays(leader));
    }
}
