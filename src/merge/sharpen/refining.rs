//! Joint refinement across robots: the keyframes of each tile of a map, together with one field. The tiles are the large
//! submaps that joining then moves.

use std::collections::BTreeMap;

use super::{Basis, LastGraph};
use crate::geometry::{Pose, halves};
use crate::refine::{Tile, Unrefined, tile_size};
use crate::settings::{Method, RefineSettings};
use crate::solver::Edge;

/// From the first pose graph's poses, and from those of bundle adjustment.
const ITERATIONS: [usize; 2] = [3, 1];

/// Nodes that lie together, in rising order. Those of finished maps are in none.
pub fn tiles<const D: usize, const N: usize>(
    Basis { nodes, points, layout, rulings, .. }: &Basis<D, N>,
) -> Vec<Vec<usize>> {
    let mut maps = BTreeMap::<usize, Vec<usize>>::new();
    let is_measured = |node: usize| !nodes[node].is_finished() && !rulings.removes(nodes[node].run());
    for node in (0..nodes.len()).filter(|&node| points.sharpens(node) && is_measured(node)) {
        maps.entry(layout.root(node)).or_default().push(node);
    }
    let cut = |members: Vec<usize>| {
        let each =
            members.iter().map(|&node| nodes[node].measured().len()).sum::<usize>().div_ceil(members.len());
        halves(members, (tile_size::<D>() / each).max(1), &|node| layout.poses()[node].translation)
    };
    let mut tiles: Vec<_> = maps.into_values().flat_map(cut).collect();
    tiles.iter_mut().for_each(|tile| tile.sort_unstable());
    tiles
}

/// Improves `map_from_keyframe` of all keyframes. Returns a sentence on the tiles that failed.
pub fn refine_tiles<const D: usize, const N: usize>(
    (basis, graph): (&Basis<D, N>, &LastGraph<D, N>),
    tiles: &[Vec<usize>],
    (method, is_adjusted): ((Method, &RefineSettings), bool),
    poses: &mut [Pose<D>],
) -> Option<String> {
    let Basis { nodes, points, layout, .. } = basis;
    let mut diverged = 0;
    for tile in tiles {
        let held: Vec<_> = tile.iter().map(|&node| points.keyframes(node)).collect();
        let scans: Vec<_> =
            held.iter().flat_map(|own| own.iter().map(|keyframe| &keyframe.points[..])).collect();
        let numbers: Vec<_> = tile.iter().flat_map(|&node| nodes[node].keyframe_numbers()).collect();
        let before: Vec<_> = numbers.iter().map(|&number| poses[number]).collect();
        let as_met = |edge: &Edge<D, N>| {
            let (from, to) = (numbers.binary_search(&edge.from).ok()?, numbers.binary_search(&edge.to).ok()?);
            Some(Edge { measured: before[from].between(&before[to]), ..edge.between((from, to)) })
        };
        let prior: Vec<_> = graph.edges().iter().filter_map(as_met).collect();
        match (Tile { scans: &scans, poses: &before })
            .refined((&prior, ITERATIONS[usize::from(is_adjusted)]), method)
        {
            // A map's first keyframe is its frame.
            Ok(refined) => numbers
                .iter()
                .zip(refined)
                .skip(usize::from(layout.is_root(tile[0])))
                .for_each(|(&number, pose)| poses[number] = pose),
            Err(Unrefined::Diverged) => diverged += 1,
            Err(Unrefined::Unconstrained) => {}
        }
    }
    (diverged > 0).then(|| {
        format!("Joint refinement left {diverged} of {} tiles as they were: it diverged.", tiles.len())
    })
}
