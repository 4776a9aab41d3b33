//! The last pose graph (LEMON-Mapping, section VI-B): one node per keyframe, tied by the constraints that
//! bundle adjustment left, by odometry, and weakly by the loops, which hold where no window does. Satellite fixes
//! then bend it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Adjustments, Basis, satellites};
use crate::cache::Reserved;
use crate::geometry::{Matrix, Pose};
use crate::graph::{Estimate, GraphProblem, Unknowns};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::DOUBT;
use crate::solver::{Edge, Progress};

/// Odometry's weight where it leads into or out of an adjusted window, so that no seam opens there.
const SEAM_WEIGHT: f64 = 2.0;
/// About how many blocks the edges, the system and its factor hold for each keyframe of a well-tied site.
const BLOCKS_PER_KEYFRAME: usize = 130;

pub struct LastGraph<const D: usize, const N: usize> {
    edges: Vec<Edge<D, N>>,
    /// How many of the edges are beyond doubt. They come first.
    trusted: usize,
    /// For each keyframe, whether it is free.
    moves: Vec<bool>,
    /// For itself, its solver, and the stages that work from it.
    _memory: Option<Reserved>,
}

impl<const D: usize, const N: usize> LastGraph<D, N> {
    /// The part of the graph that touches a `free` node.
    pub fn new(basis: &Basis<D, N>, adjustments: &Adjustments<D, N>, free: &FxHashSet<NodeId>) -> Self {
        let (Basis { submaps, steps, loops, .. }, is_free) = (basis, |node: NodeId| free.contains(&node));
        let moves: Vec<_> =
            submaps.iter().flat_map(|node| vec![is_free(node.id); node.measured.len()]).collect();
        let blocks = moves.iter().filter(|&&moves| moves).count() * BLOCKS_PER_KEYFRAME;
        let memory = submaps
            .iter()
            .next()
            .map(|node| node.payload.stored.contents().cache().reserve(blocks * size_of::<Matrix<N>>()));
        let constraints = || adjustments.constraints(basis).filter(|edge| moves[edge.from] || moves[edge.to]);
        let mut adjusted = vec![false; moves.len()];
        adjustments
            .constraints(basis)
            .for_each(|edge| (adjusted[edge.from], adjusted[edge.to]) = (true, true));
        let follows_free = |&node: &NodeId| is_free(node) || submaps[node].previous.is_some_and(is_free);
        let mut edges: Vec<_> = submaps
            .ids()
            .filter(follows_free)
            .flat_map(|node| steps.onto_keyframes(node))
            .map(|step| basis.by_vertex(step))
            .collect();
        for edge in edges.iter_mut().filter(|edge| adjusted[edge.from] != adjusted[edge.to]) {
            edge.information *= SEAM_WEIGHT;
        }
        // A window was adjusted with its steps, so what it found between their ends stands in for them.
        let mut along: FxHashMap<_, _> =
            edges.iter().map(|step| ((step.from, step.to), Vec::new())).collect();
        let mut across = 0;
        for edge in constraints() {
            along.get_mut(&(edge.from, edge.to)).map_or_else(|| across += 1, |found| found.push(edge));
        }
        for step in &mut edges {
            let found = along.get_mut(&(step.from, step.to)).map(std::mem::take).unwrap_or_default();
            if let Some(fused) = found
                .iter()
                .map(|edge| {
                    Estimate::measured(
                        edge.measured,
                        &(edge.information + step.information / found.len() as f64),
                    )
                })
                .reduce(|a, b| a.fused(&b))
            {
                *step = fused.edge(step.from, step.to);
            }
        }
        let springs = steps.springs().filter(|spring| is_free(spring.from) || is_free(spring.to));
        edges.extend(springs.map(|spring| spring.renamed(|node| basis.middle(node))));
        let trusted = edges.len();
        let loops = loops.iter().filter(|found| is_free(found.from) || is_free(found.to));
        edges.extend(loops.map(|found| found.edge().renamed(|node| basis.middle(node))));
        edges.reserve_exact(across);
        edges.extend(constraints().filter(|edge| !along.contains_key(&(edge.from, edge.to))));
        Self { edges, trusted, moves, _memory: memory }
    }

    /// Between vertices.
    pub fn edges(&self) -> &[Edge<D, N>] {
        &self.edges
    }

    /// Improves `map_from_keyframe` of all keyframes. `None` if no step lowers the cost.
    pub fn solve(&self, basis: &Basis<D, N>, mut poses: Vec<Pose<D>>) -> Option<Vec<Pose<D>>> {
        let Basis { submaps, layout, .. } = basis;
        // Each map's first keyframe is held where its run's own frame has it.
        for root in layout.roots() {
            poses[basis.vertices(root).start] = layout.pose(root) * submaps[root].measured[0];
        }
        let progress = self.minimise(basis, &self.edges, &mut poses);
        satellites::bend_to_fixes(basis, &mut poses, |fixes, poses| {
            _ = self.minimise(basis, &[&self.edges[..], fixes].concat(), poses)
        });
        (progress.steps > 0 || progress.converged).then_some(poses)
    }

    /// As [`satellites::follow_drift`]. Says whether it moved any pose.
    pub fn follow_drift(&self, basis: &Basis<D, N>, poses: &mut Vec<Pose<D>>) -> bool {
        satellites::follow_drift(basis, &self.edges, self.trusted, poses, |edges, poses| {
            _ = self.minimise(basis, edges, poses)
        })
    }

    /// `edges` begin like the graph's own, and `poses` may have more vertices at their end.
    fn minimise(&self, basis: &Basis<D, N>, edges: &[Edge<D, N>], poses: &mut Vec<Pose<D>>) -> Progress {
        let mut moves = self.moves.clone();
        basis.layout.roots().for_each(|root| moves[basis.vertices(root).start] = false);
        let unknowns = Unknowns::of(poses.len(), |vertex| moves.get(vertex).is_none_or(|&moves| moves));
        let progress =
            GraphProblem::new(edges, unknowns).doubting(self.trusted, DOUBT * N as f64).solve(poses, 1e-2);
        tracing::debug!(keyframes = poses.len(), edges = edges.len(), ?progress, "last pose graph");
        progress
    }
}
