//! Grid-based submap joining (Wang, Zhao and Huang): moves whole submaps until their grids agree.

mod grids;
mod problem;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rayon::prelude::*;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::{Basis, LastGraph, satellites};
use crate::geometry::{Pose, Vector, adjoint, halves, point_of};
use crate::graph::Unknowns;
use crate::grid::{Index, nearest_vertex, position_of};
use crate::merge::pose_graph::KeyframePoses;
use crate::settings::JoiningField;
use crate::solver::{Edge, Stopping, minimise};
pub use grids::{Bodies, Grids};
use grids::{Grid, resolution_of};
use problem::{Block, Joining};

/// A block is `2^BLOCK_BITS` cells across.
const BLOCK_BITS: u32 = 4;

/// The global cells at the surfaces of the `free` members, by block, each block with the members whose boxes touch it.
fn blocks<const D: usize>(
    members: &[usize],
    free: &[bool],
    grids: &[Option<Arc<Grid<D>>>],
    poses: &[Pose<D>],
    resolution: f64,
) -> Vec<Block<D>> {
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
    let mut by_block = BTreeMap::<Index<D>, Vec<Index<D>>>::new();
    let own = members.iter().zip(&cells).filter(|&(&node, _)| free[node]);
    for run in own.flat_map(|(_, cells)| {
        cells.chunk_by(|a, b| (0..D).all(|axis| (a[axis] ^ b[axis]) >> BLOCK_BITS == 0))
    }) {
        by_block.entry(run[0].map(|index| index >> BLOCK_BITS)).or_default().extend(run);
    }
    let block = |(key, mut cells): (Index<D>, Vec<Index<D>>)| {
        let bounds = AABB::from_corners(
            corner(key.map(|index| index << BLOCK_BITS)),
            corner(key.map(|index| index << BLOCK_BITS | ((1 << BLOCK_BITS) - 1))),
        );
        let mut members: Vec<_> =
            index.locate_in_envelope_intersecting(bounds).map(|found| found.data).collect();
        members.sort_unstable();
        cells.sort_unstable();
        cells.dedup();
        (members.len() > 1).then(|| {
            Block::new(cells.into_iter().map(|cell| position_of(cell) * resolution).collect(), members)
        })
    };
    by_block.into_par_iter().filter_map(block).collect()
}

/// The last graph's edges between bodies, summed for each pair and taken as met. They hold the poses
/// where the grids say little. Their ends are the layout's vertices.
fn prior<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    graph: &LastGraph<D, N>,
    bodies: &Bodies,
    keyframes: &[Pose<D>],
    frames: &[Pose<D>],
) -> Vec<Edge<D, N>> {
    let mut informations = BTreeMap::new();
    for edge in graph.edges().iter().chain(&satellites::holds(basis, keyframes)) {
        let [a, b] = [edge.from, edge.to]
            .map(|vertex| basis.layout.vertex(bodies.leader_of(basis.keyframe_at(vertex).node)));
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

/// Moves the free bodies against each other, and against those that the last graph ties them to. Many are moved group by
/// group, each against the others where they then lie.
pub fn join_submaps<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    graph: &LastGraph<D, N>,
    bodies: &Bodies,
    field: JoiningField,
    grids: &mut Grids<D>,
    keyframes: &mut KeyframePoses<D>,
) {
    let Basis { submaps, layout, .. } = basis;
    let ids = Vec::from_iter(layout.ids());
    let before: Vec<_> = ids.iter().map(|&node| keyframes.middle_in_map(layout, node)).collect();
    let (prior, mut after) =
        (prior(basis, graph, bodies, &keyframes.all_in_map(layout), &before), before.clone());
    // As many grids can be held at once.
    let most = (if D == 2 { 256 } else { 32 } / bodies.largest()).max(8);
    let leaders = (0..ids.len()).filter(|&vertex| bodies.is_free(ids[vertex])).collect();
    for group in halves(leaders, most, &|vertex| before[vertex].translation) {
        let mut free = vec![false; ids.len()];
        group.into_iter().for_each(|vertex| free[vertex] = true);
        let prior: Vec<_> = prior.iter().filter(|edge| free[edge.from] || free[edge.to]).cloned().collect();
        // A body that nothing ties to another has nothing to be joined to.
        let involved: BTreeSet<_> = prior.iter().flat_map(|edge| [ids[edge.from], ids[edge.to]]).collect();
        let built = grids.of(&involved, field, bodies, basis, keyframes);
        let grids: Vec<_> = ids.iter().map(|node| built.get(node).cloned()).collect();
        let blocks = layout.by_map(involved.iter().copied()).into_iter().flat_map(|(root, members)| {
            let members = Vec::from_iter(members.into_iter().map(|node| layout.vertex(node)));
            blocks(&members, &free, &grids, &after, resolution_of(&submaps[root]))
        });
        let blocks = blocks.collect();
        let moves =
            |vertex: usize| free[vertex] && involved.contains(&ids[vertex]) && !layout.is_root(ids[vertex]);
        let mut problem = Joining::new(grids, blocks, prior, Unknowns::of(ids.len(), moves));
        let progress = minimise(&mut problem, &mut after, Stopping { iterations: 4, relative_gain: 5e-3 });
        tracing::debug!(?progress, "joining");
    }
    for node in ids {
        let (leader, map_from_place) = (layout.vertex(bodies.leader_of(node)), layout.pose(node));
        let shift = map_from_place.inverse() * after[leader] * before[leader].inverse() * map_from_place;
        keyframes.set(node, keyframes.of(node).clone().iter().map(|pose| (shift * *pose).renormalised()));
    }
}
