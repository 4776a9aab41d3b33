//! Each node's field, which is kept from one pass to the next.

use rayon::prelude::*;

use crate::geometry::Pose;
use crate::grid::{Field, FieldKind, FieldSpec, HIT, MISS};
use crate::merge::state::{KeyframePoses, Node, Nodes, Points};
use crate::settings::JoiningField;
use crate::submap::Keyframe;

/// A submap's field, in the frame of its middle keyframe.
pub(super) struct Grid<const D: usize> {
    pub field: Field<D>,
    /// Vertices at a surface. Only there does a field say anything about a pose.
    pub surface: Vec<[f32; D]>,
    /// The standard deviation of a well-observed value.
    pub deviation: f64,
    /// The keyframes' poses that it was built from.
    built_from: Vec<Pose<D>>,
}

/// Metres per cell of a node's grid.
pub(super) fn resolution_of<const D: usize>(node: &Node<D>) -> f64 {
    2.0 * node.scale().voxel
}

impl<const D: usize> Grid<D> {
    fn new(node: &Node<D>, keyframes: &[Keyframe], poses: Vec<Pose<D>>, kind: JoiningField) -> Self {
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
        Self { field, surface, deviation: slope * scale.noise, built_from: poses }
    }

    /// Whether the keyframes lie within the submap as they did when it was built.
    fn holds_for(&self, node: &Node<D>, poses: &[Pose<D>]) -> bool {
        self.built_from.iter().zip(poses).all(|(then, now)| {
            let change = then.between(now);
            change.translation.norm() + change.angle() * node.lever() < 0.1 * node.scale().noise
        })
    }
}

/// By node, for those that joining has needed. It only saves time.
#[derive(Default)]
pub struct Grids<const D: usize>(Vec<Option<Grid<D>>>);

impl<const D: usize> Grids<D> {
    /// Builds those of the `wanted` nodes that are missing or out of date, and returns the grids of all nodes.
    pub(super) fn refreshed(
        &mut self,
        wanted: &[bool],
        (nodes, points): (&Nodes<D>, &Points<D>),
        keyframes: &KeyframePoses<D>,
        kind: JoiningField,
    ) -> &[Option<Grid<D>>] {
        self.0.resize_with(nodes.len(), || None);
        let due =
            self.0.par_iter_mut().enumerate().filter(|&(index, _)| wanted[index] && !points.is_blank(index));
        due.for_each(|(index, grid)| {
            let (node, in_place) = (&nodes[index], keyframes.of(index));
            let poses: Vec<_> = in_place.iter().map(|pose| in_place[node.middle()].between(pose)).collect();
            if !grid.as_ref().is_some_and(|grid| grid.holds_for(node, &poses)) {
                *grid = Some(Grid::new(node, &points.keyframes(index), poses, kind));
            }
        });
        &self.0
    }

    pub fn release(&mut self, node: usize) {
        self.0.get_mut(node).map(Option::take);
    }
}
