//! Linear least squares over pose steps and grid values together, by preconditioned conjugate gradients.
//!
//! Every pose meets thousands of vertices and every vertex dozens of poses, so eliminating either kind fills
//! the other's matrix. The rows are kept instead. The preconditioner is the exact pose block, factorised,
//! and the row sums of the grid block.

use rayon::prelude::*;

use super::{BlockSystem, Edge};
use crate::geometry::{Matrix, Pose, Vector, widest};

/// The weighted rows of one pose.
struct Run<const N: usize> {
    pose: usize,
    rows: usize,
    hessian: Matrix<N>,
    gradient: Vector<N>,
}

/// Some of a system's rows. Each part is filled and multiplied by one thread.
pub struct Rows<const D: usize, const N: usize> {
    runs: Vec<Run<N>>,
    /// For each row of a run: `N` derivatives by the pose, then `2^D` by the corners of a cell.
    slopes: Vec<f32>,
    corners: Vec<u32>,
    /// Rows over grid values alone: their lengths, and their (vertex, derivative) entries.
    lengths: Vec<u8>,
    entries: Vec<(u32, f32)>,
    /// For each vertex, the gradient and the absolute row sum of the normal equations.
    sums: Vec<[f64; 2]>,
}

impl<const D: usize, const N: usize> Rows<D, N> {
    /// `expected` is about how many rows will depend on a pose.
    pub fn new(vertices: usize, expected: usize) -> Self {
        Self {
            runs: Vec::new(),
            slopes: Vec::with_capacity(expected * (N + (1 << D))),
            corners: Vec::with_capacity(expected << D),
            lengths: Vec::new(),
            entries: Vec::new(),
            sums: vec![[0.0; 2]; vertices],
        }
    }

    /// Adds a residual that depends on one pose and on the corners of one cell.
    #[inline]
    pub fn observe(
        &mut self,
        (pose, by_pose): (usize, &Vector<N>),
        (corners, by_corner): (&[u32; 8], &[f64; 8]),
        residual: f64,
        weight: f64,
    ) {
        if self.runs.last().is_none_or(|run| run.pose != pose) {
            self.runs.push(Run { pose, rows: 0, hessian: Matrix::zeros(), gradient: Vector::zeros() });
        }
        let (last, root) = (self.runs.len() - 1, weight.sqrt());
        let (run, by_pose) = (&mut self.runs[last], by_pose * root);
        run.rows += 1;
        run.hessian += by_pose * by_pose.transpose();
        run.gradient += by_pose * (residual * root);
        self.slopes.extend_from_slice(&by_pose.data.0[0].map(|slope| slope as f32));
        self.slopes.extend_from_slice(&by_corner.map(|slope| (slope * root) as f32)[..1 << D]);
        self.corners.extend_from_slice(&corners[..1 << D]);
        for (&vertex, slope) in corners.iter().zip(by_corner).take(1 << D) {
            // The shares of an interpolation are positive and sum to one.
            let sums = &mut self.sums[vertex as usize];
            *sums = [sums[0] + slope * weight * residual, sums[1] + slope * weight];
        }
    }

    /// Adds a residual that depends on a few grid values, with its derivative by each.
    #[inline]
    pub fn regularise(&mut self, entries: &[(u32, f64)], residual: f64, weight: f64) {
        let (root, total) = (weight.sqrt(), entries.iter().map(|(_, slope)| slope.abs()).sum::<f64>());
        self.lengths.push(entries.len() as u8);
        for &(vertex, slope) in entries {
            self.entries.push((vertex, (slope * root) as f32));
            let sums = &mut self.sums[vertex as usize];
            *sums = [sums[0] + slope * weight * residual, sums[1] + slope.abs() * weight * total];
        }
    }

    /// Sets `out` to `JᵀJ x` for these rows.
    fn multiply(&self, x: &Unknowns<N>, out: &mut Unknowns<N>) {
        widest(
            #[inline(always)]
            || self.multiply_inlined(x, out),
        );
    }

