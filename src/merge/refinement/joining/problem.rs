//! Minimises `Σ_cells Σ_submaps (ω M(cell) - ω l(submap_from_map · cell))²` and a pose-graph prior, where `M`
//! is the global map and `l` a submap's mean value. The weights `ω` come from hit counts and hold still
//! within a step. `M` is then eliminated cell by cell, and the step of the poses does not depend on it.

use std::sync::Arc;

use rayon::prelude::*;

use super::grids::Grid;
use crate::geometry::{Matrix, Pose, Vector, plane_row};
use crate::graph::Unknowns;
use crate::solver::{BlockSystem, Edge, Problem};

/// The hit count at which a value has half its full weight. Beyond it, errors that repeat dominate.
const HALF_WEIGHT: f64 = 6.0;
/// Neighbouring cells are made from the same points, and the prior has used those points already.
const INDEPENDENCE: f64 = 0.3;

/// What one submap holds at one global cell.
#[derive(Clone, Copy, Debug)]
struct Observation<const D: usize> {
    /// Indices into the block's cells and members.
    cell: u32,
    member: u32,
    /// `ω²`.
    weight: f32,
    value: f32,
    gradient: [f32; D],
}

/// Global cells, and the submaps that may have seen them.
pub(super) struct Block<const D: usize> {
    cells: Vec<Vector<D>>,
    members: Vec<usize>,
    /// In order of cell, and only of cells that two or more submaps saw.
    observations: Vec<Observation<D>>,
}

/// A block's share of the normal equations, dense over its members.
struct Share<const N: usize> {
    blocks: Vec<Matrix<N>>,
    gradients: Vec<Vector<N>>,
}

/// The best map value for one cell, the sum of the weights, and the cost that remains.
fn fuse<const D: usize>(seen: &[Observation<D>]) -> (f64, f64, f64) {
    let pairs = || seen.iter().map(|one| (f64::from(one.weight), f64::from(one.value)));
    let total: f64 = pairs().map(|(weight, _)| weight).sum();
    let mean = pairs().map(|(weight, value)| weight * value).sum::<f64>() / total;
    (mean, total, pairs().map(|(weight, value)| weight * (value - mean).powi(2)).sum())
}

fn cost_of<const D: usize>(observations: &[Observation<D>]) -> f64 {
    observations.chunk_by(|a, b| a.cell == b.cell).map(|seen| fuse(seen).2).sum()
}

impl<const D: usize> Block<D> {
    pub fn new(cells: Vec<Vector<D>>, members: Vec<usize>) -> Self {
        Self { cells, members, observations: Vec::new() }
    }

    fn observe(&mut self, members: &[Option<Arc<Grid<D>>>], submaps_from_map: &[Pose<D>]) {
        let mut all = Vec::new();
        for (slot, &node) in self.members.iter().enumerate() {
            let Some(member) = &members[node] else { continue };
            let mut sampler = member.field.sampler();
            all.extend(self.cells.iter().enumerate().filter_map(|(cell, position)| {
                let sample = sampler
                    .sample(&submaps_from_map[node].apply(position))
                    .filter(|sample| sample.weight > 0.5)?;
                let weight =
                    INDEPENDENCE * sample.weight / (sample.weight + HALF_WEIGHT) / member.deviation.powi(2);
                let gradient = sample.gradient.map(|value| value as f32).into();
                Some(Observation {
                    cell: cell as u32,
                    member: slot as u32,
                    weight: weight as f32,
                    value: sample.value as f32,
                    gradient,
                })
            }));
        }
        all.sort_by_key(|one| one.cell);
        self.observations.clear();
        for seen in all.chunk_by(|a, b| a.cell == b.cell).filter(|seen| seen.len() > 1) {
            // What moved, or was seen from its other side, must not pull.
            let mean = fuse(seen).0 as f32;
            let robust = |one: &Observation<D>| {
                one.weight / (1.0 + one.weight / INDEPENDENCE as f32 * (one.value - mean).powi(2)).powi(2)
            };
            self.observations.extend(seen.iter().map(|one| Observation { weight: robust(one), ..*one }));
        }
    }

    /// The derivative of an observation's value by its submap's step.
    fn row<const N: usize>(&self, one: &Observation<D>, submaps_from_map: &[Pose<D>]) -> Vector<N> {
        let position =
            submaps_from_map[self.members[one.member as usize]].apply(&self.cells[one.cell as usize]);
        -plane_row::<D, N>(&position, &Vector::from(one.gradient.map(f64::from)))
    }

    /// The Schur complement, summed cell by cell.
    fn share<const N: usize>(&self, submaps_from_map: &[Pose<D>]) -> Share<N> {
        let size = self.members.len();
        let mut share =
            Share { blocks: vec![Matrix::zeros(); size * size], gradients: vec![Vector::zeros(); size] };
        let mut rows = Vec::new();
        for seen in self.observations.chunk_by(|a, b| a.cell == b.cell) {
            let (mean, total, _) = fuse(seen);
            rows.clear();
            for one in seen {
                let (member, row) = (one.member as usize, self.row::<N>(one, submaps_from_map));
                let weighted = row * f64::from(one.weight);
                share.gradients[member] += weighted * (f64::from(one.value) - mean);
                share.blocks[member * size + member] += weighted * row.transpose();
                rows.push((member, weighted / total.sqrt()));
            }
            for (index, (a, first)) in rows.iter().enumerate() {
                rows[index..]
                    .iter()
                    .for_each(|(b, second)| share.blocks[a * size + b] -= first * second.transpose());
            }
        }
        share
    }

