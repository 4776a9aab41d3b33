//! The relative-pose term `‖log(measured⁻¹ · from⁻¹ · to)‖²` under an information matrix.

use super::BlockSystem;
use crate::geometry::{Matrix, Pose, Vector, adjoint, inverse_right_jacobian};

/// A measured transform between two poses. A problem names its poses by their indices.
#[derive(Clone, Debug, PartialEq)]
pub struct Edge<const D: usize, const N: usize, K = usize> {
    pub from: K,
    pub to: K,
    /// The pose of `to` in the frame of `from`.
    pub measured: Pose<D>,
    /// Of a twist in the frame of `to`.
    pub information: Matrix<N>,
}

impl<const D: usize, const N: usize, K: Copy> Edge<D, N, K> {
    /// The same measurement between other nodes.
    pub fn between<L>(&self, from: L, to: L) -> Edge<D, N, L> {
        Edge { from, to, measured: self.measured, information: self.information }
    }

    /// The same, with each end under the name that `name` gives it.
    pub fn renamed<L>(&self, name: impl Fn(K) -> L) -> Edge<D, N, L> {
        self.between(name(self.from), name(self.to))
    }
}

impl<const D: usize, const N: usize> Edge<D, N> {
    pub fn residual(&self, poses: &[Pose<D>]) -> Vector<N> {
        (poses[self.from] * self.measured).between(&poses[self.to]).log()
    }

    /// The squared Mahalanobis length of the residual.
    pub fn cost(&self, poses: &[Pose<D>]) -> f64 {
        let residual = self.residual(poses);
        residual.dot(&(self.information * residual))
    }

    /// The residual, and its derivatives by the steps of `from` and of `to`.
    pub fn linearised(&self, poses: &[Pose<D>]) -> (Vector<N>, [Matrix<N>; 2]) {
        let relative = poses[self.from].between(&poses[self.to]);
        let residual = self.measured.between(&relative).log();
        let by_to = inverse_right_jacobian::<D, N>(&residual);
        (residual, [-by_to * adjoint::<D, N>(&relative.inverse()), by_to])
    }

    /// Adds the term to `system`. `blocks` are the unknowns of `from` and `to`; `None` holds a pose still.
    pub fn add_to(
        &self,
        system: &mut BlockSystem<N>,
        poses: &[Pose<D>],
        blocks: [Option<usize>; 2],
        weight: f64,
    ) {
        let (residual, jacobians) = self.linearised(poses);
        system.add_pair(blocks, &jacobians, &(self.information * weight), &residual);
    }
}

impl<const N: usize> BlockSystem<N> {
    /// Adds a residual of `N` rows that depends on two different blocks, either of which may be held still.
    pub fn add_pair(
        &mut self,
        blocks: [Option<usize>; 2],
        jacobians: &[Matrix<N>; 2],
        information: &Matrix<N>,
        residual: &Vector<N>,
    ) {
        for side in 0..2 {
            let Some(block) = blocks[side] else { continue };
            let weighted = jacobians[side].transpose() * information;
            self.gradient[block] += weighted * residual;
            self.diagonal[block] += weighted * jacobians[side];
            if let (0, Some(other)) = (side, blocks[1]) {
                self.add(block, other, &(weighted * jacobians[1]));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};

    fn jacobians_match_finite_differences<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(7);
        let [from, to, error] =
            [1.5, 1.5, 0.4].map(|size| Pose::<D>::exp(&random_vector::<N>(&mut random, size)));
        let edge = Edge {
            from: 0,
            to: 1,
            measured: from.between(&to) * error,
            information: Matrix::<N>::identity(),
        };
        let (residual, jacobians) = edge.linearised(&[from, to]);
        for side in 0..2 {
            let (step, mut poses) = (random_vector::<N>(&mut random, 1e-7), [from, to]);
            poses[side] = poses[side].retract(&step);
            assert!((edge.residual(&poses) - residual - jacobians[side] * step).norm() < 1e-12);
        }
    }

    in_both_dimensions!(jacobians_match_finite_differences);
}
