//! What the agents measured of their own motion: from keyframe to keyframe, and summed from node to node.

use std::sync::Arc;

use super::{Node, Nodes, Renumbering};
use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::solver::Edge;

/// The steps that end in one node.
#[derive(Clone)]
struct Onto<const D: usize, const N: usize> {
    /// Between keyframe numbers.
    keyframes: Vec<Edge<D, N>>,
    /// From the node before.
    node: Option<Edge<D, N>>,
    /// From the earlier pieces of its grid that it touches.
    springs: Vec<Edge<D, N>>,
    /// The node's middle keyframe as seen from its first, and its last as seen from the middle one.
    entering: Estimate<D, N>,
    leaving: Estimate<D, N>,
}

/// By node. A clone shares the steps.
#[derive(Clone, Default)]
pub struct Steps<const D: usize, const N: usize>(Vec<Arc<Onto<D, N>>>);

impl<const D: usize, const N: usize> Steps<D, N> {
    /// Adds the next node. `entry` leads from the node before onto its first keyframe, and `within` onto each other.
    pub fn push(
        &mut self,
        node: &Node<D>,
        entry: Option<(&Node<D>, Estimate<D, N>)>,
        within: &[Estimate<D, N>],
    ) {
        let (first, (entering, leaving)) = (node.keyframe_numbers().start, within.split_at(node.middle()));
        let sum = |start: Estimate<D, N>, steps: &[Estimate<D, N>]| {
            steps.iter().fold(start, |sum, step| sum.then(step))
        };
        let onto_first = entry.map(|(before, step)| step.edge(before.keyframe_numbers().end - 1, first));
        let onto_others = (first..).zip(within).map(|(from, step)| step.edge(from, from + 1));
        let [entering, leaving] =
            [entering, leaving].map(|steps| sum(Estimate::certain(Pose::identity()), steps));
        let from_previous = node.previous().zip(entry).map(|(from, (_, step))| {
            self.0[from].leaving.then(&step).then(&entering).edge(from, self.0.len())
        });
        let keyframes = onto_first.into_iter().chain(onto_others).collect();
        self.0.push(Arc::new(Onto {
            keyframes,
            node: from_previous,
            springs: Vec::new(),
            entering,
            leaving,
        }));
    }

    pub fn add_spring(&mut self, spring: Edge<D, N>) {
        Arc::make_mut(&mut self.0[spring.to]).springs.push(spring);
    }

    /// Between nodes.
    pub fn springs(&self) -> impl Iterator<Item = &Edge<D, N>> {
        self.0.iter().flat_map(|onto| &onto.springs)
    }

    /// Gives up the step onto a node from the one before.
    pub fn cut(&mut self, node: usize) {
        let onto = Arc::make_mut(&mut self.0[node]);
        if onto.node.take().is_some() {
            onto.keyframes.remove(0);
        }
    }

    /// Replaces the step onto node `to`, if it has one. `entry` leads from the last keyframe of `from` onto its first.
    pub fn bridge(&mut self, nodes: &Nodes<D>, (from, to): (usize, usize), entry: &Estimate<D, N>) {
        let (leaving, onto) = (self.0[from].leaving, Arc::make_mut(&mut self.0[to]));
        if let Some(step) = &mut onto.node {
            *step = leaving.then(entry).then(&onto.entering).edge(from, to);
            onto.keyframes[0] =
                entry.edge(nodes[from].keyframe_numbers().end - 1, nodes[to].keyframe_numbers().start);
        }
    }

    /// The nodes that leave must have been bridged, unless their whole run leaves.
    pub fn renumber(&mut self, numbers: &Renumbering) {
        numbers.apply(&mut self.0);
        for Onto { keyframes, node, springs, .. } in self.0.iter_mut().map(Arc::make_mut) {
            *springs = springs
                .iter()
                .filter_map(|old| Some(old.between(numbers.pair((old.from, old.to))?)))
                .collect();
            *node = node.take().and_then(|step| step.between(numbers.pair((step.from, step.to))?).into());
            keyframes.retain_mut(|step| {
                numbers.keyframes((step.from, step.to)).map(|ends| *step = step.between(ends)).is_some()
            });
        }
    }

    /// The nodes whose step was measured, and has been cut.
    pub fn cuts<'a>(&'a self, nodes: &'a Nodes<D>) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(|&node| nodes[node].previous().is_some() && self.onto(node).is_none())
    }

    /// Whether a step leads from either node onto the other.
    pub fn tie(&self, a: usize, b: usize) -> bool {
        self.onto(a.max(b)).is_some_and(|step| step.from == a.min(b))
    }

    /// The step from the node before.
    pub fn onto(&self, node: usize) -> Option<&Edge<D, N>> {
        self.0[node].node.as_ref()
    }

    /// All steps between nodes.
    pub fn between_nodes(&self) -> impl Iterator<Item = &Edge<D, N>> {
        self.0.iter().filter_map(|onto| onto.node.as_ref())
    }

    /// The steps onto the keyframes of one node, between keyframe numbers.
    pub fn onto_keyframes(&self, node: usize) -> &[Edge<D, N>] {
        &self.0[node].keyframes
    }
}
