//! The last pose graph (LEMON-Mapping, section VI-B): one node per keyframe, tied by the constraints that
//! bundle adjustment left, by odometry, and weakly by the loops, which hold where no window does.

use super::site::Site;
use crate::graph::{PoseGraph, Unknowns};
use crate::solver::Edge;

/// Odometry's weight where it leads into or out of an adjusted window, so that no seam opens there.
const SEAM_WEIGHT: f64 = 2.0;
/// The cost per degree of freedom at which a constraint starts to lose its pull.
const DOUBT: f64 = 5.0;

impl<const D: usize, const N: usize> Site<D, N> {
    /// The agent's steps onto the keyframes of one node, between keyframe numbers.
    pub fn steps_onto(&self, index: usize) -> impl Iterator<Item = Edge<D, N>> {
        let node = &self.nodes[index];
        let before = node.previous.map(|(previous, _)| &self.nodes[previous]);
        node.keyframe_numbers().enumerate().filter_map(move |(keyframe, to)| {
            let from = if keyframe > 0 { to - 1 } else { before?.keyframe_numbers().end - 1 };
            let step = node.step_onto(keyframe, before.unwrap_or(node));
            Some(Edge { from, to, measured: step.pose, information: step.information() })
        })
    }

    /// For each keyframe, whether its node is among the `free` ones.
    fn free_keyframes(&self, free: &[bool]) -> Vec<bool> {
        self.nodes
            .iter()
            .zip(free)
            .flat_map(|(node, &free)| node.keyframe_numbers().map(move |_| free))
            .collect()
    }

    /// The edges between keyframes that touch a `free` node, and the index of the first that may be doubted.
    pub fn last_edges(&self, free: &[bool]) -> (Vec<Edge<D, N>>, usize) {
        let moves = self.free_keyframes(free);
        let mut adjusted = vec![false; moves.len()];
        self.adjustments
            .constraints()
            .for_each(|edge| (adjusted[edge.from], adjusted[edge.to]) = (true, true));
        let follows_free = |&node: &usize| {
            free[node] || self.nodes[node].previous.is_some_and(|(previous, _)| free[previous])
        };
        let mut edges: Vec<_> =
            (0..self.nodes.len()).filter(follows_free).flat_map(|node| self.steps_onto(node)).collect();
        for edge in edges.iter_mut().filter(|edge| adjusted[edge.from] != adjusted[edge.to]) {
            edge.information *= SEAM_WEIGHT;
        }
        let trusted = edges.len();
        let middle = |node: usize| self.nodes[node].first_keyframe + self.nodes[node].middle();
        let loops = self.loops_in_use().filter(|found| free[found.from] || free[found.to]);
        edges.extend(loops.map(|found| Edge {
            from: middle(found.from),
            to: middle(found.to),
            ..found.edge()
        }));
        edges.extend(
            self.adjustments.constraints().filter(|edge| moves[edge.from] || moves[edge.to]).cloned(),
        );
        (edges, trusted)
    }

    /// Moves the keyframes of the `free` nodes.
    pub fn solve_last_graph(&mut self, free: &[bool]) {
        let (edges, trusted) = self.last_edges(free);
        let (mut poses, mut moves) = (self.keyframe_poses(), self.free_keyframes(free));
        // Each map's first keyframe is held where its run's own frame has it.
        for (_, node) in self.nodes.iter().enumerate().filter(|(index, _)| self.maps.root(*index) == *index) {
            (poses[node.first_keyframe], moves[node.first_keyframe]) = (node.pose * node.measured(0), false);
        }
        let unknowns = Unknowns::of(poses.len(), |keyframe| moves[keyframe]);
        let progress =
            PoseGraph::new(&edges, unknowns).doubting(trusted, DOUBT * N as f64).solve(&mut poses, 1e-2);
        tracing::debug!(keyframes = poses.len(), edges = edges.len(), ?progress, "last pose graph");
        if progress.steps > 0 || progress.converged {
            self.set_keyframe_poses(&poses);
        } else {
            self.notes.push(
                "The last pose graph found no step that lowers its cost, and left the poses.".to_owned(),
            );
        }
    }
}
