//! Solves a graph as files hold it: nodes named by keys, poses embedded in 3D.

use super::select::true_loops;
use super::{GraphProblem, Unknowns, initialise};
use crate::geometry::{Dimension, Pose, project_information};
use crate::solver::Edge;

/// A graph whose edges index `keys`.
pub struct KeyedGraph {
    pub dimension: Dimension,
    /// In rising order.
    pub keys: Vec<u64>,
    /// Only that of each connected part's lowest key matters: it is held still.
    pub poses: Vec<Pose<3>>,
    pub edges: Vec<Edge<3, 6>>,
}

/// The optimum of a graph.
pub struct Solved {
    pub poses: Vec<Pose<3>>,
    /// The sum of the squared Mahalanobis residuals of the edges that were kept.
    pub cost: f64,
    /// For each edge, whether it was taken as true.
    pub kept: Vec<bool>,
    pub converged: bool,
}

impl KeyedGraph {
    /// With `robust`, any edge between keys that are not consecutive may be false.
    pub fn solve(&self, robust: bool) -> Solved {
        match self.dimension {
            Dimension::Two => self.solve_in::<2, 3>(robust),
            Dimension::Three => self.solve_in::<3, 6>(robust),
        }
    }

    fn solve_in<const D: usize, const N: usize>(&self, robust: bool) -> Solved {
        let mut edges: Vec<Edge<D, N>> = self.edges.iter().map(Edge::convert).collect();
        let mut kept = vec![true; edges.len()];
        if robust {
            let consecutive = |edge: &Edge<D, N>| self.keys[edge.from].abs_diff(self.keys[edge.to]) <= 1;
            let (trusted, loops): (Vec<_>, Vec<_>) = edges.iter().cloned().partition(consecutive);
            let mut verdicts = true_loops(self.keys.len(), &trusted, &loops).into_iter();
            kept = edges.iter().map(|edge| consecutive(edge) || verdicts.next() == Some(true)).collect();
        }
        let mut keeps = kept.iter();
        edges.retain(|edge| keeps.next() == Some(&true) && edge.from != edge.to);
        let unknowns = Unknowns::anchored(self.keys.len(), &edges);
        let given: Vec<Pose<D>> = self.poses.iter().map(Pose::convert).collect();
        let mut poses = initialise(&given, &edges, &unknowns).unwrap_or(given);
        let progress = GraphProblem::new(&edges, unknowns).solve(&mut poses, 1e-3);
        Solved {
            poses: poses.iter().map(Pose::convert).collect(),
            cost: progress.final_cost,
            kept,
            converged: progress.converged,
        }
    }
}

impl<const D: usize, const N: usize> Edge<D, N> {
    /// The same edge in another dimension.
    pub fn convert<const E: usize, const M: usize>(&self) -> Edge<E, M> {
        let information = project_information(&crate::geometry::embed_information(&self.information));
        Edge { from: self.from, to: self.to, measured: self.measured.convert(), information }
    }
}
