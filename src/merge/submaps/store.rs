//! All submaps of a site: as nodes while they are in the graph, and by their anchors once they are trimmed.

use std::collections::BTreeMap;
use std::ops::Index;
use std::sync::Arc;

use super::{Anchor, Life, Node, NodeKey, Part, RunTable, Trimmed, TrimmedSubmaps};
use crate::geometry::Pose;
use crate::merge::ids::{ById, NodeId, NodePair};
use crate::submap::{RunId, Stored, SubmapId};

/// A clone shares all that is large.
#[derive(Clone, Default)]
pub struct SubmapStore<const D: usize> {
    nodes: ById<Arc<Node<D>>>,
    by_key: BTreeMap<NodeKey, NodeId>,
    trimmed: TrimmedSubmaps,
    runs: RunTable,
    next_id: NodeId,
}

impl<const D: usize> Index<NodeId> for SubmapStore<D> {
    type Output = Node<D>;

    fn index(&self, node: NodeId) -> &Node<D> {
        &self.nodes[&node]
    }
}

impl<const D: usize> SubmapStore<D> {
    /// An empty one that numbers its runs as an earlier one did.
    pub fn with_runs(runs: RunTable) -> Self {
        Self { runs, ..Self::default() }
    }

    /// Makes a part an active node. A run's submaps come in order, and a submap's parts together. Only a trimmed
    /// submap may come again, and then has its old id.
    pub fn insert(&mut self, part: &Part<D>) -> NodeId {
        let submap = part.submap.id;
        let id = self.trimmed.remove(submap).unwrap_or_else(|| self.take_id());
        let node = Node::new(id, part, self.at_or_before(submap).map(|earlier| &self[earlier]));
        if let Some(next) = self.after(submap).filter(|&next| self[next].previous.is_some()) {
            Arc::make_mut(&mut self.nodes[&next]).previous = Some(id);
        }
        self.runs.enter(submap.run, node.robot());
        self.by_key.insert(node.key, id);
        self.nodes.insert_sorted(id, node.into());
        id
    }

    /// For a submap that an earlier engine had trimmed.
    pub fn insert_trimmed(&mut self, whole: &Stored, anchor: Anchor) {
        let node = self.take_id();
        self.trimmed.insert(Trimmed { node, anchor, whole: whole.clone(), stored: whole.retired() });
    }

    fn take_id(&mut self) -> NodeId {
        let id = self.next_id;
        self.next_id = id.plus(1);
        id
    }

    /// A node that is trimmed must have one before it and one after it, which then follow each other; or its whole run
    /// leaves.
    pub fn set_life(&mut self, node: NodeId, life: Life) {
        let Life::Trimmed(anchor) = life else { return Arc::make_mut(&mut self.nodes[&node]).set_life(life) };
        let Some(old) = self.nodes.shift_remove(&node) else { return };
        self.by_key.remove(&old.key);
        if let Some(next) = self.after(old.key.submap).filter(|&next| self[next].previous == Some(node)) {
            Arc::make_mut(&mut self.nodes[&next]).previous = old.previous;
        }
        self.trimmed.insert(Trimmed {
            node,
            anchor,
            whole: old.payload.whole.clone(),
            stored: old.payload.stored.clone(),
        });
        if self.submaps_of(old.run()).next().is_none() {
            self.list_runs();
        }
    }

    /// Drops trimmed submaps for good.
    pub fn forget(&mut self, is_deleted: impl Fn(SubmapId) -> bool) {
        self.trimmed = self.trimmed.without(is_deleted);
        self.list_runs();
    }

    /// Brings the run table up to date.
    pub fn list_runs(&mut self) {
        let mut runs = std::mem::take(&mut self.runs);
        runs.follow(|run| self.submaps_of(run).next().is_some(), &self.trimmed);
        self.runs = runs;
    }

    pub fn trimmed(&self) -> &TrimmedSubmaps {
        &self.trimmed
    }

    pub fn runs(&self) -> &RunTable {
        &self.runs
    }

    /// All nodes that come from now on have this id or a higher one.
    pub fn next_id(&self) -> NodeId {
        self.next_id
    }

