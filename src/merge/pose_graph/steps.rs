//! What the agents measured of their own motion: from keyframe to keyframe, and summed from node to node.

use std::sync::Arc;

use super::odometry::{entry_step, inner_steps, springs_onto};
use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::merge::ids::{ById, KeyframeId, NodeId};
use crate::merge::submaps::{Node, Part, SubmapStore};
use crate::solver::Edge;

/// The steps that end in one node.
#[derive(Clone)]
struct Onto<const D: usize, const N: usize> {
    keyframes: Vec<Edge<D, N, KeyframeId>>,
    /// From the node before.
    node: Option<Edge<D, N, NodeId>>,
    /// From the earlier pieces of its grid that it touches.
    springs: Vec<Edge<D, N, NodeId>>,
    /// The node's middle keyframe as seen from its first, and its last as seen from the middle one.
    entering: Estimate<D, N>,
    leaving: Estimate<D, N>,
}

/// A clone shares the steps.
#[derive(Clone, Default)]
pub struct Steps<const D: usize, const N: usize>(ById<Arc<Onto<D, N>>>);

impl<const D: usize, const N: usize> Steps<D, N> {
    /// For a node that the store has made of this part.
    pub(super) fn insert(&mut self, node: &Node<D>, part: &Part<D>, submaps: &SubmapStore<D>) {
        let entry = node.previous.map(|before| (&submaps[before], entry_step(&submaps[before], part)));
        let (within, springs) = (inner_steps(part), springs_onto(node, submaps));
        let sum = |steps: &[Estimate<D, N>]| {
            steps.iter().fold(Estimate::certain(Pose::identity()), |sum, step| sum.then(step))
        };
        let (entering, leaving) = (sum(&within[..node.middle()]), sum(&within[node.middle()..]));
        let onto_first = entry.map(|(before, step)| step.edge(before.last_keyframe(), node.keyframe(0)));
        let onto_others =
            (0..).zip(&within).map(|(from, step)| step.edge(node.keyframe(from), node.keyframe(from + 1)));
        let step = entry.map(|(before, step)| {
            self.0[&before.id].leaving.then(&step).then(&entering).edge(before.id, node.id)
        });
        let keyframes = onto_first.into_iter().chain(onto_others).collect();
        self.0.insert_sorted(node.id, Arc::new(Onto { keyframes, node: step, springs, entering, leaving }));
    }

    /// The nodes that leave must have been bridged, unless their whole run leaves.
    pub(super) fn retain(&mut self, stays: impl Fn(NodeId) -> bool) {
        self.0.retain(|&node, _| stays(node));
    }

    /// Gives up the step onto a node from the one before.
    pub(super) fn cut(&mut self, node: NodeId) {
        let onto = Arc::make_mut(&mut self.0[&node]);
        if onto.node.take().is_some() {
            onto.keyframes.remove(0);
        }
    }

    /// Replaces the step onto node `to`, if it has one. `entry` leads from the last keyframe of `from` onto its first.
    pub(super) fn bridge(&mut self, from: &Node<D>, to: &Node<D>, entry: &Estimate<D, N>) {
        let (leaving, onto) = (self.0[&from.id].leaving, Arc::make_mut(&mut self.0[&to.id]));
        if let Some(step) = &mut onto.node {
            *step = leaving.then(entry).then(&onto.entering).edge(from.id, to.id);
            onto.keyframes[0] = entry.edge(from.last_keyframe(), to.keyframe(0));
        }
    }

    /// The nodes whose step was measured, and has been cut.
    pub fn cuts<'a>(&'a self, submaps: &'a SubmapStore<D>) -> impl Iterator<Item = &'a Node<D>> {
        submaps.iter().filter(|node| node.previous.is_some() && self.onto(node.id).is_none())
    }

    /// Whether a step leads from either node onto the other.
    pub fn tie(&self, a: NodeId, b: NodeId) -> bool {
        self.onto(a.max(b)).is_some_and(|step| step.from == a.min(b))
    }

    /// The step from the node before.
    pub fn onto(&self, node: NodeId) -> Option<&Edge<D, N, NodeId>> {
        self.0[&node].node.as_ref()
    }

    /// That, and the springs.
    pub(super) fn all_onto(&self, node: NodeId) -> impl Iterator<Item = &Edge<D, N, NodeId>> {
        self.onto(node).into_iter().chain(&self.0[&node].springs)
    }

    pub fn between_nodes(&self) -> impl Iterator<Item = &Edge<D, N, NodeId>> {
        self.0.values().filter_map(|onto| onto.node.as_ref())
    }

    pub fn springs(&self) -> impl Iterator<Item = &Edge<D, N, NodeId>> {
        self.0.values().flat_map(|onto| &onto.springs)
    }

    /// The steps onto the keyframes of one node. That from the node before comes first.
    pub fn onto_keyframes(&self, node: NodeId) -> &[Edge<D, N, KeyframeId>] {
        &self.0[&node].keyframes
    }
}
