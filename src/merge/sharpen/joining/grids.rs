//! Each node's field, which is kept from one pass to the next.

use std::sync::Arc;

use rayon::prelude::*;

use crate::cache::{Kept, stow_fields};
use crate::geometry::Pose;
use crate::grid::{Field, FieldKind, FieldSpec, HIT, MISS};
use crate::merge::state::{KeyframePoses, Node, Nodes, Points, Renumbering};
use crate::settings::JoiningField;
use crate::submap::Keyframe;

/// A submap's field, in the frame of its middle keyframe.
pub(super) struct Grid<const D: usize> {
    pub field: Field<D>,
    /// Vertices at a surface. Only there does a field say anything about a pose.
    pub surface: Vec<[f32; D]>,
    /// The standard deviation of a well-observed value.
    pub deviation: f64,
}

stow_fields!([const D: usize] Grid<D> { field, surface, deviation });

/// Metres per cell of a node's grid.
pub(super) fn resolution_of<const D: usize>(node: &Node<D>) -> f64 {
    2.0 * node.scale().voxel
}

impl<const D: usize> Grid<D> {
    fn new(node: &Node<D>, keyframes: &[Keyframe], poses: &[Pose<D>], kind: JoiningField) -> Self {
        let (scale, resolution) = (node.scale(), resolution_of(node));
        // The value in the middle of a surface's slope, and that slope per metre.
        let (kind, middle, slope) = match kind {
            JoiningField::Occupancy => {
                (FieldKind::Occupancy, (HIT + MISS) / 2.0, (HIT - MISS) / (1.5 * resolution))
            }
            JoiningField::Tsdf => (FieldKind::Tsdf, 0.0, 1.0),
        };
        let spec = FieldSpec { kind, resolution, band: 2.0 * resolution, range: scale.reach };
        let field = Field::of_scans(
            poses.iter().zip(keyframes).map(|(pose, keyframe)| (*pose, &keyframe.points[..])),
            &spec,
        );
        let at_surface = field.vertices().filter(|(_, vertex)| {
            vertex.weight > 1.0 && (f64::from(vertex.value) - middle).abs() < 0.5 * slope * resolution
        });
        let surface = at_surface.map(|(position, _)| position.map(|value| value as f32).into()).collect();
        Self { field, surface, deviation: slope * scale.noise }
    }
}

/// Whether the keyframes lie within the submap as they did when its grid was built.
fn still_lie_so<const D: usize>(node: &Node<D>, then: &[Pose<D>], now: &[Pose<D>]) -> bool {
    then.iter().zip(now).all(|(then, now)| {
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
    pub(super) fn of(
        &mut self,
        wanted: &[bool],
        (nodes, points): (&Nodes<D>, &Points<D>),
        keyframes: &KeyframePoses<D>,
        kind: JoiningField,
    ) -> Vec<Option<Arc<Grid<D>>>> {
        self.0.resize_with(nodes.len(), || None);
        let grid = |(index, built): (usize, &mut Option<Built<D>>)| {
            if !wanted[index] || !points.sharpens(index) {
                return None;
            }
            let (node, in_place) = (&nodes[index], keyframes.of(index));
            let poses: Vec<_> = in_place.iter().map(|pose| in_place[node.middle()].between(pose)).collect();
            built.take_if(|built| !still_lie_so(node, &built.from, &poses));
            let build = || {
                let grid = Grid::new(node, &points.keyframes(index), &poses, kind);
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
