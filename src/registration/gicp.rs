//! Generalised ICP (Segal, Haehnel and Thrun). Minimises `Σ ρ(dᵀ (C_target + R C_source Rᵀ)⁻¹ d)` over
//! nearest neighbours, where each covariance is a flat disc: 1 along the surface and `FLATNESS` across it.

use super::{PlaneInformation, Surface, Surfel};
use crate::geometry::{Matrix, Pose, Vector, plane_row};

const FLATNESS: f64 = 2e-3;
/// Cosine of the widest angle between two normals of one surface. It keeps a wall's two faces apart.
const SAME_FACE: f64 = 0.5;

/// How to register.
#[derive(Clone, Copy, Debug)]
pub struct Gicp {
    /// How far off the guess may be, in metres.
    pub first_reach: f64,
    /// The distance within which points count as matched in the end.
    pub last_reach: f64,
    /// Standard deviation of a point across its surface.
    pub noise: f64,
}

/// The outcome of a registration.
#[derive(Clone, Debug)]
pub struct Registration<const D: usize, const N: usize> {
    pub target_from_source: Pose<D>,
    pub converged: bool,
    /// Point-to-plane, for a twist in the source's frame, as if the matches were independent.
    pub information: Matrix<N>,
    /// Each matched source point with its foot on the target's surface, in their own frames.
    pub matches: Vec<(Vector<D>, Vector<D>)>,
}

/// The rows and weights whose outer products sum to the inverse of two discs' covariances, less its
/// isotropic part. The sum's eigenvectors are the normals' sum and difference, so no matrix is inverted.
#[inline]
fn disc_axes<const D: usize>(a: &Vector<D>, b: &Vector<D>) -> [(Vector<D>, f64); 2] {
    let cosine = a.dot(b);
    let b = b * 1f64.copysign(cosine);
    [(a + b, 1.0 + cosine.abs()), (a - b, 1.0 - cosine.abs())].map(|(axis, share)| {
        let variance = 2.0 - (1.0 - FLATNESS) * share;
        (axis, (1.0 - FLATNESS) / (4.0 * variance))
    })
}

impl Gicp {
    const ITERATIONS: usize = 40;

    pub fn register<const D: usize, const N: usize>(
        &self,
        source: &[Surfel<D>],
        target: &Surface<D>,
        guess: Pose<D>,
    ) -> Registration<D, N> {
        let lever = (source.iter().map(|surfel| surfel.point().norm_squared()).sum::<f64>()
            / source.len() as f64)
            .sqrt();
        let (mut pose, mut reach, mut converged) = (guess, self.first_reach.max(self.last_reach), false);
        for _ in 0..Self::ITERATIONS {
            let last = reach <= self.last_reach;
            // A third of the points finds the way as well as all of them.
            let stride = if last || source.len() < 600 { 1 } else { 3 };
            let Some(step) = self.step::<D, N>(source.iter().step_by(stride), target, &pose, reach) else {
                break;
            };
            pose = pose.retract(&step);
            let moved = step.rows(0, D).norm() + lever * step.rows(D, N - D).norm();
            converged = last && moved < 0.25 * self.noise;
            if last && moved < 0.04 * self.noise {
                break;
            }
            if moved < 0.05 * reach {
                reach = f64::max(reach / 2.0, self.last_reach);
            }
        }
        self.assess(source, target, pose, converged)
    }