    /// The cost at other poses, with the same cells and weights.
    fn cost_at(&self, members: &[Option<Arc<Grid<D>>>], submaps_from_map: &[Pose<D>]) -> f64 {
        let mut samplers: Vec<_> = self
            .members
            .iter()
            .map(|&node| members[node].as_ref().map(|member| member.field.sampler()))
            .collect();
        let again = |one: &Observation<D>| {
            let position =
                submaps_from_map[self.members[one.member as usize]].apply(&self.cells[one.cell as usize]);
            let sample = samplers[one.member as usize].as_mut().and_then(|sampler| sampler.sample(&position));
            Observation { value: sample.map_or(one.value, |sample| sample.value as f32), ..*one }
        };
        cost_of(&self.observations.iter().map(again).collect::<Vec<_>>())
    }
}

/// The unknowns are `map_from_submap`.
pub(super) struct Joining<const D: usize, const N: usize> {
    members: Vec<Option<Arc<Grid<D>>>>,
    blocks: Vec<Block<D>>,
    prior: Vec<Edge<D, N>>,
    unknowns: Unknowns,
    system: BlockSystem<N>,
}

impl<const D: usize, const N: usize> Joining<D, N> {
    pub fn new(
        members: Vec<Option<Arc<Grid<D>>>>,
        blocks: Vec<Block<D>>,
        prior: Vec<Edge<D, N>>,
        unknowns: Unknowns,
    ) -> Self {
        Self { members, blocks, prior, system: BlockSystem::new(unknowns.count), unknowns }
    }

    fn prior_cost(&self, poses: &[Pose<D>]) -> f64 {
        self.prior.iter().map(|edge| edge.cost(poses)).sum()
    }
}

impl<const D: usize, const N: usize> Problem for Joining<D, N> {
    type State = Vec<Pose<D>>;

    fn linearise(&mut self, poses: &Self::State) -> f64 {
        /// The bytes of the shares that are held at once. A share grows with the square of its block's members.
        const HELD: usize = 8 << 20;
        let most = self.blocks.iter().map(|block| block.members.len()).max().unwrap_or(1);
        let batch = (HELD / (most * most * size_of::<Matrix<N>>())).max(rayon::current_num_threads());
        let inverses: Vec<_> = poses.iter().map(Pose::inverse).collect();
        self.system.clear();
        let mut cost = self.prior_cost(poses);
        for blocks in self.blocks.chunks_mut(batch) {
            let work = |block: &mut Block<D>| {
                block.observe(&self.members, &inverses);
                (block.share::<N>(&inverses), cost_of(&block.observations))
            };
            let shares: Vec<_> = blocks.par_iter_mut().map(work).collect();
            for (block, (share, tile_cost)) in blocks.iter().zip(shares) {
                cost += tile_cost;
                let free = || {
                    block
                        .members
                        .iter()
                        .enumerate()
                        .filter_map(|(slot, &node)| Some((slot, self.unknowns.blocks[node]?)))
                };
                for (a, row) in free() {
                    self.system.gradient[row] += share.gradients[a];
                    let blocks =
                        free().map(|(b, column)| (column, &share.blocks[a * block.members.len() + b]));
                    blocks
                        .filter(|(_, block)| block[(0, 0)] != 0.0 || block[(N - 1, N - 1)] != 0.0)
                        .for_each(|(column, block)| self.system.add(row, column, block));
                }
            }
        }
        self.prior
            .iter()
            .for_each(|edge| edge.add_to(&mut self.system, poses, self.unknowns.of_edge(edge), 1.0));
        cost
    }

    fn step(&mut self, poses: &Self::State, damping: f64) -> Option<Self::State> {
        Some(self.unknowns.retract(poses, &self.system.solve(damping)?))
    }

