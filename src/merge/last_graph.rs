//! The last pose graph (LEMON-Mapping, section VI-B): one node per keyframe, tied by the constraints that
//! bundle adjustment left, by odometry, and weakly by the loops, which hold where no window does.

use super::first_graph::DOUBT;
use super::site::Site;
use crate::graph::{PoseGraph, Unknowns};
use crate::solver::Edge;

/// Odometry's weight where it leads into or out of an adjusted window, so that no seam opens there.
const SEAM_WEIGHT: f64 = 2.0;

pub(super) struct LastGraph<const D: usize, const N: usize> {
    /// Between keyframe numbers.
    pub edges: Vec<Edge<D, N>>,
    /// How many of the edges are beyond doubt. They come first.
    trusted: usize,
    /// For each keyframe, whether it is free.
    moves: Vec<bool>,
}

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

    /// The part of the graph that touches a `free` node.
    pub fn last_graph(&self, free: &[bool]) -> LastGraph<D, N> {
        let moves: Vec<_> = self
            .nodes
            .iter()
            .zip(free)
            .flat_map(|(node, &free)| node.refined.iter().map(move |_| free))
            .collect();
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
        LastGraph { edges, trusted, moves }
    }

    pub fn solve_last_graph(&mut self, LastGraph { edges, trusted, moves }: &LastGraph<D, N>) {
        let (mut poses, mut moves) = (self.keyframe_poses(), moves.clone());
        // Each map's first keyframe is held where its run's own frame has it.
        for (_, node) in self.nodes.iter().enumerate().filter(|(index, _)| self.maps.root(*index) == *index) {
            (poses[node.first_keyframe], moves[node.first_keyframe]) = (node.pose * node.measured(0), false);
        }
        let unknowns = Unknowns::of(poses.len(), |keyframe| moves[keyframe]);
        let progress =
            PoseGraph::new(edges, unknowns).doubting(*trusted, DOUBT * N as f64).solve(&mut poses, 1e-2);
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
