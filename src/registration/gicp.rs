//! Generalised ICP (Segal, Haehnel and Thrun). Minimises `Σ ρ(dᵀ (C_target + R C_source Rᵀ)⁻¹ d)` over
//! nearest neighbours, where each covariance is a flat disc: 1 along the surface and `FLATNESS` across it.

use std::array::from_fn;

use super::information::PlaneInformation;
use super::surface::WideSurfel;
use super::{Surface, Surfel};
use crate::geometry::lanes::{Equations, LANES, Lanes, Wide, WidePose, dot, minus, plane_row, splat};
use crate::geometry::{Matrix, Pose, Vector};

const FLATNESS: f32 = 2e-3;
/// Cosine of the widest angle between two normals of one surface. It keeps a wall's two faces apart.
const SAME_FACE: f32 = 0.5;
/// The fewest points that find the way.
const ROUGH_POINTS: usize = 300;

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
#[inline(always)]
fn disc_axes<const D: usize>(a: &Wide<D>, b: &Wide<D>) -> [(Wide<D>, Lanes); 2] {
    let cosine = dot(a, b);
    let b: Wide<D> = from_fn(|axis| b[axis].flipsign(cosine));
    let weight = |share: Lanes| (1.0 - FLATNESS) / 4.0 / (2.0 - (1.0 - FLATNESS) * share);
    [
        (from_fn(|axis| a[axis] + b[axis]), weight(1.0 + cosine.abs())),
        (minus(a, &b), weight(1.0 - cosine.abs())),
    ]
}

/// Source surfels, each with the target's that was nearest at one pose.
struct Pairs<const D: usize>(Vec<[WideSurfel<D>; 2]>);

/// Pairs side by side at some pose, in the source's frame.
struct Match<'a, const D: usize> {
    source: &'a WideSurfel<D>,
    target: &'a WideSurfel<D>,
    /// From the target's surfel, and that one's normal.
    offset: Wide<D>,
    normal: Wide<D>,
    /// The lanes that are within reach, and on the same face.
    holds: Lanes,
}

impl<const D: usize> Pairs<D> {
    /// A `rough` search only has to find the way, which some of the points and nearly the nearest surfels do as well.
    fn find(source: &[Surfel<D>], is_rough: bool, target: &Surface<D>, pose: &Pose<D>, reach: f64) -> Self {
        let (stride, slack) = if is_rough { ((source.len() / ROUGH_POINTS).max(1), 2.0) } else { (1, 1.0) };
        let source = source.iter().step_by(stride);
        let found = target.near_of(source.clone().map(|surfel| pose.apply(&surfel.point())), reach, slack);
        let (mut blocks, mut count) = (vec![[WideSurfel::NONE; 2]; source.len().div_ceil(LANES)], 0);
        for (own, found) in source.zip(found) {
            if let Some(found) = found {
                let [owns, founds] = &mut blocks[count / LANES];
                owns.set(count % LANES, own);
                founds.set(count % LANES, found);
                count += 1;
            }
        }
        blocks.truncate(count.div_ceil(LANES));
        Self(blocks)
    }

