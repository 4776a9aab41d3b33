//! Joint refinement across robots: the keyframes of each tile of a map, together with one field. The tiles are the large
//! submaps that joining then moves.

use super::{Basis, LastGraph};
use crate::geometry::{Pose, halves};
use crate::merge::ids::NodeId;
use crate::refine::{KeyframeTile, Unrefined, tile_size};
use crate::settings::{Method, RefineSettings};
use crate::solver::Edge;

/// From the first pose graph's poses, and from those of bundle adjustment.
const ITERATIONS: [usize; 2] = [3, 1];

/// Nodes that lie together, in rising order. Those of saved maps are in none.
pub fn tiles<const D: usize, const N: usize>(
    Basis { submaps, layout, rulings, .. }: &Basis<D, N>,
) -> Vec<Vec<NodeId>> {
    let measured =
        submaps.iter().filter(|node| node.is_refined() && !node.is_saved_map && !rulings.removes(node.run()));
    let maps = layout.by_map(measured.map(|node| node.id));
    let cut = |members: Vec<NodeId>| {
        let each =
            members.iter().map(|&node| submaps[node].measured.len()).sum::<usize>().div_ceil(members.len());
        halves(members, (tile_size::<D>() / each).max(1), &|node| layout.pose(node).translation)
    };
    let mut tiles: Vec<_> = maps.into_values().flat_map(cut).collect();
    tiles.iter_mut().for_each(|tile| tile.sort_unstable());
    tiles
}

pub fn tile_method<const D: usize>(settings: &RefineSettings) -> Method {
    if D == 2 { settings.fleet_2d } else { settings.fleet_3d }
}

/// Improves `map_from_keyframe` of all keyframes, which `is_adjusted` if bundle adjustment has run. Returns a sentence on
/// the tiles that failed.
pub fn refine_tiles<const D: usize, const N: usize>(
    basis: &Basis<D, N>,
    graph: &LastGraph<D, N>,
    tiles: &[Vec<NodeId>],
    settings: &RefineSettings,
    is_adjusted: bool,
    poses: &mut [Pose<D>],
) -> Option<String> {
    let Basis { submaps, layout, .. } = basis;
    let (method, iterations, mut diverged) =
        (tile_method::<D>(settings), ITERATIONS[usize::from(is_adjusted)], 0);
    for tile in tiles {
        let held: Vec<_> = tile.iter().map(|&node| submaps[node].keyframes()).collect();
        let scans: Vec<_> =
            held.iter().flat_map(|own| own.iter().map(|keyframe| &keyframe.points[..])).collect();
        let numbers: Vec<_> = tile.iter().flat_map(|&node| basis.vertices(node)).collect();
        let before: Vec<_> = numbers.iter().map(|&number| poses[number]).collect();
        let as_met = |edge: &Edge<D, N>| {
            let (from, to) = (numbers.binary_search(&edge.from).ok()?, numbers.binary_search(&edge.to).ok()?);
            Some(Edge { measured: before[from].between(&before[to]), ..edge.between(from, to) })
        };
        let prior: Vec<_> = graph.edges().iter().filter_map(as_met).collect();
        match (KeyframeTile { scans: &scans, poses: &before }).refined(&prior, iterations, method, settings) {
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