    fn cost(&self, poses: &Self::State) -> f64 {
        let inverses: Vec<_> = poses.iter().map(Pose::inverse).collect();
        let costs: Vec<_> =
            self.blocks.par_iter().map(|block| block.cost_at(&self.members, &inverses)).collect();
        costs.iter().sum::<f64>() + self.prior_cost(poses)
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::geometry::{in_both_dimensions, random_vector};
    use crate::grid::{Field, FieldKind, FieldSpec};
    use crate::solver::{Stopping, minimise};

    /// A box's walls, each submap's field of them, the submaps' true poses, and cells on the walls.
    fn boxed<const D: usize, const N: usize>(
        kind: FieldKind,
        random: &mut fastrand::Rng,
    ) -> (Vec<Field<D>>, Vec<Pose<D>>, Vec<Vector<D>>) {
        let truth: Vec<_> = (0..3).map(|_| Pose::<D>::exp(&random_vector::<N>(random, 0.4))).collect();
        let mut on_a_wall = |size: f64| {
            let (mut point, axis) = (random_vector::<D>(random, size), random.usize(..D));
            point[axis] = 1.5 * point[axis].signum();
            point
        };
        let spec = FieldSpec { kind, resolution: 0.1, band: 0.3, range: 10.0 };
        let mut field = |pose: &Pose<D>| {
            let points =
                (0..if D == 2 { 2000 } else { 40_000 }).map(|_| pose.inverse().apply(&on_a_wall(1.5)));
            Field::of_beams(points.map(|point| [pose.inverse().translation, point]), &spec)
        };
        let fields = truth.iter().map(&mut field).collect();
        (fields, truth, (0..150).map(|_| on_a_wall(1.1) * 0.97).collect())
    }

    fn problem_of<const D: usize, const N: usize>(
        fields: &[Field<D>],
        cells: &[Vector<D>],
        deviation: f64,
    ) -> Joining<D, N> {
        let grid =
            |field: &Field<D>| Some(Arc::new(Grid { field: field.clone(), surface: Vec::new(), deviation }));
        let members = fields.iter().map(grid).collect();
        Joining::new(
            members,
            vec![Block::new(cells.to_vec(), vec![0, 1, 2])],
            Vec::new(),
            Unknowns::of(3, |node| node > 0),
        )
    }

    fn disturbed<const D: usize, const N: usize>(
        truth: &[Pose<D>],
        random: &mut fastrand::Rng,
    ) -> Vec<Pose<D>> {
        Unknowns::of(3, |node| node > 0).retract(truth, &[(); 2].map(|()| random_vector::<N>(random, 0.015)))
    }

    /// The full problem's Jacobian is taken by finite differences, so this checks the analytic one too.
    fn the_pose_step_equals_full_gauss_newtons_whatever_the_map<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(1);
        let (fields, truth, cells) = boxed::<D, N>(FieldKind::Occupancy, &mut random);
        let (mut problem, poses) =
            (problem_of::<D, N>(&fields, &cells, 0.5), disturbed::<D, N>(&truth, &mut random));
        problem.linearise(&poses);
        let step =
            DVector::from_iterator(2 * N, problem.system.solve(0.0).unwrap().iter().flatten().copied());
        assert!(step.norm() > 0.005);

        let observations = &problem.blocks[0].observations;
        let residuals = |unknowns: &DVector<f64>| {
            let moved = problem
                .unknowns
                .retract(&poses, &[0, N].map(|start| Vector::<N>::from_fn(|row, _| unknowns[start + row])));
            DVector::from_iterator(
                observations.len(),
                observations.iter().map(|one| {
                    let (cell, member) = (one.cell as usize, one.member as usize);
                    let local = fields[member]
                        .sampler()
                        .sample(&moved[member].inverse().apply(&cells[cell]))
                        .unwrap();
                    f64::from(one.weight).sqrt() * (unknowns[2 * N + cell] - local.value)
                }),
            )
        };
        for size in [0.0, 1.0, 50.0] {
            let state =
                DVector::from_fn(
                    2 * N + cells.len(),
                    |row, _| if row < 2 * N { 0.0 } else { size * random.f64() },
                );
            let nudge = |column: usize| {
                DVector::from_fn(state.len(), |row, _| if row == column { 1e-6 } else { 0.0 })
            };
            let columns: Vec<_> = (0..state.len())
                .map(|column| {
                    (residuals(&(&state + nudge(column))) - residuals(&(&state - nudge(column)))) / 2e-6
                })
                .collect();
            let jacobian = DMatrix::from_columns(&columns);
            let hessian = jacobian.tr_mul(&jacobian) + DMatrix::identity(state.len(), state.len()) * 1e-12;
            let full = -hessian.cholesky().unwrap().solve(&jacobian.tr_mul(&residuals(&state)));
            assert!((full.rows(0, 2 * N) - &step).norm() < 1e-4 * step.norm());
        }
    }

    fn either_field_pulls_submaps_together<const D: usize, const N: usize>() {
        for (kind, deviation, left) in [(FieldKind::Occupancy, 0.3, 0.008), (FieldKind::Tsdf, 0.03, 0.003)] {
            let mut random = fastrand::Rng::with_seed(2);
            let (fields, truth, cells) = boxed::<D, N>(kind, &mut random);
            let mut poses = disturbed::<D, N>(&truth, &mut random);
            minimise(
                &mut problem_of::<D, N>(&fields, &cells, deviation),
                &mut poses,
                Stopping { iterations: 10, relative_gain: 1e-6 },
            );
            let errors = poses.iter().zip(&truth).map(|(pose, truth)| pose.between(truth).log::<N>().norm());
            let worst = errors.fold(0.0, f64::max);
            assert!(worst < left, "{kind:?}: {worst}");
        }
    }

    in_both_dimensions!(
        the_pose_step_equals_full_gauss_newtons_whatever_the_map,
        either_field_pulls_submaps_together
    );
}