    #[inline(always)]
    fn at(&self, target_from_source: &Pose<D>, reach: f64, mut visit: impl FnMut(Match<D>)) {
        let (back, bound) = (WidePose::of(&target_from_source.inverse()), splat(reach * reach));
        for [source, target] in &self.0 {
            let (offset, normal) =
                (minus(&source.point, &back.apply(&target.point)), back.turn(&target.normal));
            let other_face =
                source.flat() & target.flat() & dot(&normal, &source.normal).simd_lt(Lanes::splat(SAME_FACE));
            let holds = source.present & dot(&offset, &offset).simd_lt(bound) & !other_face;
            visit(Match { source, target, offset, normal, holds });
        }
    }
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
        // The pairs hold until the pose has come some way since they were found.
        let (mut pairs, mut way, mut is_rough) = (Pairs(Vec::new()), f64::INFINITY, true);
        for iteration in 0..Self::ITERATIONS {
            let last = reach <= self.last_reach;
            if way > if is_rough { 0.025 * reach } else { 0.5 * self.noise } {
                (pairs, way) = (Pairs::find(source, is_rough, target, &pose, reach), 0.0);
            }
            let Some(step) = self.step::<D, N>(&pairs, &pose, reach) else { break };
            pose = pose.retract(&step);
            let moved = step.rows(0, D).norm() + lever * step.rows(D, N - D).norm();
            way += moved;
            converged = !is_rough && moved < 0.25 * self.noise;
            if !is_rough && moved < 0.04 * self.noise && way <= 0.5 * self.noise {
                break;
            }
            if !last && moved < 0.05 * reach {
                reach = f64::max(reach / 2.0, self.last_reach);
            } else if last && is_rough && (moved < 0.5 * self.noise || iteration + 8 >= Self::ITERATIONS) {
                (way, is_rough) = (f64::INFINITY, false);
            }
        }
        if is_rough || way > 0.5 * self.noise {
            pairs = Pairs::find(source, false, target, &pose, self.last_reach);
        }
        self.assess(&pairs, pose, converged)
    }

    fn step<const D: usize, const N: usize>(
        &self,
        pairs: &Pairs<D>,
        pose: &Pose<D>,
        reach: f64,
    ) -> Option<Vector<N>> {
        let scale = if reach <= self.last_reach { 2.0 * self.noise } else { reach / 3.0 };
        let (softness, mut equations) = (splat(scale * scale), Equations::<N>::default());
        pairs.at(
            pose,
            reach,
            #[inline(always)]
            |Match { source, target, offset, normal, holds }| {
                let [(a, of_a), (b, of_b)] = disc_axes(&normal, &source.normal);
                let (along_a, along_b) = (dot(&a, &offset), dot(&b, &offset));
                let square =
                    dot(&offset, &offset) * 0.5 + of_a * along_a * along_a + of_b * along_b * along_b;
                let blur = softness + 4.0 * (target.thickness + source.thickness);
                let robust = holds & (1.0 / (blur + 2.0 * FLATNESS * square));
                let (of_a, of_b) = (of_a * robust, of_b * robust);
                // The inverse covariance, times the derivative of the offset by the pose.
                let weighted: [Wide<N>; D] = from_fn(|axis| {
                    let (by_a, by_b) = (of_a * a[axis], of_b * b[axis]);
                    let mut row = from_fn(|other| by_a * a[other] + by_b * b[other]);
                    row[axis] += robust * 0.5;
                    plane_row(&source.point, &row)
                });
                let column = |column: usize| -> Wide<D> { from_fn(|axis| weighted[axis][column]) };
                equations.add(
                    |at| plane_row(&source.point, &column(at)),
                    &from_fn(|at| dot(&column(at), &offset)),
                );
            },
        );
        let (hessian, gradient) = equations.totals();
        Some(-hessian.cholesky()?.solve(&gradient)).filter(|step| step.sum().is_finite())
    }

    fn assess<const D: usize, const N: usize>(
        &self,
        pairs: &Pairs<D>,
        pose: Pose<D>,
        converged: bool,
    ) -> Registration<D, N> {
        let (mut planes, mut matches) =
            (PlaneInformation::<D, N>::default(), Vec::with_capacity(pairs.0.len() * LANES));
        let forth = WidePose::of(&pose);
        pairs.at(&pose, self.last_reach, |Match { source, target, offset, normal, holds }| {
            let residual = dot(&normal, &offset);
            let foot = forth.apply(&from_fn(|axis| source.point[axis] - normal[axis] * residual));
            let own = |wide: &Wide<D>, lane: usize| {
                Vector::from_fn(|axis, _| f64::from(wide[axis].as_array()[lane]))
            };
            let held = (0..LANES).filter(|lane| holds.to_bitmask() >> lane & 1 == 1);
            matches.extend(held.map(|lane| (own(&source.point, lane), own(&foot, lane))));
            let variance = splat(self.noise * self.noise) + target.thickness + residual * residual;
            let weight = holds & source.flat() & target.flat() & (1.0 / variance);
            planes.add(&source.point, &normal, target.wobble, residual, weight);
        });
        Registration { target_from_source: pose, converged, information: planes.debiased().0, matches }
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
            Matrix::identity() * 2.0 - (a * a.transpose() + b * b.transpose()) * f64::from(1.0 - FLATNESS);
        let [wide_a, wide_b] = [a, b].map(|normal| from_fn(|axis| splat(normal[axis])));
        let outer = |(axis, weight): (Wide<D>, Lanes)| {
            Matrix::<D>::from_fn(|row, column| f64::from((axis[row] * axis[column] * weight).as_array()[0]))
        };
        let along: Matrix<D> = disc_axes(&wide_a, &wide_b).into_iter().map(outer).sum();
        assert!(((along + Matrix::identity() / 2.0) * covariance - Matrix::identity()).norm() < 1e-4);
    }

    in_both_dimensions!(
        aligns_both_ways_from_a_bad_start,
        a_corridor_says_nothing_along_itself,
        disc_axes_invert_the_covariance
    );
}