    /// The target's match for a source surfel: the offset from it and its normal, in the source's frame.
    #[inline]
    fn matched<'a, const D: usize>(
        surfel: &Surfel<D>,
        target: &'a Surface<D>,
        pose: &Pose<D>,
        reach: f64,
    ) -> Option<(&'a Surfel<D>, Vector<D>, Vector<D>)> {
        let moved = pose.apply(&surfel.point());
        let found = target.nearest(&moved, reach)?;
        let normal = pose.rotation.tr_mul(&found.normal());
        let other_face = surfel.is_flat() && found.is_flat() && normal.dot(&surfel.normal()) < SAME_FACE;
        (!other_face).then(|| (found, pose.rotation.tr_mul(&(moved - found.point())), normal))
    }

    fn step<'a, const D: usize, const N: usize>(
        &self,
        source: impl Iterator<Item = &'a Surfel<D>>,
        target: &Surface<D>,
        pose: &Pose<D>,
        reach: f64,
    ) -> Option<Vector<N>> {
        let scale = if reach <= self.last_reach { 2.0 * self.noise } else { reach / 3.0 };
        let (mut hessian, mut gradient) = (Matrix::<N>::zeros(), Vector::<N>::zeros());
        for surfel in source {
            let Some((found, offset, normal)) = Self::matched(surfel, target, pose, reach) else { continue };
            let (point, axes) = (surfel.point(), disc_axes(&normal, &surfel.normal()));
            let square = offset.norm_squared() / 2.0
                + axes.iter().map(|(axis, weight)| weight * axis.dot(&offset).powi(2)).sum::<f64>();
            let blur = scale * scale + 4.0 * f64::from(found.thickness + surfel.thickness);
            let robust = 1.0 / (blur + 2.0 * FLATNESS * square);
            let unit_axes = (0..D).map(|axis| (Vector::from_fn(|row, _| f64::from(row == axis)), 0.5));
            for (axis, weight) in unit_axes.chain(axes) {
                let row = plane_row::<D, N>(&point, &axis);
                let weighted = row * (weight * robust);
                hessian += weighted * row.transpose();
                gradient += weighted * axis.dot(&offset);
            }
        }
        Some(-hessian.cholesky()?.solve(&gradient)).filter(|step| step.sum().is_finite())
    }

    fn assess<const D: usize, const N: usize>(
        &self,
        source: &[Surfel<D>],
        target: &Surface<D>,
        pose: Pose<D>,
        converged: bool,
    ) -> Registration<D, N> {
        let (mut planes, mut matches) = (PlaneInformation::<D, N>::default(), Vec::new());
        for surfel in source {
            let Some((found, offset, normal)) = Self::matched(surfel, target, &pose, self.last_reach) else {
                continue;
            };
            let residual = normal.dot(&offset);
            matches.push((surfel.point(), pose.apply(&(surfel.point() - normal * residual))));
            if surfel.is_flat() && found.is_flat() {
                let variance = self.noise * self.noise + f64::from(found.thickness) + residual * residual;
                planes.add(&surfel.point(), &normal, f64::from(found.wobble), residual, 1.0 / variance);
            }
        }
        Registration { target_from_source: pose, converged, information: planes.believable().0, matches }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    const GICP: Gicp = Gicp { first_reach: 1.5, last_reach: 0.3, noise: 0.01 };

    /// The inside of a box, seen from `world_from_sensor`; `open` leaves out the two walls across x.
    fn room<const D: usize>(world_from_sensor: &Pose<D>, open: bool, seed: u64) -> Surface<D> {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut on_a_wall = || {
            let (mut point, axis) =
                (random_vector::<D>(&mut random, 1.0), random.usize(usize::from(open)..D));
            point[axis] = point[axis].signum();
            point.component_mul(&Vector::from_fn(|axis, _| 4.0 - axis as f64))
                + random_vector(&mut random, 0.01)
        };
        let points =
            (0..if D == 2 { 300 } else { 5000 }).map(|_| world_from_sensor.inverse().apply(&on_a_wall()));
        Surface::new(&points.collect::<Vec<_>>(), |_| Vector::zeros())
    }

    fn aligns_both_ways_from_a_bad_start<const D: usize, const N: usize>() {
        let truth = Pose::<D>::exp(&Vector::<N>::from_fn(|axis, _| if axis < D { 0.4 } else { 0.12 }));
        let (a, b) = (room(&Pose::identity(), false, 1), room(&truth, false, 2));
        for (source, target, truth) in [(&b, &a, truth), (&a, &b, truth.inverse())] {
            let found = GICP.register::<D, N>(&source.surfels, target, Pose::identity());
            assert!(found.converged && found.matches.len() > source.surfels.len() * 3 / 4);
            assert!(found.target_from_source.between(&truth).log::<N>().norm() < 0.004);
        }
    }

    fn a_corridor_says_nothing_along_itself<const D: usize, const N: usize>() {
        let (a, b) = (room::<D>(&Pose::identity(), true, 1), room(&Pose::identity(), true, 2));
        let information = GICP.register::<D, N>(&a.surfels, &b, Pose::identity()).information;
        assert!(information[(0, 0)] < 1e-3 * information[(1, 1)]);
    }

    fn disc_axes_invert_the_covariance<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(N as u64);
        let [a, b] = [(); 2].map(|()| random_vector::<D>(&mut random, 1.0).normalize());
        let covariance =
            Matrix::identity() * 2.0 - (a * a.transpose() + b * b.transpose()) * (1.0 - FLATNESS);
        let along: Matrix<D> =
            disc_axes(&a, &b).iter().map(|(axis, weight)| axis * axis.transpose() * *weight).sum();
        assert!(((along + Matrix::identity() / 2.0) * covariance - Matrix::identity()).norm() < 1e-9);
    }

    in_both_dimensions!(
        aligns_both_ways_from_a_bad_start,
        a_corridor_says_nothing_along_itself,
        disc_axes_invert_the_covariance
    );
}
