//! Levenberg-Marquardt over poses and grid values, at one resolution.
//!
//! A step solves for both. Its poses are kept if the cost falls once the samples are mapped afresh from them:
//! the step's own grid values hold only while the map moves by less than a cell.

use rayon::prelude::*;

use super::Unrefined;
use super::batch::ScanBatch;
use super::lattice::ActiveGrid;
use super::samples::{Sample, ends_of, keep_blocks};
use super::terms::{Collector, Detail, Terms};
use crate::geometry::{Eigen, Matrix, Pose, Vector, diagonal, median};
use crate::solver::{Edge, JointSystem, Rows, cauchy};

const LEAST_DAMPING: f64 = 1e-5;
/// A stage ends once a step lowers the cost by less than this share.
const LEAST_GAIN: f64 = 1e-3;
/// A step need not be exact, since the next one corrects it.
const SOLVER_ITERATIONS: usize = 40;
const SOLVER_TOLERANCE: f64 = 0.1;

/// One resolution, and the effort to spend on it.
#[derive(Clone, Copy, Debug)]
pub(super) struct GridStage {
    /// Metres.
    pub cell: f64,
    pub detail: Detail,
    pub iterations: usize,
    /// About how many beam ends of a scan to use.
    pub beams: usize,
    /// The odometry's weight against samples that are each good to a cell.
    pub odometry_weight: f64,
    /// The poses stay as they are unless the first step lowers the cost by this share.
    pub first_gain: f64,
}

/// A stage's problem. Its lengths are in cells.
struct Scaled<'a, T, const D: usize, const N: usize> {
    terms: &'a T,
    samples: Vec<Vec<Sample<D>>>,
    odometry: Vec<Edge<D, N>>,
    stage: GridStage,
    /// The squared error beyond which an odometry step counts as a slip.
    slip: f64,
}

fn scaled<const D: usize>(pose: &Pose<D>, factor: f64) -> Pose<D> {
    Pose { rotation: pose.rotation, translation: pose.translation * factor }
}

/// The poses after a `share` of their steps, less their common motion, which the problem leaves free. With
/// them comes how far that moves a point at `lever` from a sensor, as a root mean square.
fn stepped<const D: usize, const N: usize>(
    poses: &[Pose<D>],
    steps: &[Vector<N>],
    share: f64,
    lever: f64,
) -> (Vec<Pose<D>>, f64) {
    let moved: Vec<_> = poses.iter().zip(steps).map(|(pose, step)| pose.retract(&(step * share))).collect();
    let marks = (0..2 * D).map(|mark| {
        Vector::from_fn(|axis, _| if axis == mark / 2 { [lever, -lever][mark % 2] } else { 0.0 })
    });
    let pairs: Vec<_> = marks
        .flat_map(|mark| moved.iter().zip(poses).map(move |(new, old)| (new.apply(&mark), old.apply(&mark))))
        .collect();
    let back = Pose::fit(&pairs);
    let squares: f64 = pairs.iter().map(|(new, old)| (back.apply(new) - old).norm_squared()).sum();
    (moved.into_iter().map(|pose| back * pose).collect(), (squares / pairs.len() as f64).sqrt())
}

/// Whether most scans see nothing that holds them in some direction, as in a bare corridor.
fn mostly_free_to_slide<const D: usize, const N: usize>(information: &[Matrix<N>]) -> bool {
    let slides = |information: &&Matrix<N>| {
        let strengths = Eigen::of(&information.fixed_view::<D, D>(0, 0).into_owned()).values;
        strengths[0] <= 0.02 * strengths[D - 1]
    };
    2 * information.iter().filter(slides).count() > information.len()
}

impl GridStage {
    /// Improves `poses`, and keeps the first where it is.
    pub fn run<T: Terms<D, N>, const D: usize, const N: usize>(
        &self,
        terms: &T,
        batch: &ScanBatch<D, N>,
        poses: &mut [Pose<D>],
    ) -> Result<(), Unrefined> {
        let (first, mut state) = (poses[0], self.in_lattice::<D, N>(poses));
        let mut problem = self.problem(terms, batch, poses);
        problem.slip = problem.slip_at(&state);
        self.descend(&problem, &mut state, batch.range / self.cell / 2.0)?;
        for (pose, found) in poses.iter_mut().zip(&state).skip(1) {
            *pose = first * scaled(&state[0].between(found), self.cell);
        }
        Ok(())
    }

