//! Where the first pose graph puts each node, and in which map.

use std::collections::BTreeMap;

use super::Loop;
use crate::geometry::{KdTree, Pose, Vector};
use crate::graph::Components;
use crate::merge::ids::{ById, NodeId, NodePair};
use crate::merge::submaps::{Node, SubmapStore};
use crate::solver::Edge;

/// A whole map's move into another frame.
pub struct Shift<const D: usize> {
    pub moved: Vec<NodeId>,
    pub new_from_old: Pose<D>,
    /// If two maps have joined, the nodes of the smaller one: they have new neighbours.
    pub newcomers: Vec<NodeId>,
}

#[derive(Clone)]
struct Placed<const D: usize> {
    map_from_place: Pose<D>,
    root: NodeId,
}

/// Each map is named by its oldest node, its root, and keeps that node's frame.
#[derive(Clone, Default)]
pub struct Layout<const D: usize>(ById<Placed<D>>);

/// The positions of the nodes of all maps.
pub struct NodeTree<const D: usize>(KdTree<D>, Vec<NodeId>);

impl<const D: usize> NodeTree<D> {
    /// In rising order.
    pub fn within(&self, centre: &Vector<D>, radius: f64) -> Vec<NodeId> {
        self.0.within(centre, radius).into_iter().map(|index| self.1[index]).collect()
    }
}

impl<const D: usize> Layout<D> {
    /// In rising order.
    pub fn ids(&self) -> impl Iterator<Item = NodeId> + Clone {
        self.0.keys().copied()
    }

    /// A node's position among [`Self::ids`].
    pub fn vertex(&self, node: NodeId) -> usize {
        self.0.get_index_of(&node).expect("the node is in the graph")
    }

    /// `map_from_place`.
    pub fn pose(&self, node: NodeId) -> Pose<D> {
        self.0[&node].map_from_place
    }

    /// By vertex.
    pub(super) fn poses(&self) -> Vec<Pose<D>> {
        self.0.values().map(|placed| placed.map_from_place).collect()
    }

    /// The pose of node `to` in the frame of `from`.
    pub fn relative(&self, from: NodeId, to: NodeId) -> Pose<D> {
        self.pose(from).between(&self.pose(to))
    }

    pub fn tree(&self) -> NodeTree<D> {
        let positions: Vec<_> = self.0.values().map(|placed| placed.map_from_place.translation).collect();
        NodeTree(KdTree::new(&positions), self.ids().collect())
    }

    pub fn root(&self, node: NodeId) -> NodeId {
        self.0[&node].root
    }

    pub fn is_root(&self, node: NodeId) -> bool {
        self.root(node) == node
    }

    pub fn roots(&self) -> impl Iterator<Item = NodeId> {
        self.0.iter().filter(|&(&node, placed)| placed.root == node).map(|(&node, _)| node)
    }

    pub fn share_a_map(&self, a: NodeId, b: NodeId) -> bool {
        self.root(a) == self.root(b)
    }

    /// The nodes in the map of `node`, in rising order.
    pub fn members(&self, node: NodeId) -> Vec<NodeId> {
        let root = self.root(node);
        self.0.iter().filter(|(_, placed)| placed.root == root).map(|(&member, _)| member).collect()
    }

    pub fn size_of_map(&self, node: NodeId) -> usize {
        self.members(node).len()
    }

    pub fn size_of_larger_map(&self, a: NodeId, b: NodeId) -> usize {
        self.size_of_map(a).max(self.size_of_map(b))
    }

    /// The same for all maps, by root.
    pub fn sizes(&self) -> BTreeMap<NodeId, usize> {
        let mut sizes = BTreeMap::new();
        self.0.values().for_each(|placed| *sizes.entry(placed.root).or_default() += 1);
        sizes
    }

    /// Some nodes by the roots of their maps.
    pub fn by_map(&self, nodes: impl IntoIterator<Item = NodeId>) -> BTreeMap<NodeId, Vec<NodeId>> {
        let mut maps = BTreeMap::<_, Vec<_>>::new();
        nodes.into_iter().for_each(|node| maps.entry(self.root(node)).or_default().push(node));
        maps
    }

    /// The root that each node would have if only these pairs were tied.
    pub fn roots_by(&self, ties: impl IntoIterator<Item = NodePair>) -> ById<NodeId> {
        let parts =
            Components::of(self.0.len(), ties.into_iter().map(|(a, b)| (self.vertex(a), self.vertex(b))));
        self.ids().enumerate().map(|(vertex, node)| (node, self.0.keys()[parts.root(vertex)])).collect()
    }

    /// Adds a node at the end of its step, or without one as a map of its own.
    pub(super) fn insert<const N: usize>(&mut self, node: &Node<D>, step: Option<&Edge<D, N, NodeId>>) {
        let map_from_place =
            step.map_or(node.home, |step| (self.pose(step.from) * step.measured).renormalised());
        let root = step.map_or(node.id, |step| self.root(step.from));
        self.0.insert_sorted(node.id, Placed { map_from_place, root });
    }

    /// No root may leave.
    pub(super) fn retain(&mut self, stays: impl Fn(NodeId) -> bool) {
        self.0.retain(|&node, _| stays(node));
    }

    pub(super) fn set_pose(&mut self, node: NodeId, pose: Pose<D>) {
        self.0[&node].map_from_place = pose;
    }

    /// By vertex.
    pub(super) fn set_poses(&mut self, poses: Vec<Pose<D>>) {
        self.0.values_mut().zip(poses).for_each(|(placed, pose)| placed.map_from_place = pose);
    }

    /// Takes what [`Self::roots_by`] gave, and returns each map that has split off to its own frame.
    pub(super) fn regroup(&mut self, roots: &ById<NodeId>, submaps: &SubmapStore<D>) -> Vec<Shift<D>> {
        self.0.values_mut().zip(roots.values()).for_each(|(placed, &root)| placed.root = root);
        let strayed: Vec<_> = self.roots().filter(|&root| self.pose(root) != submaps[root].home).collect();
        let send_home = |root: NodeId| {
            let shift = self.move_map(root, submaps[root].home * self.pose(root).inverse());
            self.set_pose(root, submaps[root].home);
            shift
        };
        strayed.into_iter().map(send_home).collect()
    }

    /// If `bridge` ties two maps, brings the younger into the older's frame and makes them one.
    pub(super) fn join<const N: usize>(&mut self, bridge: &Loop<D, N>) -> Option<Shift<D>> {
        let (from, to) = (self.root(bridge.from), self.root(bridge.to));
        if from == to {
            return None;
        }
        let motion = self.pose(bridge.from) * bridge.relative.pose * self.pose(bridge.to).inverse();
        let shift = self.move_map(from.max(to), if from < to { motion } else { motion.inverse() });
        let newcomers = std::cmp::min_by_key(self.members(from), self.members(to), Vec::len);
        shift.moved.iter().for_each(|node| self.0[node].root = from.min(to));
        Some(Shift { newcomers, ..shift })
    }

    fn move_map(&mut self, root: NodeId, new_from_old: Pose<D>) -> Shift<D> {
        let moved = self.members(root);
        moved.iter().for_each(|&node| self.set_pose(node, (new_from_old * self.pose(node)).renormalised()));
        Shift { moved, new_from_old, newcomers: Vec::new() }
    }
}
