//! Turns scans into the samples that a stage compares with its grid.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::geometry::{Point, Pose, Vector, vector_of, voxel_of, voxel_sums};
use crate::grid::{Patches, Shape};

/// A place on a beam, in the sensor's frame and in cells.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample<const D: usize> {
    pub point: Vector<D>,
    /// Of the surface that the beam ends on, if it is known; else zero.
    pub normal: Vector<D>,
    /// How far before the beam's end it lies.
    pub before: f64,
    /// What the grid should hold here.
    pub target: f64,
    pub weight: f64,
}

/// Neighbouring beam ends of one scan, taken together. In the sensor's frame and in cells.
#[derive(Clone, Copy, Debug)]
pub(super) struct BeamEnd<const D: usize> {
    pub point: Vector<D>,
    pub count: f64,
    pub normal: Vector<D>,
    pub shape: Shape,
}

impl<const D: usize> BeamEnd<D> {
    /// The cosine of the angle of incidence.
    pub fn incidence(&self) -> f64 {
        -self.normal.dot(&self.point) / self.point.norm()
    }

    /// Beams that end in one cell share most of their error, so their weight grows slowly.
    pub fn weight(&self) -> f64 {
        self.count.sqrt()
    }

    /// The sample `before` cells short of the end; negative is beyond it.
    pub fn sample(&self, before: f64, target: f64, weight: f64) -> Sample<D> {
        Sample {
            point: self.point * (1.0 - before / self.point.norm()),
            normal: self.normal,
            before,
            target,
            weight,
        }
    }
}

/// The centroid and the number of the points in each voxel of `size`, in the order of first meeting.
pub(super) fn gathered<const D: usize>(
    points: impl Iterator<Item = Vector<D>>,
    size: f64,
) -> Vec<(Vector<D>, f64)> {
    let sums = voxel_sums(points.map(|point| (point, ())), size);
    sums.into_iter().map(|(sum, count, ())| (sum / count, count)).collect()
}

/// The beam ends of each scan, about one to a cell, with normals from the surfaces that all these scans see.
/// `reach` is the longest beam, in metres.
pub(super) fn ends_of<const D: usize>(
    scans: &[&[Point]],
    poses: &[Pose<D>],
    cell: f64,
    reach: f64,
) -> Vec<Vec<BeamEnd<D>>> {
    let mut patches = Patches::default();
    let mut gather = |(points, pose): (&&[Point], &Pose<D>)| {
        let beams = points
            .iter()
            .map(vector_of::<D>)
            .filter(|beam| (1e-4..reach * reach).contains(&beam.norm_squared()));
        let pose = poses[0].between(pose);
        let place = |(point, count): (Vector<D>, f64)| {
            let turned = pose.rotation * point;
            (point, count, patches.push(&(turned + pose.translation / cell), &-turned.normalize()))
        };
        gathered(beams.map(|beam| beam / cell), 1.0).into_iter().map(place).collect::<Vec<_>>()
    };
    let placed: Vec<_> = scans.iter().zip(poses).map(&mut gather).collect();
    patches.fit();
    let finish = |(ends, pose): (Vec<(Vector<D>, f64, usize)>, &Pose<D>)| {
        let sensor_from_first = pose.between(&poses[0]).rotation;
        let end = |(point, count, patch): (Vector<D>, f64, usize)| {
            let (normal, shape) =
                (sensor_from_first * patches.all[patch].normal.cast(), patches.all[patch].shape);
            BeamEnd { point, count, normal: normal * -normal.dot(&point).signum(), shape }
        };
        ends.into_iter().map(end).collect()
    };
    placed.into_iter().zip(poses).map(finish).collect()
}

/// Thins the ends to about `beams` a scan. It keeps whole blocks of space, the same ones in every scan, so
/// that what is left still overlaps.
pub(super) fn keep_blocks<const D: usize>(
    ends: &mut [Vec<BeamEnd<D>>],
    poses: &[Pose<D>],
    cell: f64,
    beams: usize,
) {
    /// Cells along a block's edge.
    const BLOCK: f64 = 3.0;
    let share = (beams * ends.len()) as f64 / ends.iter().map(Vec::len).sum::<usize>() as f64;
    if share < 1.0 {
        for (ends, pose) in ends.iter_mut().zip(poses) {
            ends.retain(|end| {
                let block = voxel_of(&pose.apply(&(end.point * cell)), 1.0 / (BLOCK * cell));
                fastrand::Rng::with_seed(FxBuildHasher.hash_one(block)).f64() < share
            });
        }
    }
}
