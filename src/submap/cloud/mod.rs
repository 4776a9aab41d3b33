//! A point cloud of a whole site, as the submaps that a robot would have made there. So it travels, is stored and merges
//! like a robot's run, but its steps are exact and it has no scans.

mod viewpoints;
mod visibility;

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::model::{ALOFT, EXACT};
use super::{Keyframe, POINT_QUANTUM, RunId, Submap, SubmapId};
use crate::geometry::{
    Dimension, KdTree, Matrix, Point, Pose, Vector, bounds_of, halves, origin_near, point_of,
    voxel_centroids, voxel_of,
};
use crate::registration::{Surface, Surfel};

/// Metres. Points closer than this are taken together.
const FINEST: f64 = 0.04;
/// Keyframes in a submap, at most.
const KEYFRAMES: usize = 12;

/// Finite points, with z about upwards.
#[derive(Clone, Debug)]
pub struct WholeCloud {
    /// In the cloud's own frame.
    pub points: Vec<Vector<3>>,
}

impl WholeCloud {
    /// The lowest and the highest corner of the box round it.
    pub fn bounds(&self) -> [Vector<3>; 2] {
        bounds_of(self.points.iter().copied())
    }

    /// The origin of the frame that it gives to a map, in its own: the nearest whole kilometre, if it lies far out.
    pub fn origin(&self) -> Vector<3> {
        let [low, high] = self.bounds();
        origin_near(&((low + high) / 2.0))
    }

    /// Every point is in a keyframe. Each submap's `odom` frame is the cloud's own.
    pub fn into_submaps(self, robot: &str, run: RunId) -> Vec<Submap> {
        let origin = self.origin();
        let points = voxel_centroids(self.points.into_iter().map(|point| point - origin), FINEST);
        let (mut viewpoints, spacing) = viewpoints::find(&points);
        let (mut scans, unseen) = scans(&points, &viewpoints, spacing);
        // Beams to what no viewpoint sees would clear the walls in between. So these get short ones, in submaps of their own.
        let seeing = viewpoints.len();
        viewpoints.extend(viewpoints::scattered(
            unseen.iter().map(|point| point + Vector::z() * 2.0 * FINEST),
            spacing,
        ));
        scans.resize(viewpoints.len(), Vec::new());
        let tree = KdTree::new(&viewpoints);
        for point in &unseen {
            tree.nearest(point, f64::INFINITY)
                .inspect(|&near| scans[near].push(beam(&viewpoints[near], point)));
        }
        let submap = |(sequence, mut group): (u32, Vec<usize>)| {
            group.sort_by(|&a, &b| viewpoints[a].sum().total_cmp(&viewpoints[b].sum()));
            let first = viewpoints[group[0]];
            let keyframe = |viewpoint: usize| Keyframe {
                submap_from_sensor: Pose::from_translation(viewpoints[viewpoint] - first),
                points: std::mem::take(&mut scans[viewpoint]),
                intensities: Vec::new(),
                step_information: Some(Matrix::identity() * if viewpoint < seeing { EXACT } else { ALOFT }),
            };
            Submap {
                local_from_submap: Pose::from_translation(first),
                odom_from_submap: Pose::from_translation(first + origin),
                keyframes: group.into_iter().map(keyframe).collect(),
                ..Submap::new(SubmapId { run, sequence }, robot, Dimension::Three)
            }
        };
        let groups = [(0..seeing, KEYFRAMES), (seeing..viewpoints.len(), 4 * KEYFRAMES)];
        let groups = groups
            .into_iter()
            .flat_map(|(all, most)| halves(all.collect(), most, &|viewpoint| viewpoints[viewpoint]));
        (0..).zip(groups.filter(|group| !group.is_empty())).map(submap).collect()
    }
}

fn beam(viewpoint: &Vector<3>, end: &Vector<3>) -> Point {
    point_of(&(end - viewpoint)).map(|metres| (metres / POINT_QUANTUM).round() * POINT_QUANTUM)
}

/// What each viewpoint sees, from there. Each point also goes to the nearest viewpoint that sees its surface, or to one
/// that is close by. The others are returned.
fn scans(points: &[Vector<3>], viewpoints: &[Vector<3>], spacing: f64) -> (Vec<Vec<Point>>, Vec<Vector<3>>) {
    let surface = Surface::new(&voxel_centroids(points.iter().copied(), spacing / 14.0), |_| Vector::zeros());
    let surfels = KdTree::new(&Vec::from_iter(surface.surfels.iter().map(Surfel::point)));
    // A wall may be too sparse to stop a beam. But where the cloud has nothing, not even a floor, nobody has looked.
    let column = |point: &Vector<3>| voxel_of(&point.xy(), 2.0 / spacing);
    let known: FxHashSet<_> = points.iter().map(column).collect();
    let is_over_known = |from: &Vector<3>, to: &Vector<3>| {
        let steps = (3.0 * (to - from).xy().norm() / spacing).ceil();
        (1..steps as u32).all(|step| known.contains(&column(&from.lerp(to, f64::from(step) / steps))))
    };
    let sees = |from: &Vector<3>| {
        let mut seen =
            visibility::seen(from, &surface.surfels, &surfels.within(from, viewpoints::RANGE * spacing));
        seen.retain(|&surfel| is_over_known(from, &surface.surfels[surfel].point()));
        seen
    };
    let seen: Vec<_> = viewpoints.par_iter().map(sees).collect();
    let to_viewpoint =
        |surfel: usize, viewpoint: usize| viewpoints[viewpoint] - surface.surfels[surfel].point();
    let mut nearest: Vec<Option<usize>> = vec![None; surface.surfels.len()];
    for (viewpoint, surfel) in
        (0..).zip(&seen).flat_map(|(viewpoint, seen)| seen.iter().map(move |&surfel| (viewpoint, surfel)))
    {
        let range = |viewpoint| to_viewpoint(surfel, viewpoint).norm_squared();
        if nearest[surfel].is_none_or(|other| range(viewpoint) < range(other)) {
            nearest[surfel] = Some(viewpoint);
        }
    }
    // A beam that meets the other side of a surface than the nearest one does has come through a hole.
    let scan = |(viewpoint, seen): (usize, &Vec<usize>)| {
        let side = |surfel: usize, viewpoint| {
            surface.surfels[surfel].normal().dot(&to_viewpoint(surfel, viewpoint)) > 0.0
        };
        let fronts = seen.iter().filter(|&&surfel| {
            nearest[surfel].is_some_and(|near| side(surfel, near) == side(surfel, viewpoint))
        });
        fronts.map(|&surfel| beam(&viewpoints[viewpoint], &surface.surfels[surfel].point())).collect()
    };
    let mut scans: Vec<Vec<_>> = seen.iter().enumerate().map(scan).collect();
    let tree = KdTree::new(viewpoints);
    let owner = |point: &Vector<3>| {
        let around = surfels.nearest_n::<4>(point).filter(|found| found.1 < (spacing / 4.0).powi(2));
        around.filter_map(|(surfel, _)| nearest[surfel]).next().or_else(|| {
            tree.nearest(point, 2.0 * spacing).filter(|&near| is_over_known(&viewpoints[near], point))
        })
    };
    let mut unseen = Vec::new();
    for (point, owner) in points.iter().zip(points.par_iter().map(owner).collect::<Vec<_>>()) {
        match owner {
            Some(viewpoint) => scans[viewpoint].push(beam(&viewpoints[viewpoint], point)),
            None => unseen.push(*point),
        }
    }
    (scans, unseen)
}
