//! Solves the first pose graph (LEMON-Mapping, section VI-A): one node per place, tied by steps and loops.
//!
//! Of the `edges`, the first `trusted` are beyond doubt. Poses are by the layout's vertices.

use rustc_hash::FxHashSet;

use super::Layout;
use crate::geometry::Pose;
use crate::graph::{GraphProblem, Unknowns, initialise};
use crate::merge::ids::NodeId;
use crate::solver::Edge;

/// The cost per degree of freedom at which a loop or a constraint starts to lose its pull.
pub const DOUBT: f64 = 5.0;
/// That beyond which the graph does not meet an edge.
const UNMET: f64 = 30.0;
/// That by which a solved neighbourhood may bend the edges at its rim.
const STRAIN: f64 = 0.1;

pub fn is_unmet<const D: usize, const N: usize>(edge: &Edge<D, N, NodeId>, layout: &Layout<D>) -> bool {
    edge.between(0, 1).cost(&[layout.pose(edge.from), layout.pose(edge.to)]) > UNMET * N as f64
}

fn by_vertex<const D: usize, const N: usize>(
    edges: &[Edge<D, N, NodeId>],
    layout: &Layout<D>,
) -> Vec<Edge<D, N>> {
    edges.iter().map(|edge| edge.renamed(|node| layout.vertex(node))).collect()
}

/// The best poses for the whole graph. Each map's root holds still.
pub(super) fn solve_all<const D: usize, const N: usize>(
    edges: &[Edge<D, N, NodeId>],
    trusted: usize,
    layout: &Layout<D>,
) -> Vec<Pose<D>> {
    let (is_strained, mut poses) = (edges.iter().any(|edge| is_unmet(edge, layout)), layout.poses());
    let edges = by_vertex(edges, layout);
    let unknowns = Unknowns::anchored(poses.len(), &edges);
    // A robust loss would ignore a new loop that closes a long cycle, so such a graph starts afresh.
    if is_strained {
        poses = initialise(&poses, &edges, &unknowns).unwrap_or(poses);
        GraphProblem::new(&edges, unknowns.clone()).solve(&mut poses, 0.05);
    }
    GraphProblem::new(&edges, unknowns).doubting(trusted, DOUBT * N as f64).solve(&mut poses, 1e-2);
    poses
}

/// Moves the `free` nodes. `None` if that would strain their ties to the others.
pub(super) fn solve_among<const D: usize, const N: usize>(
    free: &FxHashSet<NodeId>,
    edges: &[Edge<D, N, NodeId>],
    trusted: usize,
    layout: &Layout<D>,
) -> Option<Vec<Pose<D>>> {
    if edges.iter().any(|edge| is_unmet(edge, layout)) {
        return None;
    }
    let (ids, mut poses) = (Vec::from_iter(layout.ids()), layout.poses());
    let unknowns =
        Unknowns::of(ids.len(), |vertex| free.contains(&ids[vertex]) && !layout.is_root(ids[vertex]));
    GraphProblem::new(&by_vertex(edges, layout), unknowns)
        .doubting(trusted, DOUBT * N as f64)
        .solve(&mut poses, 1e-2);
    let bend = |edge: &Edge<D, N, NodeId>| {
        Edge { measured: layout.relative(edge.from, edge.to), ..edge.renamed(|node| layout.vertex(node)) }
            .cost(&poses)
    };
    let strain: f64 =
        edges.iter().filter(|edge| free.contains(&edge.from) != free.contains(&edge.to)).map(bend).sum();
    (strain < STRAIN * N as f64).then_some(poses)
}
