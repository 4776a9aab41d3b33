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

    /// All edges between keyframes, and the index of the first that may be doubted.
    pub fn last_edges(&self) -> (Vec<Edge<D, N>>, usize) {
        let mut adjusted = vec![false; self.nodes.last().map_or(0, |node| node.keyframe_numbers().end)];
        self.adjustments
            .constraints()
            .for_each(|edge| (adjusted[edge.from], adjusted[edge.to]) = (true, true));
        let mut edges: Vec<_> = (0..self.nodes.len()).flat_map(|node| self.steps_onto(node)).collect();
        for edge in edges.iter_mut().filter(|edge| adjusted[edge.from] != adjusted[edge.to]) {
            edge.information *= SEAM_WEIGHT;
        }
        let trusted = edges.len();
        let middle = |node: usize| self.nodes[node].first_keyframe + self.nodes[node].middle();
        edges.extend(self.loops_in_use().map(|found| Edge {
            from: middle(found.from),
            to: middle(found.to),
            ..found.edge()
        }));
        edges.extend(self.adjustments.constraints().cloned());
        (edges, trusted)
    }

    pub fn solve_last_graph(&mut self) {
        let (edges, trusted) = self.last_edges();
        let mut poses = self.keyframe_poses();
        // Each map's first keyframe is held where its run's own frame has it.
        for (_, node) in self.nodes.iter().enumerate().filter(|(index, _)| self.maps.root(*index) == *index) {
            poses[node.first_keyframe] = node.pose * node.measured(0);
        }
        let unknowns = Unknowns::anchored(poses.len(), &edges);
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
