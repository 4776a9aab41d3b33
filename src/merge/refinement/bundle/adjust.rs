//! Minimises `Σ_features λ_min(scatter of its clusters) + Σ_steps ‖log(..)‖²` over the poses of some rigid
//! bodies, each a set of views. The first sum is the weighted squared distance of all points from their
//! best plane. The planes are eliminated from each Gauss-Newton step, feature by feature.
//!
//! A body's step is a twist in the window's frame, applied on the left.

use nalgebra::SMatrix;
use rustc_hash::FxHashMap;

use super::features::Features;
use crate::geometry::{Eigen, Matrix, Moments, Pose, Vector, adjoint, plane_row, widest};
use crate::solver::{BlockSystem, Edge, Problem, Stopping, minimise};

/// A feature as the moving bodies see it, in the window's frame.
struct Feature<const D: usize> {
    /// What the views that are held contribute.
    held: Moments<D>,
    seen: Vec<(usize, Moments<D>)>,
}

/// An odometry edge between two views, with their poses and their bodies.
struct ViewStep<const D: usize, const N: usize> {
    edge: Edge<D, N>,
    poses: [Pose<D>; 2],
    bodies: [Option<usize>; 2],
}

impl<const D: usize, const N: usize> ViewStep<D, N> {
    fn moved(&self, moves: &[Pose<D>]) -> [Pose<D>; 2] {
        [0, 1].map(|side| self.bodies[side].map_or(self.poses[side], |body| moves[body] * self.poses[side]))
    }
}

/// The unknowns are how far each body has moved.
struct RigidViews<const D: usize, const N: usize> {
    features: Vec<Feature<D>>,
    steps: Vec<ViewStep<D, N>>,
    /// Dense and row-major: most bodies share planes with most others.
    couplings: Vec<Matrix<N>>,
    system: BlockSystem<N>,
}

/// `Σ row · rowᵀ` over a cluster's points, where `row` is the derivative of a point's distance along `normal`;
/// and the matrix that takes a direction `u` to `Σ row · (u · (point - mean))`.
#[inline]
pub(super) fn cluster_rows<const D: usize, const N: usize>(
    moments: &Moments<D>,
    normal: &Vector<D>,
) -> (Matrix<N>, Vector<N>, SMatrix<f64, N, D>) {
    let row = plane_row::<D, N>(&moments.mean(), normal);
    let mut by_point = SMatrix::<f64, N, D>::zeros();
    for axis in 0..D {
        let column = plane_row::<D, N>(&Vector::from_fn(|other, _| f64::from(other == axis)), normal);
        (D..N).for_each(|turn| by_point[(turn, axis)] = column[turn]);
    }
    let spread = by_point * moments.scatter();
    (row * row.transpose() * moments.count + spread * by_point.transpose(), row * moments.count, spread)
}

/// `block -= left · rightᵀ`, in plain loops that inline into [`widest`].
#[inline(always)]
fn subtract_product<const D: usize, const N: usize>(
    block: &mut Matrix<N>,
    left: &SMatrix<f64, N, D>,
    right: &SMatrix<f64, N, D>,
) {
    // With copies the compiler knows that no store changes them, and works on a column at a time.
    let (left, right, mut values) = (left.data.0, right.data.0, block.data.0);
    for (column, values) in values.iter_mut().enumerate() {
        let mut sums = [0.0; N];
        for at in 0..D {
            for row in 0..N {
                let product = left[at][row] * right[at][column];
                sums[row] = if at == 0 { product } else { sums[row] + product };
            }
        }
        (0..N).for_each(|row| values[row] -= sums[row]);
    }
    block.data.0 = values;
}

impl<const D: usize, const N: usize> Problem for RigidViews<D, N> {
    type State = Vec<Pose<D>>;

