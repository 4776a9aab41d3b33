//! Adaptive voxels: space is halved until what a voxel holds is flat. Each flat voxel is a feature, kept as
//! one point cluster per view, so that adjusting it costs the same however many points it had.

use super::View;
use crate::geometry::{Eigen, Moments, Numbering, Pose, Scale, Vector, vector_of, voxel_of};

/// Times that a voxel may be halved.
const DEPTH: usize = 2;
/// The points of one view on one plane share errors, and together count as at most this many.
const INDEPENDENT_POINTS: f64 = 12.0;

/// What one view saw of one feature, in its sensor's frame, weighted by the inverse of its variance.
pub(super) struct Cluster<const D: usize> {
    pub feature: usize,
    pub moments: Moments<D>,
}

/// The features of a window.
pub(super) struct Features<const D: usize> {
    /// For each view, in rising order of feature.
    pub clusters: Vec<Vec<Cluster<D>>>,
    pub count: usize,
}

/// A point in the lattice's frame.
#[derive(Clone, Copy)]
struct LatticePoint<const D: usize> {
    position: [f32; D],
    view: u32,
}

impl<const D: usize> LatticePoint<D> {
    fn position(&self) -> Vector<D> {
        self.position.map(f64::from).into()
    }
}

struct Splitter<'a, const D: usize> {
    lattice_from_sensors: Vec<Pose<D>>,
    scale: &'a Scale,
    /// The thickest that a feature may be, as a standard deviation.
    thickness: f64,
    features: Features<D>,
}

impl<const D: usize> Features<D> {
    /// `round` shifts the lattice, so that what one round cut in two the next sees whole.
    pub fn find(views: &[View<D>], poses: &[Pose<D>], scale: &Scale, round: usize) -> Self {
        let size = if D == 2 { 20.0 } else { 8.0 } * scale.voxel;
        // Buildings follow the axes. A wall that lies on a voxel's face would be cut lengthwise.
        let twist = Vector::<6>::new(0.0, 0.0, 0.0, 0.21, 0.17, 0.4)
            + Vector::<6>::new(size, size, size, 0.0, 0.0, 1.0) * (0.37 * round as f64);
        let lattice_from_window: Pose<D> = Pose::<3>::exp(&twist).convert();
        let lattice_from_sensors: Vec<_> = poses.iter().map(|pose| lattice_from_window * *pose).collect();
        let (mut numbering, mut voxels) =
            (Numbering::with_capacity(1 << 12), Vec::<([i32; D], Vec<LatticePoint<D>>)>::new());
        for (view, (View { points, .. }, pose)) in (0..).zip(views.iter().zip(&lattice_from_sensors)) {
            let near = points
                .iter()
                .map(vector_of::<D>)
                .filter(|point| point.norm_squared() < (3.0 * scale.reach).powi(2));
            let mut positions = Vec::with_capacity(points.len());
            near.for_each(|point| positions.push(pose.apply(&point)));
            let keys: Vec<_> = positions.iter().map(|position| voxel_of(position, 1.0 / size)).collect();
            let mut numbers = vec![0; keys.len()];
            numbering.number(&keys, &mut numbers);
            for ((position, key), number) in positions.iter().zip(keys).zip(numbers) {
                if number as usize == voxels.len() {
                    voxels.push((key, Vec::new()));
                }
                voxels[number as usize]
                    .1
                    .push(LatticePoint { position: position.map(|value| value as f32).into(), view });
            }
        }
        // In 3D there are planes to spare, and the thick ones are curved.
        let thickness = scale.noise * if round == 0 { 2.5 } else { 1.8 } * if D == 2 { 1.0 } else { 0.45 };
        let features = Self { clusters: views.iter().map(|_| Vec::new()).collect(), count: 0 };
        let mut splitter = Splitter { lattice_from_sensors, scale, thickness, features };
        for (key, samples) in voxels {
            splitter.split(
                &samples,
                Vector::from_fn(|axis, _| (f64::from(key[axis]) + 0.5) * size),
                size,
                DEPTH,
            );
        }
        splitter.features
    }
}

impl<const D: usize> Splitter<'_, D> {
    /// `samples` are in rising order of view.
    fn split(&mut self, samples: &[LatticePoint<D>], centre: Vector<D>, size: f64, depth: usize) {
        if samples.len() < 4 * D || samples[0].view == samples[samples.len() - 1].view {
            return;
        }
        let moments: Moments<D> = samples.iter().map(LatticePoint::position).collect();
        let (eigen, mean) = (Eigen::of(&(moments.scatter() / moments.count)), moments.mean());
        let normal = eigen.vector(0);
        if eigen.values[0] < 0.25 * eigen.values[1] {
            // The two faces of a thin wall are two features.
            let in_front = |sample: &LatticePoint<D>| {
                normal.dot(&(self.lattice_from_sensors[sample.view as usize].translation - mean)) > 0.0
            };
            let fronts = samples.iter().filter(|sample| in_front(sample)).count();
            if fronts != 0 && fronts != samples.len() {
                let (front, back): (Vec<_>, Vec<_>) = samples.iter().copied().partition(in_front);
                self.split(&front, centre, size, depth);
                return self.split(&back, centre, size, depth);
            }
        }
        // A large voxel must be thin to be taken whole: a corner or a step in it would pass for noise.
        let thickness = self.thickness * if depth == 0 { 1.0 } else { 0.8 };
        if eigen.values[0] < thickness * thickness && eigen.values[0] < 0.12 * eigen.values[1] {
            return self.keep(samples, &mean, &normal, eigen.values[0]);
        }
        if depth > 0 {
            let mut children = vec![Vec::new(); 1 << D];
            for sample in samples {
                children[(0..D)
                    .map(|axis| usize::from(f64::from(sample.position[axis]) >= centre[axis]) << axis)
                    .sum::<usize>()]
                .push(*sample);
            }
            for (child, samples) in children.iter().enumerate() {
                let offset =
                    Vector::from_fn(|axis, _| if child >> axis & 1 == 1 { 0.25 } else { -0.25 } * size);
                self.split(samples, centre + offset, size / 2.0, depth - 1);
            }
        }
    }

    fn keep(&mut self, samples: &[LatticePoint<D>], mean: &Vector<D>, normal: &Vector<D>, variance: f64) {
        let variance = variance + (0.5 * self.scale.noise).powi(2);
        for seen in samples.chunk_by(|a, b| a.view == b.view) {
            let view = seen[0].view as usize;
            let moments: Moments<D> = seen.iter().map(LatticePoint::position).collect();
            let offset = normal.dot(&(moments.mean() - mean));
            let weight =
                1.0 / ((variance + offset * offset / 4.0) * (1.0 + moments.count / INDEPENDENT_POINTS));
            let moments = moments.weighted(weight).moved(&self.lattice_from_sensors[view].inverse());
            self.features.clusters[view].push(Cluster { feature: self.features.count, moments });
        }
        self.features.count += 1;
    }
}
