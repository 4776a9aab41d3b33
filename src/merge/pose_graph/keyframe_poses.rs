//! Where the heavy stages put each keyframe.

use std::sync::Arc;

use super::{Layout, Steps};
use crate::geometry::Pose;
use crate::merge::ids::{ById, KeyframeId, NodeId};
use crate::merge::submaps::{Node, SubmapStore};

/// Each keyframe relative to its node's pose in the [`Layout`], so the heavy stages' work follows the first graph.
/// A node's list is replaced only when it changes, and a clone shares the lists.
#[derive(Clone, Default)]
pub struct KeyframePoses<const D: usize>(ById<Arc<[Pose<D>]>>);

impl<const D: usize> KeyframePoses<D> {
    /// Hangs a node on where the heavy stages put its run, so that the correction does not jump back.
    pub(super) fn carry_onto<const N: usize>(
        &mut self,
        node: &Node<D>,
        submaps: &SubmapStore<D>,
        steps: &Steps<D, N>,
    ) {
        let poses = steps.onto(node.id).map_or(Arc::clone(&node.measured), |step| {
            let (before, last) = (self.of(step.from), self.of(step.from).len() - 1);
            let moved = step.measured.inverse() * before[last] * submaps[step.from].measured[last].inverse();
            let shift = moved * step.measured;
            node.measured.iter().map(|pose| (shift * *pose).renormalised()).collect()
        });
        self.0.insert_sorted(node.id, poses);
    }

    pub(super) fn retain(&mut self, stays: impl Fn(NodeId) -> bool) {
        self.0.retain(|&node, _| stays(node));
    }

    /// Takes the poses of the nodes that both have.
    pub(super) fn update(&mut self, newer: &Self) {
        for (node, poses) in &mut self.0 {
            newer.0.get(node).inspect(|newer| poses.clone_from(newer));
        }
    }

    pub fn of(&self, node: NodeId) -> &Arc<[Pose<D>]> {
        &self.0[&node]
    }

    /// Takes one pose for each of the node's keyframes.
    pub fn set(&mut self, node: NodeId, poses: impl IntoIterator<Item = Pose<D>>) {
        let poses: Arc<[_]> = poses.into_iter().collect();
        debug_assert_eq!(poses.len(), self.of(node).len());
        if poses != *self.of(node) {
            self.0[&node] = poses;
        }
    }

    /// `map_from_keyframe`.
    pub fn pose(&self, layout: &Layout<D>, KeyframeId { node, index }: KeyframeId) -> Pose<D> {
        layout.pose(node) * self.of(node)[index as usize]
    }

    /// That of each of a node's keyframes.
    pub fn in_map(&self, layout: &Layout<D>, node: NodeId) -> impl Iterator<Item = Pose<D>> {
        let map_from_place = layout.pose(node);
        self.of(node).iter().map(move |pose| map_from_place * *pose)
    }

    /// That of its middle keyframe.
    pub fn middle_in_map(&self, layout: &Layout<D>, node: NodeId) -> Pose<D> {
        layout.pose(node) * self.of(node)[self.of(node).len() / 2]
    }

    /// `map_from_keyframe` of every keyframe, in rising order.
    pub fn all_in_map(&self, layout: &Layout<D>) -> Vec<Pose<D>> {
        layout.ids().flat_map(|node| self.in_map(layout, node)).collect()
    }

    /// A node whose poses are those of [`Self::all_in_map`] stays the same to the bit.
    pub fn set_all_in_map(&mut self, layout: &Layout<D>, mut poses: &[Pose<D>]) {
        for node in layout.ids() {
            let own;
            (own, poses) = poses.split_at(self.of(node).len());
            if !self.in_map(layout, node).eq(own.iter().copied()) {
                self.set(node, own.iter().map(|pose| layout.pose(node).between(pose).renormalised()));
            }
        }
    }
}
