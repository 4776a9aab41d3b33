//! The steps, every loop that was tried with the verdict on it, and how well they tie one node to another.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Layout, Loop, Node, Nodes, Renumbering, Rulings, Steps};
use crate::geometry::Pose;
use crate::graph::{Estimate, Network};
use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::solver::Edge;

/// The cost per degree of freedom at which a loop or a constraint starts to lose its pull.
pub const DOUBT: f64 = 5.0;

/// Holds at most one loop for a pair of nodes.
#[derive(Default)]
pub struct Evidence<const D: usize, const N: usize> {
    steps: Steps<D, N>,
    /// In the order of trying.
    loops: Vec<Loop<D, N>>,
    by_pair: FxHashMap<(usize, usize), usize>,
    /// Pairs that an agent has proposed.
    claimed: FxHashSet<(usize, usize)>,
    /// Steps and loops in use. It learns of a loop that has gone out of use at [`Self::reconnect`].
    network: Network<D, N>,
    /// The ends of the loops that the first graph has not been solved with.
    disturbed: BTreeSet<usize>,
}

impl<const D: usize, const N: usize> Evidence<D, N> {
    /// Adds the next node with its steps, as [`Steps::push`] takes them.
    pub fn push(
        &mut self,
        node: &Node<D>,
        entry: Option<(&Node<D>, Estimate<D, N>)>,
        within: &[Estimate<D, N>],
    ) {
        let number = self.network.nodes();
        if number == 0 {
            self.network = Network::new(0, node.lever(), []);
        }
        self.steps.push(node, entry, within);
        self.network.push_node();
        self.steps.onto(number).inspect(|step| self.network.add(step));
    }

    pub fn add_spring(&mut self, spring: Edge<D, N>) {
        self.network.add(&spring);
        self.steps.add_spring(spring);
    }

    pub fn steps(&self) -> &Steps<D, N> {
        &self.steps
    }

    /// It has no effect on paths until [`Self::reconnect`].
    pub fn cut_step_onto(&mut self, node: usize) {
        self.steps.cut(node);
    }

    /// As [`Steps::bridge`]. It has no effect on paths until [`Self::reconnect`].
    pub fn bridge(&mut self, nodes: &Nodes<D>, pair: (usize, usize), entry: &Estimate<D, N>) {
        self.steps.bridge(nodes, pair, entry);
    }

    /// The loops of the nodes that leave go with them. `rulings` have the new numbers.
    pub fn renumber(&mut self, numbers: &Renumbering, rulings: &Rulings<D, N>) {
        self.steps.renumber(numbers);
        self.loops = self.loops.iter().filter_map(|found| found.renumbered(numbers)).collect();
        self.forget(|_| false);
        self.claimed = self.claimed.iter().filter_map(|&pair| numbers.pair(pair)).collect();
        self.disturbed = self.disturbed.iter().filter_map(|&node| numbers.node(node)).collect();
        let count = (0..self.network.nodes()).filter_map(|node| numbers.node(node)).count();
        self.network = Network::new(count, self.network.lever(), &self.edges(rulings, |_| true).0);
    }

    pub fn network(&self) -> &Network<D, N> {
        &self.network
    }

    /// The loops that searches have tried, without the operator's.
    pub fn tried(&self) -> &[Loop<D, N>] {
        &self.loops
    }

    pub fn between(&self, a: usize, b: usize) -> Option<&Loop<D, N>> {
        self.by_pair.get(&(a.min(b), a.max(b))).map(|&index| &self.loops[index])
    }

    /// A pair gets one try, and another at an operator's word.
    pub fn is_settled(&self, (a, b): (usize, usize), origin: LoopOrigin) -> bool {
        self.between(a, b).is_some_and(|old| old.outcome.in_use() || origin != LoopOrigin::Operator)
    }

    /// The operator's loops, then the tried ones that they do not replace.
    pub fn all_loops<'a>(&'a self, rulings: &'a Rulings<D, N>) -> impl Iterator<Item = &'a Loop<D, N>> {
        let imposed = rulings.imposed();
        imposed
            .iter()
            .chain(self.loops.iter().filter(|found| imposed.iter().all(|other| other.id != found.id)))
    }

