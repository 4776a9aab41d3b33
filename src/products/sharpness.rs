//! How sharp a map is, which needs no truth to tell.

use std::f64::consts::{E, TAU};

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use crate::geometry::{
    Dimension, Eigen, KdTree, Moments, Vector, median, tagged_voxel_centroids, vector_of, voxel_of,
};
use crate::grid::vertices_between;
use crate::merge::{Archive, Map, PlacedSubmap};

/// Metres: the radius of a neighbourhood, how far from its keyframe one may lie, and from how far points are gathered.
const RADIUS: f64 = 0.3;
const NEAR: f64 = 8.0;
const GATHERED: f64 = 20.0;
/// The submaps round which neighbourhoods are sampled, and the fewest points in one.
const SAMPLED: usize = 8;
const FEWEST: f64 = 10.0;

/// Both are of the points of all keyframes within 0.3 m of sampled ones. Less is sharper.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sharpness {
    /// The mean of `½ ln det(2πe Σ)`, in nats (Droeschel, Stückler and Behnke).
    pub mean_map_entropy: f64,
    /// Twice the deviation across a surface, in metres, as the median of the flat neighbourhoods.
    pub wall_thickness: f64,
}

impl Sharpness {
    /// `None` without enough points, as for saved grids.
    pub fn of(map: &Map, archive: &Archive) -> Option<Self> {
        match map.submaps().next()?.submap.dimension {
            Dimension::Two => measure::<2>(map, archive),
            Dimension::Three => measure::<3>(map, archive),
        }
    }
}

/// Visits the points of every `stride`-th keyframe, in the map, each with its range.
fn visit<const D: usize>(
    placed: &PlacedSubmap,
    archive: &Archive,
    stride: usize,
    mut visit: impl FnMut(Vector<D>, f64),
) {
    let Some(contents) = archive.current(placed.submap.id).and_then(|(_, stored)| stored.contents().peek())
    else {
        return;
    };
    for (keyframe, pose) in contents.keyframes.iter().zip(placed.map_from_keyframes.iter()).step_by(stride) {
        let pose = pose.convert::<D>();
        keyframe.points.iter().map(vector_of::<D>).for_each(|point| visit(pose.apply(&point), point.norm()));
    }
}

fn measure<const D: usize>(map: &Map, archive: &Archive) -> Option<Sharpness> {
    let is_drawn =
        |placed: &&PlacedSubmap| placed.submap.grid.is_none() && archive.is_whole(placed.submap.id);
    let all: Vec<_> = map.submaps().filter(is_drawn).collect();
    let sampled: Vec<_> = all.iter().step_by(all.len().div_ceil(SAMPLED).max(1)).collect();
    let mut near = Vec::new();
    for placed in &sampled {
        visit::<D>(placed, archive, 8, |point, range| near.extend((range < NEAR).then_some(point)));
    }
    // One point of each voxel, less those whose neighbourhoods would overlap.
    let (_, spots) = tagged_voxel_centroids(near.into_iter().map(|point| (point, Some(point))), 4.0 * RADIUS);
    let spots: Vec<_> = spots.into_iter().flatten().collect();
    let tree = KdTree::new(&spots);
    let is_first =
        |&(index, spot): &(usize, &Vector<D>)| tree.within(spot, 2.0 * RADIUS).first() == Some(&index);
    let spots: Vec<_> = spots.iter().enumerate().filter(is_first).map(|(_, spot)| *spot).collect();
    let tree = KdTree::new(&spots);
    // Most points lie in no voxel that a neighbourhood touches, which is quicker to tell.
    let voxel = |point: Vector<D>| voxel_of(&point, 0.5 / RADIUS);
    let touched =
        |spot: &Vector<D>| vertices_between(voxel(spot.add_scalar(-RADIUS)), voxel(spot.add_scalar(RADIUS)));
    let touched: FxHashSet<_> = spots.iter().flat_map(touched).collect();
    let is_close = |own: &&&PlacedSubmap| {
        sampled
            .iter()
            .any(|other| own.map_from_submap.between(&other.map_from_submap).translation.norm() < GATHERED)
    };
    let gather = |placed: &&PlacedSubmap| {
        let mut own = FxHashMap::<usize, Moments<D>>::default();
        let mut points = Vec::new();
        visit(placed, archive, 1, |point, _| points.extend(touched.contains(&voxel(point)).then_some(point)));
        for (point, spot) in points.iter().zip(tree.nearest_of(points.iter().copied(), RADIUS)) {
            spot.inspect(|&spot| own.entry(spot as usize).or_default().push(&(point - spots[spot as usize])));
        }
        own
    };
    let mut sums = vec![Moments::<D>::default(); spots.len()];
    for own in all.par_iter().filter(is_close).map(gather).collect::<Vec<_>>() {
        own.into_iter().for_each(|(spot, moments)| sums[spot] += moments);
    }
    let shapes = sums
        .iter()
        .filter(|sum| sum.count >= FEWEST)
        .map(|sum| Eigen::of(&(sum.scatter() / sum.count)).values);
    let shapes: Vec<_> = shapes.filter(|values| values[0] > 1e-12).collect();
    let entropy = |values: &Vector<D>| values.iter().map(|value| 0.5 * (TAU * E * value).ln()).sum::<f64>();
    let across = shapes.iter().filter(|values| values[0] < 0.25 * values[1]).map(|values| values[0]);
    Some(Sharpness {
        wall_thickness: 2.0 * median(across)?.sqrt(),
        mean_map_entropy: shapes.iter().map(entropy).sum::<f64>() / shapes.len() as f64,
    })
}
