//! Where the first pose graph puts each node, and in which map.

use super::{Loop, Node, Nodes, Renumbering};
use crate::geometry::{KdTree, Pose};
use crate::graph::Components;
use crate::solver::Edge;

/// A whole map's move into another frame.
pub struct Shift<const D: usize> {
    pub moved: Vec<usize>,
    pub new_from_old: Pose<D>,
    /// If two maps have joined, the nodes of the smaller one: they have new neighbours.
    pub newcomers: Vec<usize>,
}

/// Each map is named by its oldest node, its root, and keeps that node's frame.
#[derive(Clone, Default)]
pub struct Layout<const D: usize> {
    /// `map_from_place`.
    poses: Vec<Pose<D>>,
    maps: Components,
}

impl<const D: usize> Layout<D> {
    /// Adds the next node at the end of its step, or without one as a map of its own.
    pub fn push<const N: usize>(&mut self, node: &Node<D>, step: Option<&Edge<D, N>>) {
        self.poses
            .push(step.map_or(node.home(), |step| (self.poses[step.from] * step.measured).renormalised()));
        self.maps.push(step.map(|step| step.from));
    }

    /// No root may leave.
    pub fn renumber(&mut self, numbers: &Renumbering) {
        let ties: Vec<_> =
            (0..self.poses.len()).filter_map(|node| numbers.pair((node, self.root(node)))).collect();
        numbers.apply(&mut self.poses);
        self.regroup(ties);
    }

    /// `map_from_place` of each node.
    pub fn poses(&self) -> &[Pose<D>] {
        &self.poses
    }

    /// Takes one pose for each node.
    pub fn set_poses(&mut self, poses: &[Pose<D>]) {
        self.poses.copy_from_slice(poses);
    }

    /// The pose of node `to` in the frame of `from`.
    pub fn relative(&self, from: usize, to: usize) -> Pose<D> {
        self.poses[from].between(&self.poses[to])
    }

    /// The positions of the nodes of all maps.
    pub fn tree(&self) -> KdTree<D> {
        KdTree::new(&self.poses.iter().map(|pose| pose.translation).collect::<Vec<_>>())
    }

    pub fn root(&self, node: usize) -> usize {
        self.maps.root(node)
    }

    pub fn is_root(&self, node: usize) -> bool {
        self.root(node) == node
    }

    pub fn share_a_map(&self, a: usize, b: usize) -> bool {
        self.root(a) == self.root(b)
    }

    pub fn members(&self, root: usize) -> Vec<usize> {
        (0..self.poses.len()).filter(|&node| self.root(node) == root).collect()
    }

    /// The number of nodes in the map of `node`.
    pub fn size_of_map(&self, node: usize) -> usize {
        (0..self.poses.len()).filter(|&other| self.share_a_map(node, other)).count()
    }

    pub fn size_of_larger_map(&self, a: usize, b: usize) -> usize {
        self.size_of_map(a).max(self.size_of_map(b))
    }

    /// The same for all maps, by root.
    pub fn sizes(&self) -> Vec<usize> {
        let mut sizes = vec![0; self.poses.len()];
        (0..self.poses.len()).for_each(|node| sizes[self.root(node)] += 1);
        sizes
    }

    /// The root of the largest map; of equal ones, the oldest.
    pub fn largest(&self, counts: impl Fn(usize) -> bool) -> Option<usize> {
        let sizes = self.sizes();
        (0..sizes.len()).rev().filter(|&node| sizes[node] > 0 && counts(node)).max_by_key(|&root| sizes[root])
    }

    /// Makes the maps those that `ties` connect. No node moves, so each tie must lie within a map.
    pub fn regroup(&mut self, ties: impl IntoIterator<Item = (usize, usize)>) {
        self.maps = Components::of(self.poses.len(), ties);
    }

    /// Returns each map that has split off to its own frame.
    pub fn send_home(&mut self, nodes: &Nodes<D>) -> Vec<Shift<D>> {
        let strayed = |&root: &usize| self.is_root(root) && self.poses[root] != nodes[root].home();
        let roots: Vec<_> = (0..self.poses.len()).filter(strayed).collect();
        let send = |root: usize| {
            let shift = self.move_map(root, nodes[root].home() * self.poses[root].inverse());
            self.poses[root] = nodes[root].home();
            shift
        };
        roots.into_iter().map(send).collect()
    }

    /// If `bridge` ties two maps, brings the younger into the older's frame and makes them one.
    pub fn join<const N: usize>(&mut self, bridge: &Loop<D, N>) -> Option<Shift<D>> {
        let (from, to) = (self.root(bridge.from), self.root(bridge.to));
        if from == to {
            return None;
        }
        let motion = self.poses[bridge.from] * bridge.relative.pose * self.poses[bridge.to].inverse();
        let shift = self.move_map(from.max(to), if from < to { motion } else { motion.inverse() });
        let newcomers = std::cmp::min_by_key(self.members(from), self.members(to), Vec::len);
        let known = (0..self.poses.len()).map(|node| (node, self.root(node)));
        self.maps = Components::of(self.poses.len(), known.chain([(from, to)]));
        Some(Shift { newcomers, ..shift })
    }

    fn move_map(&mut self, root: usize, new_from_old: Pose<D>) -> Shift<D> {
        let moved = self.members(root);
        moved.iter().for_each(|&node| self.poses[node] = (new_from_old * self.poses[node]).renormalised());
        Shift { moved, new_from_old, newcomers: Vec::new() }
    }
}
