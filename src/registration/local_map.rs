//! The last few keyframes as one cloud, and the matching of a scan to it.
//!
//! Minimises `Σ ρ((n · (T p - q))²) + ‖log(prior⁻¹ T)‖²`: point-to-plane distances and a motion prior.

use std::collections::VecDeque;

use super::calibration::{Bend, Evidence, Velocity};
use super::{PlaneInformation, Surfel};
use crate::geometry::{KdTree, Matrix, Pose, Scale, Vector, plane_row, read_ahead, tagged_voxel_centroids};
use crate::solver::cauchy;

/// A scan's points share their errors (timing, calibration, the map's own), so together they count as at
/// most this many independent ones: in 2D, and in 3D. With fewer, a steady error of the odometry leaks through.
const INDEPENDENT_POINTS: [f64; 2] = [150.0, 600.0];
/// The same for what they say about the calibration.
const INDEPENDENT_EVIDENCE: f64 = 150.0;

/// Where a scan fits best.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fit<const D: usize, const N: usize> {
    pub pose: Pose<D>,
    /// From the scan alone.
    pub information: Matrix<N>,
    /// The share of the scan that lies on the map's surfaces.
    pub agreement: f64,
}

/// A belief about the pose before the scan is seen.
pub(super) struct Prior<const D: usize, const N: usize> {
    pub pose: Pose<D>,
    pub information: Matrix<N>,
}

struct Kept<const D: usize> {
    pose: Pose<D>,
    velocity: Velocity<D>,
    /// In the map's frame, before calibration.
    points: Vec<(Vector<D>, Bend<D>)>,
}

pub(super) struct LocalMap<const D: usize> {
    keyframes: VecDeque<Kept<D>>,
    /// The map is kept about this point, because the tree is single precision.
    origin: Vector<D>,
    points: Vec<Vector<D>>,
    /// For each point, the oldest keyframe that saw it.
    seen_from: Vec<u8>,
    tree: KdTree<D>,
    /// Fitted when first matched: most points never are.
    surfels: Vec<Option<Surfel<D>>>,
}

impl<const D: usize> LocalMap<D> {
    const KEYFRAMES: usize = 16;