    /// The number of nodes.
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// `None` while it is trimmed.
    pub fn get(&self, node: NodeId) -> Option<&Node<D>> {
        self.nodes.get(&node).map(Arc::as_ref)
    }

    /// In rising order of id.
    pub fn iter(&self) -> impl Iterator<Item = &Node<D>> + Clone {
        self.nodes.values().map(Arc::as_ref)
    }

    /// The same from an id on, which need not be in the graph.
    pub fn since(&self, first: NodeId) -> impl Iterator<Item = &Node<D>> {
        self.nodes[self.nodes.partition_point(|&node, _| node < first)..].values().map(Arc::as_ref)
    }

    /// In rising order.
    pub fn ids(&self) -> impl Iterator<Item = NodeId> + Clone {
        self.nodes.keys().copied()
    }

    /// The first node of each of a run's submaps, in order.
    pub fn submaps_of(&self, run: RunId) -> impl Iterator<Item = NodeId> {
        let all = self.by_key.range(NodeKey { submap: SubmapId { run, sequence: 0 }, part: 0 }..);
        all.take_while(move |(key, _)| key.submap.run == run)
            .filter(|(key, _)| key.part == 0)
            .map(|(_, &node)| node)
    }

    /// The last node of a submap, or of the latest earlier one of its run.
    pub fn at_or_before(&self, submap: SubmapId) -> Option<NodeId> {
        let (key, &node) = self.by_key.range(..=NodeKey { submap, part: u32::MAX }).next_back()?;
        (key.submap.run == submap.run).then_some(node)
    }

    /// The first node of a later submap of its run.
    pub fn after(&self, submap: SubmapId) -> Option<NodeId> {
        let (key, &node) = self.by_key.range(NodeKey { submap, part: u32::MAX }..).next()?;
        (key.submap.run == submap.run).then_some(node)
    }

    pub fn parts_of(&self, submap: SubmapId) -> impl Iterator<Item = NodeId> + Clone {
        self.by_key
            .range(NodeKey { submap, part: 0 }..NodeKey { submap, part: u32::MAX })
            .map(|(_, &node)| node)
    }

    pub fn find(&self, key: NodeKey) -> Option<NodeId> {
        self.by_key.get(&key).copied()
    }

    /// The first node of a submap that is in the graph.
    pub fn node_of(&self, submap: SubmapId) -> Option<NodeId> {
        self.find(NodeKey { submap, part: 0 })
    }

    /// The node that a submap is or hangs on, and the submap in the frame of that node's.
    pub fn anchor_of(&self, id: SubmapId) -> Option<(NodeId, Pose<3>)> {
        let (anchor, anchor_from_submap) = self.trimmed.anchor_of(id);
        Some((self.node_of(anchor)?, anchor_from_submap))
    }

    /// Whether satellite fixes say that node `b` does not lie at `a_from_b`.
    pub fn fixes_rule_out(&self, (a, b): NodePair, a_from_b: &Pose<D>) -> bool {
        self[a].fixes.rule_out(&self[b].fixes, &a_from_b.convert())
    }

    /// The runs of two nodes, the lower id first.
    pub fn runs_of(&self, a: NodeId, b: NodeId) -> (RunId, RunId) {
        let (a, b) = (self[a].run(), self[b].run());
        (a.min(b), a.max(b))
    }

    /// The nodes of two submaps that `relative` puts closest, and the second in the frame of the first.
    pub fn closest(&self, from: SubmapId, to: SubmapId, relative: &Pose<3>) -> Option<(NodePair, Pose<D>)> {
        let frame = |node: NodeId| self[node].submap_from_place;
        let pairs =
            self.parts_of(from).flat_map(|a| self.parts_of(to).filter(move |&b| a != b).map(move |b| (a, b)));
        let placed = pairs.map(|(a, b)| ((a, b), frame(a).inverse() * relative.convert() * frame(b)));
        placed.min_by(|a, b| a.1.translation.norm().total_cmp(&b.1.translation.norm()))
    }
}
