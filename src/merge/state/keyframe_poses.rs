//! Where the heavy stages put each keyframe.

use std::sync::Arc;

use super::{Layout, Nodes, Renumbering, Steps};
use crate::geometry::Pose;

/// Each keyframe relative to its node's pose in the [`Layout`], so the heavy stages' work follows the first graph.
/// A node's list is replaced only when it changes, and a clone shares the lists.
#[derive(Clone, Default)]
pub struct KeyframePoses<const D: usize>(Vec<Arc<[Pose<D>]>>);

impl<const D: usize> KeyframePoses<D> {
    /// Adds the nodes that it lacks. Each hangs on where the heavy stages put its run, so that the correction does
    /// not jump back.
    pub fn carry_on<const N: usize>(&mut self, nodes: &Nodes<D>, steps: &Steps<D, N>) {
        for index in self.0.len()..nodes.len() {
            let measured = nodes[index].measured();
            self.0.push(steps.onto(index).map_or(measured.into(), |step| {
                let (before, last) = (&nodes[step.from], self.0[step.from].len() - 1);
                let moved =
                    step.measured.inverse() * self.0[step.from][last] * before.measured()[last].inverse();
                let shift = moved * step.measured;
                measured.iter().map(|pose| (shift * *pose).renormalised()).collect()
            }));
        }
    }

    pub fn renumber(&mut self, numbers: &Renumbering) {
        numbers.apply(&mut self.0);
    }

    pub fn of(&self, node: usize) -> &Arc<[Pose<D>]> {
        &self.0[node]
    }

    /// Takes one pose for each of the node's keyframes.
    pub fn set(&mut self, node: usize, poses: impl Iterator<Item = Pose<D>>) {
        let poses: Arc<[_]> = poses.collect();
        debug_assert_eq!(poses.len(), self.0[node].len());
        if poses != self.0[node] {
            self.0[node] = poses;
        }
    }

    /// `map_from_keyframe` of each of a node's keyframes.
    pub fn in_map(&self, layout: &Layout<D>, node: usize) -> impl Iterator<Item = Pose<D>> {
        let map_from_place = layout.poses()[node];
        self.0[node].iter().map(move |pose| map_from_place * *pose)
    }

    /// That of its middle keyframe.
    pub fn middle_in_map(&self, layout: &Layout<D>, node: usize) -> Pose<D> {
        layout.poses()[node] * self.0[node][self.0[node].len() / 2]
    }

    /// The frame of a node's submap, by its middle keyframe. That of a grid is what fits all of its pieces best.
    pub fn map_from_submap(&self, nodes: &Nodes<D>, layout: &Layout<D>, node: usize) -> Pose<D> {
        let parts = nodes.parts_of(nodes[node].key().submap);
        if parts.len() == 1 {
            return self.middle_in_map(layout, node) * nodes[node].submap_from_place().inverse();
        }
        let pairs = parts.flat_map(|part| {
            let own = nodes[part].measured().iter().map(move |pose| nodes[part].submap_from_place() * *pose);
            own.zip(self.in_map(layout, part)).map(|(own, placed)| (own.translation, placed.translation))
        });
        Pose::fit(&pairs.collect::<Vec<_>>())
    }

    /// `map_from_keyframe` of every keyframe, by number.
    pub fn all_in_map(&self, layout: &Layout<D>) -> Vec<Pose<D>> {
        (0..self.0.len()).flat_map(|node| self.in_map(layout, node)).collect()
    }

    /// A node whose poses are those of [`Self::all_in_map`] stays the same to the bit.
    pub fn set_all_in_map(&mut self, layout: &Layout<D>, mut poses: &[Pose<D>]) {
        for node in 0..self.0.len() {
            let own;
            (own, poses) = poses.split_at(self.0[node].len());
            if !self.in_map(layout, node).eq(own.iter().copied()) {
                self.set(node, own.iter().map(|pose| layout.poses()[node].between(pose).renormalised()));
            }
        }
    }
}
