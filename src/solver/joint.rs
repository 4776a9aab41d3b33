//! Linear least squares over pose steps and grid values together, by preconditioned conjugate gradients.
//!
//! Every pose meets thousands of vertices and every vertex dozens of poses, so eliminating either kind fills
//! the other's matrix. Neither is eliminated. The preconditioner is the exact pose block, factorised,
//! and the row sums of the grid block.

use rayon::prelude::*;

use super::cells::CellBlocks;
use super::{BlockSystem, Edge, JointValues, Rows};
use crate::geometry::{Matrix, Pose, Vector};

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
        let vertices = parts.first().map_or(0, |part| part.tallies.len());
        let (mut grid_gradient, mut row_sums) = (vec![0.0; vertices], vec![1e-6; vertices]);
        for tallies in parts.iter_mut().map(|part| std::mem::take(&mut part.tallies)) {
            for ((gradient, row_sum), tally) in grid_gradient.iter_mut().zip(&mut row_sums).zip(tallies) {
                (*gradient, *row_sum) = (*gradient + tally.gradient, *row_sum + tally.row_sum);
            }
        }
        // Parts share most of their cells, so each takes over a range of the cells from all.
        if let count @ 2.. = parts.len() {
            let cells: Vec<_> = parts.iter_mut().map(|part| std::mem::take(&mut part.cells)).collect();
            parts.par_iter_mut().enumerate().for_each(|(index, part)| {
                part.cells =
                    CellBlocks::summed(&cells, index * vertices / count..(index + 1) * vertices / count);
            });
        }
        let inverse_row_sums = row_sums.into_iter().map(f32::recip).collect();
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
    pub fn solve(&mut self, damping: f64, iterations: usize, tolerance: f64) -> Option<JointValues<N>> {
        const CHECK_EVERY: usize = 5;
        self.pose_block.factorise(damping.max(1e-9))?;
        let mut residual =
            JointValues { poses: self.pose_block.gradient.clone(), grid: self.grid_gradient.clone() };
        let zeros = JointValues {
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
    fn multiply(&self, x: &JointValues<N>, damping: f64, products: &mut [JointValues<N>]) {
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
                let (cell, shares) = (random.u32(..30), [(); 8].map(|()| random.f64() / 4.0));
                let corners = [0, 1, 5, 6, 12, 13, 17, 18].map(|step| (cell + step) % 30);
                let of_grid: f64 = (0..1 << D).map(|at| shares[at] * values[corners[at] as usize]).sum();
                rows.observe(pose, &by_pose, &corners, &shares, -by_pose.dot(&steps[pose]) - of_grid, 2.0);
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
