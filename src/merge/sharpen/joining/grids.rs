//! Each body's field, which is kept from one pass to the next.

use std::sync::Arc;

use rayon::prelude::*;

use crate::cache::{Kept, stow_fields};
use crate::geometry::{Pose, Vector};
use crate::grid::{Field, FieldKind, FieldSpec, HIT, MISS};
use crate::merge::sharpen::Basis;
use crate::merge::state::{KeyframePoses, Node, Nodes, Points, Renumbering};
use crate::plan::Pieces;
use crate::settings::JoiningField;

/// A body's field, in the frame of its leader's middle keyframe.
pub(super) struct Grid<const D: usize> {
    pub field: Field<D>,
    /// Vertices at a surface. Only there does a field say anything about a pose.
    pub surface: Vec<[f32; D]>,
    /// The standard deviation of a well-observed value.
    pub deviation: f64,
}

stow_fields!([const D: usize] Grid<D> { field, surface, deviation });

/// Metres per cell of a node's grid. A field rounds corners by the square of that, but only planar scans are dense enough,
/// and near enough to each other, for the finest.
pub(super) fn resolution_of<const D: usize>(node: &Node<D>) -> f64 {
    node.scale().voxel * if D == 2 && !node.is_grid() { 1.0 } else { 2.0 }
}

/// The nodes that move as one. Each body is named by its first node, its leader.
pub(super) struct Bodies {
    /// By node; and by leader, its nodes.
    pub leaders: Vec<usize>,
    members: Vec<Vec<usize>>,
}

impl Bodies {
    /// A node that is in no tile is a body by itself.
    pub fn of(nodes: usize, tiles: &[Vec<usize>]) -> Self {
        let mut bodies =
            Self { leaders: (0..nodes).collect(), members: (0..nodes).map(|node| vec![node]).collect() };
        for tile in tiles {
            tile.iter().for_each(|&node| bodies.leaders[node] = tile[0]);
            bodies.members[tile[0]].clone_from(tile);
        }
        bodies
    }
}

impl<const D: usize> Grid<D> {
    /// `poses` are those of the keyframes of all `members`.
    fn new(
        members: &[usize],
        (nodes, points): (&Nodes<D>, &Points<D>),
        poses: &[Pose<D>],
        kind: JoiningField,
    ) -> Self {
        let node = &nodes[members[0]];
        let (scale, resolution) = (node.scale(), resolution_of(node));
        // The value in the middle of a surface's slope, and that slope per metre.
        let (kind, middle, slope) = match kind {
            JoiningField::Occupancy => {
                (FieldKind::Occupancy, (HIT + MISS) / 2.0, (HIT - MISS) / (1.5 * resolution))
            }
            JoiningField::Tsdf => (FieldKind::Tsdf, 0.0, 1.0),
        };
        let spec = FieldSpec { kind, resolution, band: 2.0 * resolution, range: 3.0 * scale.reach };
        let held: Vec<_> = members.iter().map(|&node| points.keyframes(node)).collect();
        let field = match points.pieces(members[0]) {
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
    let place_from_grid = node.submap_from_place().between(&pieces.submap_from_grid.convert());
    let lifted = |flat: Vector<2>| Vector::<D>::from_fn(|axis, _| flat.get(axis).copied().unwrap_or(0.0));
    pieces.faces_of(node.key().part as usize).iter().flat_map(move |face| {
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
            change.translation.norm() + change.angle() * node.lever() < 0.1 * node.scale().noise
        })
}

struct Built<const D: usize> {
    grid: Kept<Grid<D>>,
    from: Vec<Pose<D>>,
}

/// By node, for those that joining has needed. It only saves time.
#[derive(Default)]
pub struct Grids<const D: usize>(Vec<Option<Built<D>>>);

impl<const D: usize> Grids<D> {
    /// By node, the grids of the `wanted` ones. Those that are missing or out of date are built.
    pub(super) fn of<const N: usize>(
        &mut self,
        (wanted, bodies): (&[bool], &Bodies),
        basis @ Basis { nodes, points, layout, .. }: &Basis<D, N>,
        keyframes: &KeyframePoses<D>,
        kind: JoiningField,
    ) -> Vec<Option<Arc<Grid<D>>>> {
        self.0.resize_with(nodes.len(), || None);
        let grid = |(index, built): (usize, &mut Option<Built<D>>)| {
            if !wanted[index] || !points.sharpens(index) || basis.is_abandoned() {
                return None;
            }
            let (node, members, frame) =
                (&nodes[index], &bodies.members[index], keyframes.middle_in_map(layout, index));
            let in_map = members.iter().flat_map(|&member| keyframes.in_map(layout, member));
            let poses: Vec<_> = in_map.map(|pose| frame.between(&pose)).collect();
            built.take_if(|built| !still_lie_so(node, &built.from, &poses));
            let build = || {
                let grid = Grid::new(members, (nodes, points), &poses, kind);
                Built { grid: points.stored(index).contents().cache().keep(grid), from: poses }
            };
            Some(built.get_or_insert_with(build).grid.get())
        };
        self.0.par_iter_mut().with_max_len(1).enumerate().map(grid).collect()
    }

    pub fn release(&mut self, node: usize) {
        self.0.get_mut(node).map(Option::take);
    }

    pub fn renumber(&mut self, numbers: &Renumbering) {
        numbers.apply(&mut self.0);
    }
}