    pub fn new() -> Self {
        let (keyframes, tree) = (VecDeque::new(), KdTree::new(&[]));
        Self {
            keyframes,
            origin: Vector::zeros(),
            points: Vec::new(),
            seen_from: Vec::new(),
            tree,
            surfels: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    /// `points` are as the sensor gave them. The whole map is redrawn with the calibration's `amounts`.
    pub fn insert(
        &mut self,
        pose: &Pose<D>,
        velocity: Velocity<D>,
        points: &[Vector<D>],
        amounts: &Vector<2>,
        voxel: f64,
    ) {
        if self.keyframes.len() == Self::KEYFRAMES {
            self.keyframes.pop_front();
        }
        let points =
            points.iter().map(|point| (pose.apply(point), pose.rotation * velocity.bend(point))).collect();
        self.keyframes.push_back(Kept { pose: *pose, velocity, points });
        let origin = pose.translation;
        let placed = self.keyframes.iter().enumerate().flat_map(|(index, kept)| {
            kept.points
                .iter()
                .inspect(|&point| read_ahead(point))
                .map(move |(point, bend)| (point - origin + bend * amounts, index as u8))
        });
        let count = self.keyframes.iter().map(|kept| kept.points.len()).sum();
        self.origin = origin;
        (self.points, self.seen_from) = tagged_voxel_centroids(placed.take(count), voxel);
        self.tree = KdTree::new(&self.points);
        self.surfels = vec![None; self.points.len()];
    }

    fn nearest(&mut self, point: &Vector<D>, reach: f64) -> Option<Surfel<D>> {
        let index = self.tree.nearest(point, reach)?;
        Some(*self.surfels[index].get_or_insert_with(|| Surfel::fit(&self.points, &self.tree, index)))
    }

    /// What a scan, once fitted, says about the sensor's calibration.
    pub fn evidence<const N: usize>(
        &self,
        points: &[Vector<D>],
        pose: &Pose<D>,
        velocity: &Velocity<D>,
        scale: &Scale,
    ) -> Evidence<N> {
        let mut evidence = Evidence::new();
        for point in points {
            let placed = pose.apply(point);
            let found = self.tree.nearest(&(placed - self.origin), 3.0 * scale.voxel);
            let Some((index, surfel)) =
                found.and_then(|index| Some((index, self.surfels[index].filter(Surfel::is_flat)?)))
            else {
                continue;
            };
            let (viewer, normal) = (&self.keyframes[usize::from(self.seen_from[index])], surfel.normal());
            let as_first_seen =
                viewer.pose.rotation * viewer.velocity.bend(&viewer.pose.inverse().apply(&placed));
            let by_errors = (pose.rotation * velocity.bend(point) - as_first_seen).tr_mul(&normal);
            let residual = normal.dot(&(placed - self.origin - surfel.point()));
            let variance = (2.0 * scale.noise).powi(2) + f64::from(surfel.thickness);
            let weight = INDEPENDENT_EVIDENCE / points.len() as f64 * variance
                / (variance + residual * residual).powi(2);
            evidence.add(
                residual,
                &plane_row::<D, N>(point, &pose.rotation.tr_mul(&normal)),
                &by_errors,
                weight,
            );
        }
        evidence
    }

    /// Matches from `start`, which may be `doubt` metres off at the scan's points.
    pub fn fit<const N: usize>(
        &mut self,
        scan: &[Vector<D>],
        start: Pose<D>,
        doubt: f64,
        prior: &Prior<D, N>,
        scale: &Scale,
    ) -> Fit<D, N> {
        let origin = self.origin;
        let centred = |pose: Pose<D>| Pose { translation: pose.translation - origin, ..pose };
        let prior = Prior { pose: centred(prior.pose), information: prior.information };
        let mut fit = Fit { pose: centred(start), information: Matrix::zeros(), agreement: 0.0 };
        let finest = if D == 2 { 2.5 } else { 1.5 } * scale.noise;
        let mut softness = doubt.max(finest);
        let mut matches = Vec::with_capacity(scan.len());
        for _ in 0..16 {
            let before = fit.pose;
            let reach = 3.0 * (softness + scale.voxel);
            matches.clear();
            matches.extend(
                scan.iter().filter_map(|point| Some((*point, self.nearest(&before.apply(point), reach)?))),
            );
            for _ in 0..2 {
                fit = improve(&matches, fit.pose, softness, &prior, scale.noise);
            }
            fit.agreement /= scan.len() as f64;
            let step = before.between(&fit.pose);
            let moved = step.translation.norm() + step.angle() * scale.reach / 2.0;
            if softness <= finest && moved < 0.2 * scale.noise {
                break;
            }
            softness = moved.clamp(softness / 3.0, softness).max(finest);
        }
        fit.pose.translation += origin;
        fit
    }
}

/// One Gauss-Newton step. The agreement is a count here, not yet a share.
fn improve<const D: usize, const N: usize>(
    matches: &[(Vector<D>, Surfel<D>)],
    pose: Pose<D>,
    softness: f64,
    prior: &Prior<D, N>,
    noise: f64,
) -> Fit<D, N> {
    let (mut planes, mut agreement) = (PlaneInformation::<D, N>::default(), 0.0);
    let share = f64::min(1.0, INDEPENDENT_POINTS[D - 2] / matches.len() as f64);
    for (point, surfel) in matches {
        let offset = pose.apply(point) - surfel.point();
        let residual = surfel.normal().dot(&offset);
        agreement += 1.0 / (1.0 + (residual / (2.0 * noise)).powi(2));
        // Foliage and other round things seem to shift as the sensor passes them. A volume has planes enough without them.
        if D == 3 && !surfel.is_flat() {
            continue;
        }
        let wobble = f64::from(surfel.wobble);
        let blur = 3.0 * f64::from(surfel.thickness) + wobble * offset.norm_squared();
        let robust = 1.0 / (1.0 + residual * residual / (softness * softness + blur));
        let weight = share * robust * robust / (noise * noise + blur);
        planes.add(point, &pose.rotation.tr_mul(&surfel.normal()), wobble, residual, weight);
    }
    let (information, gradient) = planes.believable();
    let surprise: Vector<N> = prior.pose.between(&pose).log();
    // Wheels slip now and then, far beyond their usual error.
    let belief = prior.information * cauchy(surprise.dot(&(prior.information * surprise)), 4.0 * N as f64).1;
    let step = (information + belief).cholesky().map(|factor| -factor.solve(&(gradient + belief * surprise)));
    let pose = step.filter(|step| step.sum().is_finite()).map_or(pose, |step| pose.retract(&step));
    Fit { pose, information, agreement }
}