    /// The values that are best for `poses`, each with its vertex in their frame.
    pub fn field<T: Terms<D, N>, const D: usize, const N: usize>(
        &self,
        terms: &T,
        batch: &ScanBatch<D, N>,
        poses: &[Pose<D>],
    ) -> Result<Vec<(Vector<D>, f64)>, Unrefined> {
        /// So much damping holds the poses.
        const HELD: f64 = 1e9;
        let (state, problem) = (self.in_lattice::<D, N>(poses), self.problem(terms, batch, poses));
        let mut system = problem.system(&state, problem.assess(&state, true).0);
        let step = system.solve(HELD, SOLVER_ITERATIONS, 0.0).ok_or(Unrefined::Diverged)?;
        let lattice = ActiveGrid::mapped(&problem.samples, &state, T::SLOPED, 1);
        let (frame, unit) =
            (poses[0] * scaled(&state[0], self.cell).inverse(), if T::SLOPED { self.cell } else { 1.0 });
        let vertex = |(node, change): (usize, &f32)| {
            (
                frame.apply(&(lattice.position(node) * self.cell)),
                (lattice.nodes[node].value + f64::from(*change)) * unit,
            )
        };
        // The outermost vertices rest on a sliver of a sample.
        let is_known = |(node, _): &(usize, &f32)| lattice.nodes[*node].hits > 0.5;
        Ok((0..lattice.nodes.len()).zip(&step.grid).filter(is_known).map(vertex).collect())
    }

    /// In cells. A floor or a wall that runs along the lattice would feel its cells, and be drawn towards them.
    fn in_lattice<const D: usize, const N: usize>(&self, poses: &[Pose<D>]) -> Vec<Pose<D>> {
        let askew = Pose::<D>::exp(&Vector::<N>::from_fn(|row, _| if row < D { 0.0 } else { 0.13 }));
        poses.iter().map(|pose| scaled(&(askew * poses[0].between(pose)), 1.0 / self.cell)).collect()
    }

    fn descend<T: Terms<D, N>, const D: usize, const N: usize>(
        &self,
        problem: &Scaled<T, D, N>,
        state: &mut Vec<Pose<D>>,
        lever: f64,
    ) -> Result<(), Unrefined> {
        let (rows, mut cost) = problem.assess(state, true);
        let mut system = problem.system(state, rows);
        let adrift = problem.odometry.is_empty() || self.odometry_weight == 0.0;
        if adrift && self.detail != Detail::Coarse && mostly_free_to_slide::<D, N>(system.pose_information())
        {
            return Err(Unrefined::Unconstrained);
        }
        let (settled, mut damping) = (if self.detail == Detail::Coarse { 0.05 } else { 0.03 }, LEAST_DAMPING);
        for iteration in 0..self.iterations {
            let needed = if iteration == 0 { 1.0 - self.first_gain } else { 1.0 };
            let step =
                system.solve(damping, SOLVER_ITERATIONS, SOLVER_TOLERANCE).ok_or(Unrefined::Diverged)?;
            drop(system);
            // A shorter step is tried before more damping, which would take another solve.
            let (mut kept, goes_on) = (None, iteration + 1 < self.iterations);
            for (share, next_damping) in [(1.0, damping / 10.0), (0.4, damping * 30.0)] {
                let (trial, moved) = stepped(state, &step.poses, share * T::STEP_SHARE, lever);
                let (rows, trial_cost) = problem.assess(&trial, goes_on && moved > settled);
                if trial_cost < needed * cost {
                    let promising = !rows.is_empty() && trial_cost < (1.0 - LEAST_GAIN) * cost;
                    (*state, cost, damping) = (trial, trial_cost, next_damping.max(LEAST_DAMPING));
                    kept = promising.then_some(rows);
                    break;
                } else if moved <= settled || trial_cost < cost {
                    break;
                }
            }
            let Some(rows) = kept else { break };
            system = problem.system(state, rows);
        }
        Ok(())
    }