    #[inline(always)]
    fn multiply_inlined(&self, x: &Unknowns<N>, out: &mut Unknowns<N>) {
        out.poses.fill(Vector::zeros());
        out.grid.fill(0.0);
        let (grid, out_grid) = (&x.grid[..], &mut out.grid[..x.grid.len()]);
        let mut rows = self.slopes.chunks_exact(N + (1 << D)).zip(self.corners.chunks_exact(1 << D));
        for run in &self.runs {
            let (step, mut pull) = (x.poses[run.pose].data.0[0].map(|value| value as f32), [0f32; N]);
            for (slopes, corners) in rows.by_ref().take(run.rows) {
                let (by_pose, by_corner) = (&slopes[..N], &slopes[N..N + (1 << D)]);
                // Summed in lanes and then in pairs, which keeps the chain of additions short.
                let mut terms = [0f32; 8];
                (0..1 << D).for_each(|at| terms[at] = by_corner[at] * grid[corners[at] as usize]);
                (0..N).for_each(|axis| terms[axis] += by_pose[axis] * step[axis]);
                let [a, b, c, d]: [f32; 4] = std::array::from_fn(|at| terms[at] + terms[at + 4]);
                let change = (a + c) + (b + d);
                (0..N).for_each(|axis| pull[axis] += by_pose[axis] * change);
                (0..1 << D).for_each(|at| out_grid[corners[at] as usize] += by_corner[at] * change);
            }
            out.poses[run.pose] += Vector::from(pull.map(f64::from));
        }
        let mut rest = &self.entries[..];
        for &length in &self.lengths {
            let (row, later) = rest.split_at(length.into());
            let change: f32 = row.iter().map(|&(vertex, slope)| slope * grid[vertex as usize]).sum();
            row.iter().for_each(|&(vertex, slope)| out_grid[vertex as usize] += slope * change);
            rest = later;
        }
    }
}

/// A number for each unknown.
#[derive(Clone, Debug)]
pub struct Unknowns<const N: usize> {
    pub poses: Vec<Vector<N>>,
    pub grid: Vec<f32>,
}

impl<const N: usize> Unknowns<N> {
    fn dot(&self, other: &Self) -> f64 {
        let ((lanes, rest), (other_lanes, other_rest)) =
            (self.grid.as_chunks::<4>(), other.grid.as_chunks::<4>());
        let mut sums = [0.0; 4];
        for (a, b) in lanes.iter().zip(other_lanes) {
            (0..4).for_each(|lane| sums[lane] += f64::from(a[lane] * b[lane]));
        }
        let rest = rest.iter().zip(other_rest).map(|(a, b)| f64::from(a * b));
        self.poses.iter().zip(&other.poses).map(|(a, b)| a.dot(b)).chain(sums).chain(rest).sum()
    }

    /// `self = keep · self + scale · other`.
    fn mix(&mut self, keep: f64, scale: f64, other: &Self) {
        self.poses.iter_mut().zip(&other.poses).for_each(|(own, other)| *own = *own * keep + other * scale);
        let (keep, scale) = (keep as f32, scale as f32);
        self.grid.iter_mut().zip(&other.grid).for_each(|(own, other)| *own = *own * keep + other * scale);
    }
}

/// A linearised problem. No pose is held: damping settles the gauge.
pub struct JointSystem<const D: usize, const N: usize> {
    parts: Vec<Rows<D, N>>,
    /// Relative-pose terms: the two poses, the derivatives by them, and the information.
    links: Vec<([usize; 2], [Matrix<N>; 2], Matrix<N>)>,
    pose_block: BlockSystem<N>,
    grid_gradient: Vec<f32>,
    inverse_row_sums: Vec<f32>,
}

impl<const D: usize, const N: usize> JointSystem<D, N> {
    pub fn new(poses: usize, mut parts: Vec<Rows<D, N>>) -> Self {
        let mut pose_block = BlockSystem::new(poses);
        for run in parts.iter().flat_map(|part| &part.runs) {
            pose_block.diagonal[run.pose] += run.hessian;
            pose_block.gradient[run.pose] += run.gradient;
        }
        let add = |mut all: Vec<[f64; 2]>, more: Vec<[f64; 2]>| {
            all.iter_mut().zip(more).for_each(|(all, more)| *all = [all[0] + more[0], all[1] + more[1]]);
            all
        };
        let sums =
            parts.iter_mut().map(|part| std::mem::take(&mut part.sums)).reduce(add).unwrap_or_default();
        let (grid_gradient, inverse_row_sums) =
            sums.iter().map(|[gradient, sum]| (*gradient as f32, 1.0 / (*sum as f32 + 1e-6))).unzip();
        Self { parts, links: Vec::new(), pose_block, grid_gradient, inverse_row_sums }
    }

    /// Adds a relative-pose term.
    pub fn link(&mut self, edge: &Edge<D, N>, poses: &[Pose<D>], weight: f64) {
        let ((residual, slopes), information) = (edge.linearised(poses), edge.information * weight);
        self.pose_block.add_pair([Some(edge.from), Some(edge.to)], &slopes, &information, &residual);
        self.links.push(([edge.from, edge.to], slopes, information));
    }

    /// What is known of each pose's step if all else is held.
    pub fn pose_information(&self) -> &[Matrix<N>] {
        &self.pose_block.diagonal
    }

