//! Minimises `Σ ρ(‖log(measured⁻¹ · from⁻¹ · to)‖²)` over the edges, each under its information matrix.
//! `ρ` is the identity for trusted edges and Cauchy's loss for doubtful ones.

use super::Components;
use crate::geometry::{Pose, Vector};
use crate::solver::{BlockSystem, Edge, Problem, Progress, Stopping, cauchy, minimise};

/// Which block of a system each pose moves with. Poses with none are held still.
#[derive(Clone, Debug)]
pub struct Unknowns {
    pub blocks: Vec<Option<usize>>,
    pub count: usize,
}

impl Unknowns {
    /// One block for each node that is `free`.
    pub fn of(nodes: usize, free: impl Fn(usize) -> bool) -> Self {
        let mut count = 0;
        let mut next = || {
            count += 1;
            count - 1
        };
        Self { blocks: (0..nodes).map(|node| free(node).then(&mut next)).collect(), count }
    }

    /// Holds the lowest node of each connected part.
    pub fn anchored<const D: usize, const N: usize>(nodes: usize, edges: &[Edge<D, N>]) -> Self {
        let components = Components::of(nodes, edges.iter().map(|edge| (edge.from, edge.to)));
        Self::of(nodes, |node| components.root(node) != node)
    }

    pub fn of_edge<const D: usize, const N: usize>(&self, edge: &Edge<D, N>) -> [Option<usize>; 2] {
        [self.blocks[edge.from], self.blocks[edge.to]]
    }

    pub fn retract<const D: usize, const N: usize>(
        &self,
        poses: &[Pose<D>],
        steps: &[Vector<N>],
    ) -> Vec<Pose<D>> {
        let moved = |(pose, block): (&Pose<D>, &Option<usize>)| {
            block.map_or(*pose, |block| pose.retract(&steps[block]))
        };
        poses.iter().zip(&self.blocks).map(moved).collect()
    }
}

/// A pose graph as a least-squares problem.
pub struct GraphProblem<'a, const D: usize, const N: usize> {
    edges: &'a [Edge<D, N>],
    unknowns: Unknowns,
    first_doubtful: usize,
    scale_square: f64,
    system: BlockSystem<N>,
}

impl<'a, const D: usize, const N: usize> GraphProblem<'a, D, N> {
    pub fn new(edges: &'a [Edge<D, N>], unknowns: Unknowns) -> Self {
        let system = BlockSystem::new(unknowns.count);
        Self { edges, unknowns, first_doubtful: edges.len(), scale_square: 1.0, system }
    }

    /// Edges from index `first` on lose their pull once their cost passes `scale_square`.
    pub fn doubting(self, first: usize, scale_square: f64) -> Self {
        Self { first_doubtful: first, scale_square, ..self }
    }

    pub fn solve(&mut self, poses: &mut Vec<Pose<D>>, relative_gain: f64) -> Progress {
        minimise(self, poses, Stopping { iterations: 100, relative_gain })
    }

    fn loss(&self, index: usize, square: f64) -> (f64, f64) {
        if index < self.first_doubtful { (square, 1.0) } else { cauchy(square, self.scale_square) }
    }
}

impl<const D: usize, const N: usize> Problem for GraphProblem<'_, D, N> {
    type State = Vec<Pose<D>>;

    fn linearise(&mut self, poses: &Self::State) -> f64 {
        self.system.clear();
        let mut total = 0.0;
        for (index, edge) in self.edges.iter().enumerate() {
            let (residual, jacobians) = edge.linearised(poses);
            let (cost, weight) = self.loss(index, residual.dot(&(edge.information * residual)));
            self.system.add_pair(
                self.unknowns.of_edge(edge),
                &jacobians,
                &(edge.information * weight),
                &residual,
            );
            total += cost;
        }
        total
    }

    fn step(&mut self, poses: &Self::State, damping: f64) -> Option<Self::State> {
        // A long chain bends so easily that the usual damping would freeze it.
        Some(self.unknowns.retract(poses, &self.system.solve(damping * 1e-2)?))
    }

    fn cost(&self, poses: &Self::State) -> f64 {
        self.edges.iter().enumerate().map(|(index, edge)| self.loss(index, edge.cost(poses)).0).sum()
    }
}
