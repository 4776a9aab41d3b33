//! Grid-based submap joining (Wang, Zhao and Huang): moves whole submaps until their grids agree.

mod problem;

use std::collections::BTreeMap;

use rayon::prelude::*;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::JoiningField;
use super::last_graph::LastGraph;
use super::site::{Node, Site};
use crate::geometry::{Pose, Vector, adjoint, point_of};
use crate::graph::Unknowns;
use crate::grid::{Field, FieldKind, FieldSpec, HIT, Index, MISS, nearest_vertex, position_of};
use crate::solver::{Edge, Stopping, minimise};
use problem::{Joining, Member, Tile};

/// A tile is `2^TILE_BITS` cells across.
const TILE_BITS: u32 = 4;

/// A submap's field, in the frame of its middle keyframe.
pub(super) struct Grid<const D: usize> {
    field: Field<D>,
    /// Vertices at a surface. Only there does a field say anything about a pose.
    surface: Vec<[f32; D]>,
    /// The standard deviation of a well-observed value.
    deviation: f64,
    /// The keyframes' poses that it was built from.
    built_from: Vec<Pose<D>>,
}

impl<const D: usize, const N: usize> Node<D, N> {
    fn grid_resolution(&self) -> f64 {
        2.0 * self.place.scale.voxel
    }

    /// Builds the grid, unless the keyframes lie within the submap as they did when it was last built.
    fn refresh_grid(&mut self, kind: JoiningField) {
        let poses: Vec<_> =
            self.refined.iter().map(|pose| self.refined[self.middle()].between(pose)).collect();
        let (scale, resolution) = (self.place.scale, self.grid_resolution());
        let still = |(then, now): (&Pose<D>, &Pose<D>)| {
            let change = then.between(now);
            change.translation.norm() + change.angle() * self.lever() < 0.1 * scale.noise
        };
        if self.grid.as_ref().is_some_and(|grid| grid.built_from.iter().zip(&poses).all(still)) {
            return;
        }
        // The value in the middle of a surface's slope, and that slope per metre.
        let (kind, middle, slope) = match kind {
            JoiningField::Occupancy => {
                (FieldKind::Occupancy, (HIT + MISS) / 2.0, (HIT - MISS) / (1.5 * resolution))
            }
            JoiningField::Tsdf => (FieldKind::Tsdf, 0.0, 1.0),
        };
        let spec = FieldSpec { kind, resolution, band: 2.0 * resolution, range: scale.reach };
        let field = Field::of_scans(
            poses.iter().zip(self.keyframes()).map(|(pose, keyframe)| (*pose, &keyframe.points[..])),
            &spec,
        );
        let at_surface = field.vertices().filter(|(_, vertex)| {
            vertex.weight > 1.0 && (f64::from(vertex.value) - middle).abs() < 0.5 * slope * resolution
        });
        let surface = at_surface.map(|(position, _)| position.map(|value| value as f32).into()).collect();
        self.grid = Some(Grid { field, surface, deviation: slope * scale.noise, built_from: poses });
    }
}

/// The global cells at the members' surfaces, by tile, each tile with the members whose boxes touch it.
fn tiles<const D: usize>(
    members: &[usize],
    grids: &[Option<&Grid<D>>],
    poses: &[Pose<D>],
    resolution: f64,
) -> Vec<Tile<D>> {
    let cells_of = |&node: &usize| -> Vec<Index<D>> {
        let surface = grids[node].iter().flat_map(|grid| &grid.surface);
        let cells = surface.map(|vertex| {
            nearest_vertex(&(poses[node].apply(&Vector::from(vertex.map(f64::from))) / resolution))
        });
        // Neighbouring cells repeat each other, so a chequerboard of them does.
        cells.filter(|cell| cell.iter().fold(0, |sum, index| sum ^ index) & 1 == 0).collect()
    };
    let cells: Vec<_> = members.par_iter().map(cells_of).collect();
    let corner = |cell: Index<D>| point_of(&position_of(cell));
    let boxes = members.iter().zip(&cells).filter(|(_, cells)| !cells.is_empty()).map(|(&node, cells)| {
        let corners: Vec<_> = cells.iter().copied().map(corner).collect();
        GeomWithData::new(Rectangle::from_aabb(AABB::from_points(&corners)), node)
    });
    let index = RTree::bulk_load(boxes.collect());
    let mut by_tile = BTreeMap::<Index<D>, Vec<Index<D>>>::new();
    for run in cells
        .iter()
        .flat_map(|cells| cells.chunk_by(|a, b| (0..D).all(|axis| (a[axis] ^ b[axis]) >> TILE_BITS == 0)))
    {
        by_tile.entry(run[0].map(|index| index >> TILE_BITS)).or_default().extend(run);
    }
    let tile = |(key, mut cells): (Index<D>, Vec<Index<D>>)| {
        let bounds = AABB::from_corners(
            corner(key.map(|index| index << TILE_BITS)),
            corner(key.map(|index| index << TILE_BITS | ((1 << TILE_BITS) - 1))),
        );
        let mut members: Vec<_> =
            index.locate_in_envelope_intersecting(bounds).map(|found| found.data).collect();
        members.sort_unstable();
        cells.sort_unstable();
        cells.dedup();
        (members.len() > 1).then(|| {
            Tile::new(cells.into_iter().map(|cell| position_of(cell) * resolution).collect(), members)
        })
    };
    by_tile.into_par_iter().filter_map(tile).collect()
}

