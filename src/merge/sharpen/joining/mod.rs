//! Grid-based submap joining (Wang, Zhao and Huang): moves whole submaps until their grids agree.

mod grids;
mod problem;

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::{Basis, LastGraph, satellites};
use crate::geometry::{Pose, Vector, adjoint, halves, point_of};
use crate::graph::Unknowns;
use crate::grid::{Index, nearest_vertex, position_of};
use crate::merge::state::KeyframePoses;
use crate::settings::JoiningField;
use crate::solver::{Edge, Stopping, minimise};
pub use grids::Grids;
use grids::{Bodies, Grid, resolution_of};
use problem::{Joining, Member, Tile};

/// A tile is `2^TILE_BITS` cells across.
const TILE_BITS: u32 = 4;

/// The global cells at the surfaces of the `free` members, by tile, each tile with the members whose boxes touch it.
fn tiles<const D: usize>(
    (members, free): (&[usize], &[bool]),
    grids: &[Option<Arc<Grid<D>>>],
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
    let own = members.iter().zip(&cells).filter(|&(&node, _)| free[node]);
    for run in own.flat_map(|(_, cells)| {
        cells.chunk_by(|a, b| (0..D).all(|axis| (a[axis] ^ b[axis]) >> TILE_BITS == 0))
    }) {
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

/// The last graph's edges between bodies, summed for each pair and taken as met. They hold the poses
/// where the grids say little.
fn prior<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    (graph, bodies): (&LastGraph<D, N>, &Bodies),
    keyframes: &[Pose<D>],
    frames: &[Pose<D>],
) -> Vec<Edge<D, N>> {
    let (nodes, mut informations) = (&basis.nodes, BTreeMap::new());
    for edge in graph.edges().iter().chain(&satellites::holds(basis, keyframes)) {
        let [a, b] = [edge.from, edge.to].map(|number| bodies.leaders[nodes.locate(number).0]);
        let carry = adjoint::<D, N>(&keyframes[edge.to].between(&frames[a.max(b)]));
        let information = carry.transpose() * edge.information * carry;
        informations.entry((a.min(b), a.max(b))).and_modify(|sum| *sum += information).or_insert(information);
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

/// Moves the `free` nodes against each other, and against those that the last graph ties them to. The nodes of a
/// `refined` tile move as one. Many are moved group by group, each against the others where they then lie.
pub fn join_submaps<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    keyframes: &KeyframePoses<D>,
    (graph, free, refined): (&LastGraph<D, N>, &[bool], &[Vec<usize>]),
    kind: JoiningField,
    grids: &mut Grids<D>,
) -> KeyframePoses<D> {
    let Basis { nodes, layout, .. } = basis;
    let before: Vec<_> = (0..nodes.len()).map(|node| keyframes.middle_in_map(layout, node)).collect();
    let bodies = Bodies::of(nodes.len(), refined);
    let (prior, mut after) =
        (prior(basis, (graph, &bodies), &keyframes.all_in_map(layout), &before), before.clone());
    // As many grids can be held at once.
    let most = (if D == 2 { 256 } else { 32 } / refined.iter().map(Vec::len).max().unwrap_or(1)).max(8);
    for group in halves(
        (0..nodes.len()).filter(|&node| free[node] && bodies.leaders[node] == node).collect(),
        most,
        &|node| before[node].translation,
    ) {
        let mut free = vec![false; nodes.len()];
        group.into_iter().for_each(|node| free[node] = true);
        let prior: Vec<_> = prior.iter().filter(|edge| free[edge.from] || free[edge.to]).cloned().collect();
        // A body that nothing ties to another has nothing to be joined to.
        let mut involved = vec![false; nodes.len()];
        prior.iter().for_each(|edge| (involved[edge.from], involved[edge.to]) = (true, true));
        let grids = grids.of((&involved, &bodies), basis, keyframes, kind);
        let mut maps = BTreeMap::<usize, Vec<usize>>::new();
        (0..nodes.len())
            .filter(|&node| involved[node])
            .for_each(|node| maps.entry(layout.root(node)).or_default().push(node));
        let tiles = maps
            .iter()
            .flat_map(|(&root, members)| tiles((members, &free), &grids, &after, resolution_of(&nodes[root])))
            .collect();

        let members = grids
            .iter()
            .map(|grid| grid.as_ref().map(|grid| Member { field: &grid.field, deviation: grid.deviation }))
            .collect();
        let unknowns =
            Unknowns::of(before.len(), |node| free[node] && involved[node] && !layout.is_root(node));
        let mut problem = Joining::new(members, tiles, prior, unknowns);
        let progress = minimise(&mut problem, &mut after, Stopping { iterations: 4, relative_gain: 5e-3 });
        tracing::debug!(?progress, "joining");
    }
    let mut joined = keyframes.clone();
    for (node, map_from_place) in layout.poses().iter().enumerate() {
        let leader = bodies.leaders[node];
        let shift = map_from_place.inverse() * after[leader] * before[leader].inverse() * *map_from_place;
        joined.set(node, keyframes.of(node).iter().map(|pose| (shift * *pose).renormalised()));
    }
    joined
}
