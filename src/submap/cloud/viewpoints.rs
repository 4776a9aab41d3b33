//! Where a robot could have stood in a cloud: above its floors, and clear of its walls.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::geometry::{KdTree, Vector, voxel_of};
use crate::grid::{offset, position_of, vertices_between};

/// How far a viewpoint sees, in spacings.
pub(super) const RANGE: f64 = 10.0;
/// Metres: the least height of a room, a viewpoint's height above its floor, and the room that it needs all round.
const HEADROOM: f64 = 1.5;
const HEIGHT: f64 = 1.0;
const CLEARANCE: f64 = 0.4;
/// Viewpoints lie this many metres apart, or as far as gives each so many points.
const SPACING: f64 = 2.0;
const POINTS_EACH: f64 = 800.0;

/// Whether most columns round this one have a thin layer at this height. The crown of a tree has none.
fn is_storey(columns: &BTreeMap<[i32; 2], Vec<f64>>, column: [i32; 2], height: f64) -> bool {
    const THIN: f64 = 0.15;
    let has_floor = |heights: &&Vec<f64>| {
        let below = |limit: f64| heights.partition_point(|&other| other < height + limit);
        below(THIN) - below(-THIN) >= 3 && below(HEADROOM) == below(THIN)
    };
    vertices_between([-1; 2], [1; 2])
        .filter_map(|step| columns.get(&offset(column, step)))
        .filter(has_floor)
        .count()
        > 5
}

/// A spot above each floor of each square metre.
fn above_floors(points: &[Vector<3>]) -> Vec<Vector<3>> {
    let mut columns = BTreeMap::<[i32; 2], Vec<f64>>::new();
    points.iter().for_each(|point| columns.entry(voxel_of(&point.xy(), 1.0)).or_default().push(point.z));
    columns.values_mut().for_each(|heights| heights.sort_unstable_by(f64::total_cmp));
    let mut spots = Vec::new();
    for (&column, heights) in &columns {
        let layers: Vec<_> = heights.chunk_by(|a, b| b - a < HEADROOM).collect();
        // With nothing above it, it may be a roof. It is ground if nothing near lies much lower.
        let around = vertices_between([-3; 2], [3; 2]).filter_map(|step| columns.get(&offset(column, step)));
        let lowest = around.map(|heights| heights[0]).fold(f64::MAX, f64::min);
        for (index, layer) in layers.iter().enumerate() {
            let top = layer[layer.len() - 1];
            let is_covered = index + 1 < layers.len();
            let is_floor = top < lowest + HEADROOM || (is_covered && is_storey(&columns, column, top));
            if layer.len() >= 3 && is_floor {
                spots.push(position_of(column).add_scalar(0.5).push(top + HEIGHT));
            }
        }
    }
    spots
}

/// Those spots that lie at least `distance` from all that were taken before them, on whole centimetres.
pub(super) fn scattered(spots: impl Iterator<Item = Vector<3>>, distance: f64) -> Vec<Vector<3>> {
    let mut cells = FxHashMap::<[i32; 3], Vec<Vector<3>>>::default();
    let has_room = |new: &Vector<3>| {
        let cell = voxel_of(new, 1.0 / distance);
        let mut near =
            vertices_between([-1; 3], [1; 3]).filter_map(|step| cells.get(&offset(cell, step))).flatten();
        let has_room = near.all(|old| (old - new).norm() >= distance);
        if has_room {
            cells.entry(cell).or_default().push(*new);
        }
        has_room
    };
    spots.map(|spot| spot.map(|metres| (100.0 * metres).round() / 100.0)).filter(has_room).collect()
}

/// The viewpoints, and the metres between them.
pub(super) fn find(points: &[Vector<3>]) -> (Vec<Vector<3>>, f64) {
    let tree = KdTree::new(points);
    let clearance = |spot: &Vector<3>| tree.nearest_n::<1>(spot).next().map_or(0.0, |found| found.1.sqrt());
    let mut spots: Vec<_> = above_floors(points).into_iter().map(|spot| (clearance(&spot), spot)).collect();
    spots.retain(|spot| spot.0 > CLEARANCE);
    spots.sort_by(|a, b| b.0.total_cmp(&a.0));
    let spacing = (spots.len() as f64 * POINTS_EACH / points.len().max(1) as f64).sqrt().max(SPACING);
    (scattered(spots.into_iter().map(|spot| spot.1), spacing), spacing)
}