    fn linearise(&mut self, moves: &Self::State) -> f64 {
        self.system.clear();
        self.couplings.fill(Matrix::zeros());
        let (mut cost, mut moved, mut crosses) = (0.0, Vec::new(), Vec::new());
        for feature in &self.features {
            moved.clear();
            moved.extend(feature.seen.iter().map(|(body, moments)| (*body, moments.moved(&moves[*body]))));
            let mut total = feature.held;
            moved.iter().for_each(|(_, moments)| total += *moments);
            let (eigen, mean) = (Eigen::of(&total.scatter()), total.mean());
            cost += eigen.values[0];
            crosses.clear();
            for (body, moments) in &moved {
                let (own, row, spread) = cluster_rows::<D, N>(moments, &eigen.vector(0));
                let mut cross = (row * (moments.mean() - mean).transpose() + spread) * eigen.vectors;
                self.system.diagonal[*body] += own;
                self.system.gradient[*body] += cross.column(0);
                // The plane's unknowns are its offset and its tilts, whose own Hessian is diagonal.
                cross.set_column(0, &(row / total.count.sqrt()));
                (1..D)
                    .for_each(|tilt| cross.column_mut(tilt).unscale_mut(eigen.values[tilt].max(1e-9).sqrt()));
                crosses.push((*body, cross));
            }
            let couplings = &mut self.couplings;
            widest(
                #[inline(always)]
                || {
                    for (index, (a, cross)) in crosses.iter().enumerate() {
                        for (b, other) in &crosses[index..] {
                            subtract_product(&mut couplings[a * moves.len() + b], cross, other);
                        }
                    }
                },
            );
        }
        for (slot, block) in
            self.couplings.iter().enumerate().filter(|(_, block)| **block != Matrix::<N>::zeros())
        {
            self.system.add(slot / moves.len(), slot % moves.len(), block);
        }
        for step in &self.steps {
            let poses = step.moved(moves);
            let (residual, jacobians) = step.edge.linearised(&poses);
            let jacobians = [0, 1].map(|side| jacobians[side] * adjoint::<D, N>(&poses[side].inverse()));
            self.system.add_pair(step.bodies, &jacobians, &step.edge.information, &residual);
            cost += residual.dot(&(step.edge.information * residual));
        }
        cost
    }

    fn step(&mut self, moves: &Self::State, damping: f64) -> Option<Self::State> {
        // When every body moves, nothing fixes the frame. A trace of damping keeps it where it is.
        let twists = self.system.solve(damping + 1e-7)?;
        Some(moves.iter().zip(&twists).map(|(pose, twist)| Pose::exp(twist) * *pose).collect())
    }

    fn cost(&self, moves: &Self::State) -> f64 {
        let flatness = |feature: &Feature<D>| {
            let mut total = feature.held;
            feature.seen.iter().for_each(|(body, moments)| total += moments.moved(&moves[*body]));
            Eigen::of(&total.scatter()).values[0]
        };
        self.features.iter().map(flatness).sum::<f64>()
            + self.steps.iter().map(|step| step.edge.cost(&step.moved(moves))).sum::<f64>()
    }
}

/// A window's features and poses, with the sums over the views that take part so far.
pub(super) struct Adjuster<'a, const D: usize, const N: usize> {
    features: &'a Features<D>,
    steps: &'a [Edge<D, N>],
    poses: &'a mut [Pose<D>],
    included: Vec<bool>,
    totals: Vec<Moments<D>>,
}

impl<'a, const D: usize, const N: usize> Adjuster<'a, D, N> {
    pub fn new(features: &'a Features<D>, steps: &'a [Edge<D, N>], poses: &'a mut [Pose<D>]) -> Self {
        let (included, totals) = (vec![false; poses.len()], vec![Moments::default(); features.count]);
        Self { features, steps, poses, included, totals }
    }

    /// Lets these views' points and steps count.
    pub fn include(&mut self, views: &[usize]) {
        for &view in views {
            self.included[view] = true;
            self.features.clusters[view]
                .iter()
                .for_each(|cluster| self.totals[cluster.feature] += cluster.moments.moved(&self.poses[view]));
        }
    }

    fn problem(&self, bodies: &[&[usize]]) -> (RigidViews<D, N>, Vec<usize>) {
        let mut body_of = vec![None; self.poses.len()];
        let (mut slots, mut features, mut numbers) =
            (FxHashMap::default(), Vec::<Feature<D>>::new(), Vec::new());
        for (body, view) in
            bodies.iter().enumerate().flat_map(|(body, views)| views.iter().map(move |&view| (body, view)))
        {
            body_of[view] = Some(body);
            for cluster in &self.features.clusters[view] {
                let slot = *slots.entry(cluster.feature).or_insert_with(|| {
                    features.push(Feature { held: self.totals[cluster.feature], seen: Vec::new() });
                    numbers.push(cluster.feature);
                    features.len() - 1
                });
                let (feature, moments) = (&mut features[slot], cluster.moments.moved(&self.poses[view]));
                feature.held += moments.weighted(-1.0);
                match feature.seen.last_mut() {
                    Some((last, sum)) if *last == body => *sum += moments,
                    _ => feature.seen.push((body, moments)),
                }
            }
        }
        let counts = |edge: &&Edge<D, N>| {
            self.included[edge.from] && self.included[edge.to] && body_of[edge.from] != body_of[edge.to]
        };
        let step = |edge: &Edge<D, N>| ViewStep {
            edge: Edge { from: 0, to: 1, ..edge.clone() },
            poses: [self.poses[edge.from], self.poses[edge.to]],
            bodies: [body_of[edge.from], body_of[edge.to]],
        };
        let steps = self.steps.iter().filter(counts).map(step).collect();
        let couplings = vec![Matrix::zeros(); bodies.len() * bodies.len()];
        (RigidViews { features, steps, couplings, system: BlockSystem::new(bodies.len()) }, numbers)
    }