impl<const D: usize, const N: usize> Site<D, N> {
    /// The last graph's edges between submaps, summed for each pair and taken as met. They hold the poses
    /// where the grids say little.
    fn joining_prior(&self, frames: &[Pose<D>], graph: &LastGraph<D, N>) -> Vec<Edge<D, N>> {
        let (keyframes, mut informations) = (self.keyframe_poses(), BTreeMap::new());
        for edge in &graph.edges {
            let (a, b) = (self.locate(edge.from).0, self.locate(edge.to).0);
            let carry = adjoint::<D, N>(&keyframes[edge.to].between(&frames[a.max(b)]));
            let information = carry.transpose() * edge.information * carry;
            informations
                .entry((a.min(b), a.max(b)))
                .and_modify(|sum| *sum += information)
                .or_insert(information);
        }
        let between = informations.into_iter().filter(|((from, to), _)| from != to);
        between
            .map(|((from, to), information)| Edge {
                from,
                to,
                measured: frames[from].between(&frames[to]),
                information,
            })
            .collect()
    }

    /// Moves the `free` nodes against each other, and against those that the prior ties them to.
    pub fn join_submaps(&mut self, free: &[bool], graph: &LastGraph<D, N>) {
        let before: Vec<_> = self.nodes.iter().map(|node| node.map_from_keyframe(node.middle())).collect();
        let (prior, mut involved) = (self.joining_prior(&before, graph), free.to_vec());
        prior.iter().for_each(|edge| (involved[edge.from], involved[edge.to]) = (true, true));
        let kind = self.settings.merge.joining_field;
        let wanted = self
            .nodes
            .par_iter_mut()
            .zip(&involved)
            .filter(|(node, involved)| **involved && !node.place.is_blank());
        wanted.for_each(|(node, _)| node.refresh_grid(kind));
        let grids: Vec<_> = self.nodes.iter().map(|node| node.grid.as_ref()).collect();
        let mut maps = BTreeMap::<usize, Vec<usize>>::new();
        (0..self.nodes.len())
            .filter(|&node| involved[node])
            .for_each(|node| maps.entry(self.maps.root(node)).or_default().push(node));
        let tiles = maps
            .iter()
            .flat_map(|(&root, members)| tiles(members, &grids, &before, self.nodes[root].grid_resolution()))
            .collect();

        let members = grids
            .iter()
            .map(|grid| grid.map(|grid| Member { field: &grid.field, deviation: grid.deviation }))
            .collect();
        let unknowns = Unknowns::of(before.len(), |node| free[node] && self.maps.root(node) != node);
        let mut problem = Joining::new(members, tiles, prior, unknowns);
        let mut after = before.clone();
        let progress = minimise(&mut problem, &mut after, Stopping { iterations: 4, relative_gain: 5e-3 });
        tracing::debug!(?progress, "joining");
        for (node, (before, after)) in self.nodes.iter_mut().zip(before.iter().zip(after)) {
            let shift = node.pose.inverse() * after * before.inverse() * node.pose;
            node.refined.iter_mut().for_each(|pose| *pose = (shift * *pose).renormalised());
        }
    }
}
