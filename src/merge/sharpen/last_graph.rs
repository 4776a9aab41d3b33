//! The last pose graph (LEMON-Mapping, section VI-B): one node per keyframe, tied by the constraints that
//! bundle adjustment left, by odometry, and weakly by the loops, which hold where no window does. Satellite fixes
//! then bend it.

use rustc_hash::FxHashMap;

use super::{Adjustments, Basis, satellites};
use crate::cache::Reserved;
use crate::geometry::{Matrix, Pose};
use crate::graph::{Estimate, PoseGraph, Unknowns};
use crate::merge::state::DOUBT;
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
    pub fn new(
        Basis { nodes, points, steps, loops, .. }: &Basis<D, N>,
        adjustments: &Adjustments<D, N>,
        free: &[bool],
    ) -> Self {
        let moves: Vec<_> = nodes
            .iter()
            .zip(free)
            .flat_map(|(node, &free)| node.keyframe_numbers().map(move |_| free))
            .collect();
        let blocks = moves.iter().filter(|&&moves| moves).count() * BLOCKS_PER_KEYFRAME;
        let memory = points.reserve(blocks * size_of::<Matrix<N>>());
        let constraints = || adjustments.constraints(nodes).filter(|edge| moves[edge.from] || moves[edge.to]);
        let mut adjusted = vec![false; moves.len()];
        adjustments
            .constraints(nodes)
            .for_each(|edge| (adjusted[edge.from], adjusted[edge.to]) = (true, true));
        let follows_free =
            |&node: &usize| free[node] || nodes[node].previous().is_some_and(|previous| free[previous]);
        let mut edges: Vec<_> = (0..nodes.len())
            .filter(follows_free)
            .flat_map(|node| steps.onto_keyframes(node))
            .cloned()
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
        let springs = steps.springs().filter(|spring| free[spring.from] || free[spring.to]);
        edges.extend(springs.map(|spring| {
            spring.between([spring.from, spring.to].map(|node| nodes[node].middle_number()).into())
        }));
        let trusted = edges.len();
        let loops = loops.iter().filter(|found| free[found.from] || free[found.to]);
        edges.extend(loops.map(|found| {
            found.relative.edge(nodes[found.from].middle_number(), nodes[found.to].middle_number())
        }));
        edges.reserve_exact(across);
        edges.extend(constraints().filter(|edge| !along.contains_key(&(edge.from, edge.to))));
        Self { edges, trusted, moves, _memory: memory }
    }

    /// Between keyframe numbers.
    pub fn edges(&self) -> &[Edge<D, N>] {
        &self.edges
    }

    /// Improves `map_from_keyframe` of all keyframes. `None` if no step lowers the cost.
    pub fn solve(&self, basis: &Basis<D, N>, mut poses: Vec<Pose<D>>) -> Option<Vec<Pose<D>>> {
        let Basis { nodes, layout, .. } = basis;
        // Each map's first keyframe is held where its run's own frame has it.
        for root in (0..nodes.len()).filter(|&node| layout.is_root(node)) {
            poses[nodes[root].keyframe_numbers().start] = layout.poses()[root] * nodes[root].measured()[0];
        }
        let progress = self.minimise(basis, &self.edges, &mut poses);
        satellites::bend_to_fixes(basis, &mut poses, |fixes, poses| {
            _ = self.minimise(basis, &[&self.edges[..], fixes].concat(), poses)
        });
        (progress.steps > 0 || progress.converged).then_some(poses)
    }

    /// As [`satellites::follow_drift`]. Says whether it moved any pose.
    pub fn follow_drift(&self, basis: &Basis<D, N>, poses: &mut Vec<Pose<D>>) -> bool {
        satellites::follow_drift(basis, (&self.edges, self.trusted), poses, |edges, poses| {
            _ = self.minimise(basis, edges, poses)
        })
    }

    /// `edges` begin like the graph's own, and `poses` may have more vertices at their end.
    fn minimise(
        &self,
        Basis { nodes, layout, .. }: &Basis<D, N>,
        edges: &[Edge<D, N>],
        poses: &mut Vec<Pose<D>>,
    ) -> Progress {
        let mut moves = self.moves.clone();
        (0..nodes.len())
            .filter(|&node| layout.is_root(node))
            .for_each(|root| moves[nodes[root].keyframe_numbers().start] = false);
        let unknowns = Unknowns::of(poses.len(), |vertex| moves.get(vertex).is_none_or(|&moves| moves));
        let progress =
            PoseGraph::new(edges, unknowns).doubting(self.trusted, DOUBT * N as f64).solve(poses, 1e-2);
        tracing::debug!(keyframes = poses.len(), edges = edges.len(), ?progress, "last pose graph");
        progress
    }
}