    pub fn loops_in_use<'a>(&'a self, rulings: &'a Rulings<D, N>) -> impl Iterator<Item = &'a Loop<D, N>> {
        self.all_loops(rulings).filter(|found| rulings.uses(found))
    }

    /// The steps and springs, the operator's loops and the found ones that touch a `wanted` node, in that order; and where the
    /// found ones start.
    pub fn edges(&self, rulings: &Rulings<D, N>, wanted: impl Fn(usize) -> bool) -> (Vec<Edge<D, N>>, usize) {
        let mut edges: Vec<_> = self
            .steps
            .between_nodes()
            .chain(self.steps.springs())
            .filter(|step| wanted(step.from) || wanted(step.to))
            .cloned()
            .collect();
        let counts = |found: &&Loop<D, N>| (wanted(found.from) || wanted(found.to)) && rulings.uses(found);
        let trusted = edges.len() + rulings.imposed().iter().filter(counts).count();
        edges.extend(self.all_loops(rulings).filter(counts).map(Loop::edge));
        (edges, trusted)
    }

    /// Credits a pair's loop to an agent, whichever search gets to it first. So a detector can find its own.
    pub fn claim(&mut self, (a, b): (usize, usize)) {
        self.claimed.insert((a.min(b), a.max(b)));
        if let Some(old) = self.between(a, b) {
            self.remember(old.clone());
        }
    }

    /// Keeps a loop in place of an earlier one between the same nodes. It has no effect until [`Self::reconnect`].
    pub fn remember(&mut self, mut new: Loop<D, N>) {
        if new.origin != LoopOrigin::Operator && self.claimed.contains(&(new.from, new.to)) {
            new.origin = LoopOrigin::Agent;
        }
        match *self.by_pair.entry((new.from, new.to)).or_insert(self.loops.len()) {
            index if index < self.loops.len() => self.loops[index] = new,
            _ => self.loops.push(new),
        }
    }

    /// Keeps a loop, and lets later searches use it. Says whether it is in use.
    pub fn record(&mut self, new: Loop<D, N>, rulings: &Rulings<D, N>) -> bool {
        let in_use = rulings.uses(&new);
        if in_use {
            self.network.add(&new.edge());
            self.disturbed.extend([new.from, new.to]);
        }
        self.remember(new);
        in_use
    }

    /// Rejects a loop that did not hold with its second node at `tried_at` in the frame of its first.
    pub fn withdraw(&mut self, pair: (usize, usize), reason: Rejection, tried_at: Pose<D>) {
        if let Some(&index) = self.by_pair.get(&pair) {
            (self.loops[index].outcome, self.loops[index].tried_at) =
                (Outcome::Rejected(reason), Some(tried_at));
        }
    }

    pub fn forget(&mut self, unwanted: impl Fn(&Loop<D, N>) -> bool) {
        self.loops.retain(|old| !unwanted(old));
        self.by_pair =
            self.loops.iter().enumerate().map(|(index, kept)| ((kept.from, kept.to), index)).collect();
    }

    /// Builds the network afresh, and returns the pairs of nodes that it ties.
    pub fn reconnect(&mut self, rulings: &Rulings<D, N>) -> Vec<(usize, usize)> {
        let (edges, _) = self.edges(rulings, |_| true);
        self.network = Network::new(self.network.nodes(), self.network.lever(), &edges);
        edges.iter().map(|edge| (edge.from, edge.to)).collect()
    }

    /// The ends of the loops that have come into use since the last call.
    pub fn take_disturbed(&mut self) -> Vec<usize> {
        Vec::from_iter(std::mem::take(&mut self.disturbed))
    }

    /// Node `to` as seen from `from` along the most certain path, if they share a map.
    pub fn path_between(&self, layout: &Layout<D>, from: usize, to: usize) -> Option<Estimate<D, N>> {
        layout.share_a_map(from, to).then(|| self.network.between(from, to)).flatten()
    }
}
