//! Registers a new keyframe to one earlier keyframe alone.
//!
//! A match to the local map cannot judge the odometry or the sensor, since the map's own poses have absorbed their
//! errors. Two single keyframes are rigid, and their relative pose is free, so what they show is not diluted.

use super::Surfel;
use super::calibration::{Bend, BendEvidence};
use super::closeness::{Closeness, Contrast, closeness};
use crate::geometry::{KdTree, Pose, Scale, Vector, plane_row};

/// Matches share their errors, and together count as at most this many independent ones.
const INDEPENDENT: f64 = 150.0;
const STEPS: usize = 2;
/// The least variance of a normal's direction, in rad². Six neighbours make it seem smaller than it is.
const LEAST_WOBBLE: f64 = 0.01;

/// A point of the new keyframe, in its sensor's frame, and the local map's flat surface there.
pub(super) struct AuditPoint<const D: usize> {
    pub point: Vector<D>,
    pub bend: Bend<D>,
    pub surface: Surfel<D>,
}

/// All but the probes' points and bends are about the local map's origin.
pub(super) struct Audit<const D: usize> {
    probes: Vec<AuditPoint<D>>,
    earlier: Vec<(Vector<D>, Bend<D>)>,
    tree: KdTree<D>,
    /// What the calibration has found but not applied to the points.
    withheld: Vector<2>,
    scale: Scale,
}

/// What an audit found.
pub(super) struct AuditResult<const N: usize> {
    /// The keyframes at their best, against where the odometry has them: as reported or as calibrated, whichever is worse.
    /// Scans that follow a wrong calibration would never put it right.
    pub odometry: Option<Contrast>,
    pub bends: BendEvidence<N>,
}

impl<const D: usize> Audit<D> {
    pub fn new(
        probes: Vec<AuditPoint<D>>,
        earlier: Vec<(Vector<D>, Bend<D>)>,
        withheld: Vector<2>,
        scale: Scale,
    ) -> Self {
        let tree = KdTree::new(&earlier.iter().map(|(point, _)| *point).collect::<Vec<_>>());
        Self { probes, earlier, tree, withheld, scale }
    }

    /// Starts from the `tracked` pose, and compares the outcome with the poses that the odometry gives.
    pub fn run<const N: usize>(&self, tracked: Pose<D>, by_odometry: Option<[Pose<D>; 2]>) -> AuditResult<N> {
        let (mut pose, mut matched) = (tracked, (tracked, self.matches(&tracked)));
        let mut compare = |pose: &Pose<D>| {
            let way = matched.0.between(pose);
            if way.translation.norm() + way.angle() * self.scale.reach / 2.0 > 0.5 * self.scale.noise {
                matched = (*pose, self.matches(pose));
            }
            self.compare::<N>(pose, &matched.1)
        };
        let (mut best, mut bends) = compare(&tracked);
        for _ in 0..STEPS {
            pose = pose.retract(&bends.pose_step());
            (best, bends) = compare(&pose);
        }
        let contrasts = by_odometry.into_iter().flatten().map(|pose| Contrast::of(&best, &compare(&pose).0));
        AuditResult { odometry: contrasts.max_by(|a, b| a.gain(N).total_cmp(&b.gain(N))), bends }
    }

    /// For each probe from `pose`, the nearest point of the earlier keyframe.
    fn matches(&self, pose: &Pose<D>) -> Vec<Option<u32>> {
        self.tree.nearest_of(self.probes.iter().map(|probe| pose.apply(&probe.point)), 3.0 * self.scale.voxel)
    }

    /// How the probes lie on the earlier keyframe's surfaces from `pose`, and their normal equations.
    fn compare<const N: usize>(
        &self,
        pose: &Pose<D>,
        matches: &[Option<u32>],
    ) -> (Closeness, BendEvidence<N>) {
        let (share, noise) = ((INDEPENDENT / self.probes.len() as f64).min(1.0), self.scale.noise);
        let mut evidence = BendEvidence::new();
        let compare = |(AuditPoint { point, bend, surface }, found): (&AuditPoint<D>, Option<u32>)| {
            let (placed, normal, wobble) = (pose.apply(point), surface.normal(), f64::from(surface.wobble));
            let (other, other_bend) = &self.earlier[found? as usize];
            let (offset, parting) = (placed - other, pose.rotation * bend - other_bend);
            // A bend along the surface shows only through the normal's own error, which would pass for information.
            let by_errors = Vector::<2>::from_fn(|error, _| {
                let across = parting.column(error).dot(&normal);
                let doubt = (wobble + LEAST_WOBBLE) * parting.column(error).norm_squared();
                if across * across > 9.0 * doubt { across } else { 0.0 }
            });
            let residual = normal.dot(&(offset + parting * self.withheld));
            let variance = noise * noise / 2.0 + 3.0 * surface.blur(&offset);
            let by_pose = plane_row(point, &pose.rotation.tr_mul(&normal));
            evidence.add(residual, &by_pose, &by_errors, variance, share);
            Some(closeness(normal.dot(&offset), noise))
        };
        (self.probes.iter().zip(matches.iter().copied()).map(compare).collect(), evidence)
    }
}