    fn problem<'a, T: Terms<D, N>, const D: usize, const N: usize>(
        &self,
        terms: &'a T,
        batch: &ScanBatch<D, N>,
        poses: &[Pose<D>],
    ) -> Scaled<'a, T, D, N> {
        let sample = |(scans, poses)| {
            let mut ends = ends_of(scans, poses, self.cell, batch.reach());
            keep_blocks(&mut ends, poses, self.cell, self.beams);
            ends.iter().map(|ends| terms.samples(ends, self.detail)).collect::<Vec<_>>()
        };
        // One 3D scan is too sparse for normals, but its neighbours are close to right relative to it.
        let together = if D == 2 { 1 } else { 10 };
        let samples = match self.detail {
            Detail::Quick => sample((batch.scans, poses)),
            _ => batch
                .scans
                .par_chunks(together)
                .zip(poses.par_chunks(together))
                .flat_map_iter(sample)
                .collect(),
        };
        let units = diagonal::<D, N>([self.cell, 1.0]);
        let in_cells = |edge: &Edge<D, N>| Edge {
            measured: scaled(&edge.measured, 1.0 / self.cell),
            information: units * edge.information * units,
            ..*edge
        };
        let odometry = batch.odometry.iter().map(in_cells).collect();
        Scaled { terms, samples, odometry, stage: *self, slip: 0.0 }
    }
}

impl<T: Terms<D, N>, const D: usize, const N: usize> Scaled<'_, T, D, N> {
    /// Where most steps disagree with the odometry, it is the poses that are wrong.
    fn slip_at(&self, poses: &[Pose<D>]) -> f64 {
        16.0 * median(self.odometry.iter().map(|edge| edge.cost(poses))).map_or(1.0, |median| median.max(1.0))
    }

    /// Maps the samples from `poses`, and gives the cost there. With `linearise` it gives their rows too.
    fn assess(&self, poses: &[Pose<D>], linearise: bool) -> (Vec<Rows<D, N>>, f64) {
        let GridStage { detail, odometry_weight, .. } = self.stage;
        let total: usize = self.samples.iter().map(Vec::len).sum();
        // The split does not depend on the machine, so neither does the rounding.
        let count = if detail == Detail::Quick { 1 } else { 1 << (total / 30_000).clamp(1, 4).ilog2() };
        let lattice = ActiveGrid::mapped(&self.samples, poses, T::SLOPED, count);
        let part = |part: usize| {
            let share = |length: usize| part * length / count..(part + 1) * length / count;
            let samples = self.samples[share(poses.len())].iter().map(Vec::len).sum();
            let rows = linearise.then(|| Rows::new(lattice.nodes.len(), samples));
            let mut sink = Collector { rows, cost: 0.0, pose: 0, outlier: self.terms.outlier(detail) };
            let mut grid = lattice.reader();
            for scan in share(poses.len()) {
                sink.pose = scan;
                self.terms.of_scan(&mut grid, &poses[scan], &self.samples[scan], &mut sink);
            }
            share(lattice.nodes.len()).for_each(|node| self.terms.of_node(&mut grid, node, &mut sink));
            (sink.rows, sink.cost)
        };
        let (parts, costs): (Vec<_>, Vec<f64>) = if count == 1 {
            std::iter::once(part(0)).unzip()
        } else {
            (0..count).into_par_iter().map(part).unzip()
        };
        let losses = self.odometry.iter().map(|edge| cauchy(edge.cost(poses), self.slip).0 * odometry_weight);
        (parts.into_iter().flatten().collect(), costs.into_iter().chain(losses).sum())
    }

    /// The samples' `rows` at `poses`, with the odometry.
    fn system(&self, poses: &[Pose<D>], rows: Vec<Rows<D, N>>) -> JointSystem<D, N> {
        let mut system = JointSystem::new(poses.len(), rows);
        for edge in &self.odometry {
            system.link(edge, poses, cauchy(edge.cost(poses), self.slip).1 * self.stage.odometry_weight);
        }
        system
    }
}