    /// Moves each body as a whole, while all other included views are held.
    pub fn adjust(&mut self, bodies: &[&[usize]], iterations: usize) {
        let (mut problem, numbers) = self.problem(bodies);
        let mut moves = vec![Pose::identity(); bodies.len()];
        minimise(&mut problem, &mut moves, Stopping { iterations, relative_gain: 1e-4 });
        for (feature, number) in problem.features.iter().zip(numbers) {
            self.totals[number] = feature.held;
            feature
                .seen
                .iter()
                .for_each(|(body, moments)| self.totals[number] += moments.moved(&moves[*body]));
        }
        for (views, moved) in bodies.iter().zip(moves) {
            views.iter().for_each(|&view| self.poses[view] = (moved * self.poses[view]).renormalised());
        }
    }

    /// The normal of each feature, once all views are included.
    pub fn normals(&self) -> Vec<Vector<D>> {
        self.totals.iter().map(|total| Eigen::of(&total.scatter()).vector(0)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::features::Cluster;
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    /// Three views of twelve exact planes, and their true poses.
    fn planes<const D: usize, const N: usize>(random: &mut fastrand::Rng) -> (Features<D>, Vec<Pose<D>>) {
        let poses: Vec<_> = (0..3).map(|_| Pose::<D>::exp(&random_vector::<N>(random, 1.0))).collect();
        let mut clusters: Vec<_> = poses.iter().map(|_| Vec::new()).collect();
        for feature in 0..12 {
            let (normal, centre) =
                (random_vector::<D>(random, 1.0).normalize(), random_vector::<D>(random, 5.0));
            for (view, pose) in poses.iter().enumerate() {
                let offsets = (0..9).map(|_| random_vector::<D>(random, 1.0));
                let points = offsets
                    .map(|offset| pose.inverse().apply(&(centre + offset - normal * normal.dot(&offset))));
                clusters[view].push(Cluster { feature, moments: points.collect() });
            }
        }
        (Features { clusters, count: 12 }, poses)
    }

    fn derivatives_match_finite_differences<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(1);
        let (features, mut poses) = planes::<D, N>(&mut random);
        let steps = [Edge::<D, N> {
            from: 1,
            to: 2,
            measured: poses[1].between(&poses[2]),
            information: Matrix::identity() * 30.0,
        }];
        let mut adjuster = Adjuster::new(&features, &steps, &mut poses);
        adjuster.include(&[0, 1, 2]);
        let (mut problem, _): (RigidViews<D, N>, _) = adjuster.problem(&[&[1], &[2]]);
        let moved = |twists: &[Vector<N>; 2], size: f64, from: &[Pose<D>]| {
            (0..2).map(|body| Pose::<D>::exp(&(twists[body] * size)) * from[body]).collect::<Vec<_>>()
        };
        let [away, twists] = [(); 2].map(|()| [(); 2].map(|()| random_vector::<N>(&mut random, 1.0)));
        let start = moved(&away, 0.03, &[Pose::identity(); 2]);
        problem.linearise(&start);
        let slope = (problem.cost(&moved(&twists, 1e-6, &start))
            - problem.cost(&moved(&twists, -1e-6, &start)))
            / 2e-6;
        let predicted: f64 = (0..2).map(|body| 2.0 * problem.system.gradient[body].dot(&twists[body])).sum();
        assert!((slope / predicted - 1.0).abs() < 1e-5);

        // With no noise, only the true Hessian undoes a small move in one step.
        let start = moved(&away, 1e-4, &[Pose::identity(); 2]);
        problem.linearise(&start);
        assert!(
            problem.step(&start, 0.0).unwrap().iter().all(|pose: &Pose<D>| pose.log::<N>().norm() < 1e-6)
        );
    }

    in_both_dimensions!(derivatives_match_finite_differences);
}
