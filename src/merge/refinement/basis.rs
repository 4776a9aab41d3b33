//! What the heavy stages read.

use std::ops::Range;
use std::sync::{Arc, Weak};

use crate::merge::ids::{ById, KeyframeId, NodeId};
use crate::merge::pose_graph::{Layout, Loop, PoseGraph, Rulings, Steps};
use crate::merge::submaps::SubmapStore;
use crate::solver::Edge;

/// The site at one moment. It shares all that is large with the engine, which goes on changing its own.
///
/// For the solvers it numbers the keyframes through without gaps. Those numbers, the *vertices*, never leave a pass.
pub struct Basis<const D: usize, const N: usize> {
    pub submaps: SubmapStore<D>,
    pub steps: Steps<D, N>,
    /// Those in use.
    pub loops: Vec<Loop<D, N>>,
    pub rulings: Arc<Rulings<D, N>>,
    pub layout: Layout<D>,
    /// Whoever awaits the result, if anyone has said so.
    pub claimant: Option<Weak<()>>,
    vertices: ById<Range<usize>>,
}

impl<const D: usize, const N: usize> Basis<D, N> {
    pub fn of(submaps: &SubmapStore<D>, graph: &PoseGraph<D, N>) -> Self {
        let vertices = submaps.iter().scan(0, |end, node| {
            *end += node.measured.len();
            Some((node.id, *end - node.measured.len()..*end))
        });
        Self {
            submaps: submaps.clone(),
            steps: graph.steps().clone(),
            loops: graph.loops_in_use().cloned().collect(),
            rulings: Arc::clone(graph.rulings()),
            layout: graph.layout().clone(),
            claimant: None,
            vertices: vertices.collect(),
        }
    }

    /// Work that went on would read the points of submaps that have been replaced since back into the cache.
    pub fn is_abandoned(&self) -> bool {
        self.claimant.as_ref().is_some_and(|claimant| claimant.strong_count() == 0)
    }

    pub(super) fn vertex_count(&self) -> usize {
        self.vertices.last().map_or(0, |(_, last)| last.end)
    }

    pub(super) fn vertices(&self, node: NodeId) -> Range<usize> {
        self.vertices[&node].clone()
    }

    pub(super) fn vertex(&self, keyframe: KeyframeId) -> usize {
        self.vertices[&keyframe.node].start + keyframe.index as usize
    }

    /// That of a node's middle keyframe.
    pub(super) fn middle(&self, node: NodeId) -> usize {
        self.vertices[&node].start + self.submaps[node].middle()
    }

    pub(super) fn keyframe_at(&self, vertex: usize) -> KeyframeId {
        let node = self.vertices.keys()[self.vertices.partition_point(|_, own| own.end <= vertex)];
        self.submaps[node].keyframe(vertex - self.vertices[&node].start)
    }

    pub(super) fn by_vertex(&self, edge: &Edge<D, N, KeyframeId>) -> Edge<D, N> {
        edge.renamed(|keyframe| self.vertex(keyframe))
    }
}