    /// The step that minimises the model, with the poses' diagonal scaled by `1 + damping`. It stops after
    /// `iterations`, or once the poses have settled to a `tolerance` share of their step.
    pub fn solve(&mut self, damping: f64, iterations: usize, tolerance: f64) -> Option<Unknowns<N>> {
        const CHECK_EVERY: usize = 5;
        self.pose_block.factorise(damping.max(1e-9))?;
        let mut residual =
            Unknowns { poses: self.pose_block.gradient.clone(), grid: self.grid_gradient.clone() };
        let zeros = Unknowns {
            poses: vec![Vector::zeros(); residual.poses.len()],
            grid: vec![0.0; residual.grid.len()],
        };
        let mut products = vec![zeros.clone(); self.parts.len().max(1)];
        let (mut step, mut direction, mut eased) = (zeros.clone(), zeros.clone(), zeros);
        let (mut last_fit, mut checked) = (f64::INFINITY, step.poses.clone());
        for iteration in 1..=iterations {
            eased.poses = self.pose_block.substitute(&residual.poses)?;
            let scaled = residual.grid.iter().zip(&self.inverse_row_sums).map(|(value, scale)| value * scale);
            eased.grid.iter_mut().zip(scaled).for_each(|(eased, scaled)| *eased = scaled);
            let fit = residual.dot(&eased);
            direction.mix(fit / last_fit, -1.0, &eased);
            self.multiply(&direction, damping, &mut products);
            let curvature = direction.dot(&products[0]);
            if fit <= 1e-20 || curvature <= 0.0 {
                break;
            }
            step.mix(1.0, fit / curvature, &direction);
            residual.mix(1.0, fit / curvature, &products[0]);
            last_fit = fit;
            if iteration % CHECK_EVERY == 0 {
                let size = |pose: usize, step: Vector<N>| step.dot(&(self.pose_block.diagonal[pose] * step));
                let (change, whole) = (step.poses.iter().zip(&checked).enumerate())
                    .map(|(pose, (now, before))| (size(pose, now - before), size(pose, *now)))
                    .fold((0.0, 0.0), |sums, sizes| (sums.0 + sizes.0, sums.1 + sizes.1));
                if change <= tolerance * tolerance * whole {
                    break;
                }
                checked.clone_from(&step.poses);
            }
        }
        step.poses.iter().all(|step| step.sum().is_finite()).then_some(step)
    }

    /// Leaves the damped normal matrix times `x` in `products[0]`.
    fn multiply(&self, x: &Unknowns<N>, damping: f64, products: &mut [Unknowns<N>]) {
        match &self.parts[..] {
            [only] => only.multiply(x, &mut products[0]),
            parts => parts.par_iter().zip(&mut *products).for_each(|(part, out)| part.multiply(x, out)),
        }
        let Some((out, others)) = products.split_first_mut() else { return };
        others.iter().for_each(|other| out.mix(1.0, 1.0, other));
        for ([from, to], slopes, information) in &self.links {
            let pull = information * (slopes[0] * x.poses[*from] + slopes[1] * x.poses[*to]);
            out.poses[*from] += slopes[0].tr_mul(&pull);
            out.poses[*to] += slopes[1].tr_mul(&pull);
        }
        for ((out, step), block) in out.poses.iter_mut().zip(&x.poses).zip(&self.pose_block.diagonal) {
            *out += block.diagonal().component_mul(step) * damping;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn recovers_poses_and_values_together<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(N as u64);
        let steps: Vec<Vector<N>> = (0..6).map(|_| random_vector(&mut random, 1.0)).collect();
        let values: Vec<f64> = (0..30).map(|_| random.f64()).collect();
        let mut part = |poses: std::ops::Range<usize>| {
            let mut rows = Rows::<D, N>::new(30, 0);
            for pose in poses.flat_map(|pose| [pose; 100]) {
                let by_pose = random_vector::<N>(&mut random, 1.0);
                let (corners, shares) =
                    ([(); 8].map(|()| random.u32(..30)), [(); 8].map(|()| random.f64() / 4.0));
                let of_grid: f64 = (0..1 << D).map(|at| shares[at] * values[corners[at] as usize]).sum();
                rows.observe(
                    (pose, &by_pose),
                    (&corners, &shares),
                    -by_pose.dot(&steps[pose]) - of_grid,
                    2.0,
                );
            }
            rows.regularise(&[(3, 1.0), (4, -1.0)], values[4] - values[3], 0.5);
            rows
        };
        let found = JointSystem::new(6, vec![part(0..2), part(2..6)]).solve(0.0, 100, 1e-7).unwrap();
        assert!(found.poses.iter().zip(&steps).all(|(found, step)| (found - step).norm() < 1e-4));
        assert!(
            found.grid.iter().zip(&values).all(|(&found, value)| (f64::from(found) - value).abs() < 1e-4)
        );
    }

    in_both_dimensions!(recovers_poses_and_values_together);
}
