//! The first pose graph (LEMON-Mapping, section VI-A): one node per place, tied by steps and loops.

use crate::geometry::Pose;
use crate::graph::{PoseGraph, Unknowns, Widening, initialise};
use crate::merge::state::{DOUBT, Evidence, Layout, Rulings};
use crate::solver::Edge;

/// The cost per degree of freedom beyond which the graph does not meet an edge.
const UNMET: f64 = 30.0;
/// The nodes round each end of a new loop that are solved at first.
const NEIGHBOURHOOD: usize = 32;
/// How far a solved neighbourhood may bend the edges at its rim, as a cost per degree of freedom.
const STRAIN: f64 = 0.1;

/// A solution, with the nodes that were free to move.
pub struct Relaxed<const D: usize> {
    pub poses: Vec<Pose<D>>,
    pub moved: Vec<bool>,
}

pub fn is_unmet<const D: usize, const N: usize>(edge: &Edge<D, N>, poses: &[Pose<D>]) -> bool {
    edge.cost(poses) > UNMET * N as f64
}

/// The best poses for the whole graph. Each map's root holds still.
pub fn solve<const D: usize, const N: usize>(
    evidence: &Evidence<D, N>,
    rulings: &Rulings<D, N>,
    layout: &Layout<D>,
) -> Vec<Pose<D>> {
    let ((edges, trusted), mut poses) = (evidence.edges(rulings, |_| true), layout.poses().to_vec());
    let unknowns = Unknowns::anchored(poses.len(), &edges);
    // A robust loss would ignore a new loop that closes a long cycle, so such a graph starts afresh.
    if edges.iter().any(|edge| is_unmet(edge, &poses)) {
        poses = initialise(&poses, &edges, &unknowns).unwrap_or(poses);
        PoseGraph::new(&edges, unknowns.clone()).solve(&mut poses, 0.05);
    }
    PoseGraph::new(&edges, unknowns).doubting(trusted, DOUBT * N as f64).solve(&mut poses, 1e-2);
    poses
}

/// Makes room for new loops at the `disturbed` nodes, among as few nodes as can take the strain.
pub fn relax<const D: usize, const N: usize>(
    disturbed: Vec<usize>,
    evidence: &Evidence<D, N>,
    rulings: &Rulings<D, N>,
    layout: &Layout<D>,
) -> Relaxed<D> {
    if disturbed.len() < NEIGHBOURHOOD {
        let mut widening = Widening::new(disturbed, NEIGHBOURHOOD);
        while let Some(free) = widening.next(evidence.network()) {
            if let Some(poses) = solve_among(&free, evidence, rulings, layout) {
                return Relaxed { poses, moved: free };
            }
        }
    }
    Relaxed { poses: solve(evidence, rulings, layout), moved: vec![true; layout.poses().len()] }
}

/// Moves the `free` nodes. `None` if that would strain their ties to the others.
fn solve_among<const D: usize, const N: usize>(
    free: &[bool],
    evidence: &Evidence<D, N>,
    rulings: &Rulings<D, N>,
    layout: &Layout<D>,
) -> Option<Vec<Pose<D>>> {
    let ((edges, trusted), before) = (evidence.edges(rulings, |node| free[node]), layout.poses());
    if edges.iter().any(|edge| is_unmet(edge, before)) {
        return None;
    }
    let unknowns = Unknowns::of(free.len(), |node| free[node] && !layout.is_root(node));
    let mut after = before.to_vec();
    PoseGraph::new(&edges, unknowns).doubting(trusted, DOUBT * N as f64).solve(&mut after, 1e-2);
    let bend = |edge: &Edge<D, N>| {
        Edge { measured: layout.relative(edge.from, edge.to), ..edge.clone() }.cost(&after)
    };
    let strain: f64 = edges.iter().filter(|edge| free[edge.from] != free[edge.to]).map(bend).sum();
    (strain < STRAIN * N as f64).then_some(after)
}
