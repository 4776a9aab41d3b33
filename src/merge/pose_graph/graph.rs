//! The graph itself, and what an edit does to it.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::loops::LoopTable;
use super::solve::{solve_all, solve_among};
use super::{Edit, Edits, Findings, Join, KeyframePoses, Layout, Loop, MapChanges, Rulings, Shift, Steps};
use crate::geometry::Pose;
use crate::graph::{Estimate, Network, Widening};
use crate::loops::{LoopOrigin, Rejection};
use crate::merge::ids::{NodeId, NodePair};
use crate::merge::submaps::{Part, SubmapStore};
use crate::solver::Edge;

/// The cost per degree of freedom up to which a loop closes its cycle.
pub const CYCLE_GATE: f64 = 8.0;
/// The nodes round each end of a new loop that are solved at first.
const NEIGHBOURHOOD: usize = 32;

#[derive(Default)]
pub struct PoseGraph<const D: usize, const N: usize> {
    steps: Steps<D, N>,
    loops: LoopTable<D, N>,
    rulings: Arc<Rulings<D, N>>,
    findings: Findings<D>,
    layout: Layout<D>,
    keyframes: KeyframePoses<D>,
    /// The steps and the loops in use, as paths.
    network: Network<D, N, NodeId>,
    /// The ends of the loops that it has not been solved with. `None` if it is settled.
    disturbed: Option<BTreeSet<NodeId>>,
}

impl<const D: usize, const N: usize> PoseGraph<D, N> {
    pub fn steps(&self) -> &Steps<D, N> {
        &self.steps
    }

    pub fn rulings(&self) -> &Arc<Rulings<D, N>> {
        &self.rulings
    }

    pub fn findings(&self) -> &Findings<D> {
        &self.findings
    }

    pub fn layout(&self) -> &Layout<D> {
        &self.layout
    }

    pub fn keyframes(&self) -> &KeyframePoses<D> {
        &self.keyframes
    }

    pub fn network(&self) -> &Network<D, N, NodeId> {
        &self.network
    }

    /// The loops that searches have tried, in that order, without the operator's.
    pub fn tried(&self) -> impl Iterator<Item = &Loop<D, N>> + Clone {
        self.loops.iter()
    }

    pub fn between(&self, a: NodeId, b: NodeId) -> Option<&Loop<D, N>> {
        self.loops.between(a, b)
    }

    /// A pair gets one try, and another at an operator's word.
    pub fn has_tried(&self, (a, b): NodePair, origin: LoopOrigin) -> bool {
        self.between(a, b).is_some_and(|old| old.outcome.in_use() || origin != LoopOrigin::Operator)
    }

    /// The operator's loops, then the tried ones that they do not replace.
    pub fn all_loops(&self) -> impl Iterator<Item = &Loop<D, N>> {
        let imposed = &self.rulings.imposed;
        imposed.iter().chain(self.tried().filter(|found| imposed.iter().all(|other| other.id != found.id)))
    }

    pub fn loops_in_use(&self) -> impl Iterator<Item = &Loop<D, N>> {
        self.all_loops().filter(|found| self.rulings.uses(found))
    }

    /// The steps and springs, the operator's loops and the found ones that touch a `wanted` node, in that order; and where
    /// the found ones start.
    pub fn edges(&self, wanted: impl Fn(NodeId) -> bool) -> (Vec<Edge<D, N, NodeId>>, usize) {
        let steps = self.steps.between_nodes().chain(self.steps.springs());
        let mut edges: Vec<_> = steps.filter(|step| wanted(step.from) || wanted(step.to)).cloned().collect();
        let counts =
            |found: &&Loop<D, N>| (wanted(found.from) || wanted(found.to)) && self.rulings.uses(found);
        let trusted = edges.len() + self.rulings.imposed.iter().filter(counts).count();
        edges.extend(self.all_loops().filter(counts).map(Loop::edge));
        (edges, trusted)
    }

    /// Node `to` as seen from `from` along the most certain path, if they share a map.
    pub fn path_between(&self, from: NodeId, to: NodeId) -> Option<Estimate<D, N>> {
        self.layout.share_a_map(from, to).then(|| self.network.between(from, to)).flatten()
    }

    /// How badly a loop closes its cycle, per degree of freedom. `path` is the most certain one between its ends.
    pub fn cycle_cost(&self, found: &Loop<D, N>, path: &Estimate<D, N>) -> f64 {
        let solved = Estimate { pose: self.layout.relative(found.from, found.to), ..*path };
        f64::min(path.disagreement(&found.relative).0, solved.disagreement(&found.relative).0) / N as f64
    }

    /// It is true of a loop between two maps too.
    pub fn closes_its_cycle(&self, found: &Loop<D, N>) -> bool {
        self.path_between(found.from, found.to).is_none_or(|path| self.cycle_cost(found, &path) < CYCLE_GATE)
    }

    /// Hangs a node that the store has just made of this part on its run, by the agent's own steps.
    pub fn insert(&mut self, node: NodeId, part: &Part<D>, submaps: &SubmapStore<D>) {
        let node = &submaps[node];
        if self.network.nodes() == 0 {
            self.network = Network::new([], node.lever(), []);
        }
        self.steps.insert(node, part, submaps);
        self.network.add_node(node.id);
        self.steps.all_onto(node.id).for_each(|step| self.network.add(step));
        self.layout.insert(node, self.steps.onto(node.id));
        self.keyframes.carry_onto(node, submaps, &self.steps);
    }

    /// Takes the keyframe poses of a pass over the nodes before `first_later`. Later nodes follow their runs.
    pub fn take_refined(
        &mut self,
        refined: &KeyframePoses<D>,
        first_later: NodeId,
        submaps: &SubmapStore<D>,
    ) {
        self.keyframes.update(refined);
        for node in submaps.since(first_later) {
            self.keyframes.carry_onto(node, submaps, &self.steps);
        }
    }

    pub fn apply(&mut self, edits: Edits<D, N>, submaps: &SubmapStore<D>) -> MapChanges<D> {
        let (regroups, solves) = (edits.iter().any(Edit::regroups), edits.iter().any(Edit::needs_solving));
        let mut changes = MapChanges::default();
        edits.into_iter().for_each(|edit| self.edit(edit, submaps, &mut changes.shifts));
        if regroups {
            self.reconnect(submaps, &mut changes);
        }
        if solves {
            self.solve();
        }
        changes
    }

    fn edit(&mut self, edit: Edit<D, N>, submaps: &SubmapStore<D>, shifts: &mut Vec<Shift<D>>) {
        match edit {
            Edit::Admit(mut loops) => {
                loops.sort_by(|a, b| b.scores.overlap.total_cmp(&a.scores.overlap));
                for mut found in loops {
                    let holds = !found.outcome.in_use() || self.closes_its_cycle(&found);
                    found.require(holds, Rejection::Inconsistent);
                    self.record(found);
                }
            }
            Edit::Record(found) => self.record(found),
            Edit::Join { hypothesis, agreeing, margin } => {
                let shift = self.layout.join(&hypothesis);
                let newcomers = shift.iter().flat_map(|shift| &shift.newcomers);
                let brought = newcomers.map(|&node| submaps[node].run()).collect();
                self.findings.joins.retain(|old| old.id != hypothesis.id);
                self.findings.joins.push(Join {
                    id: hypothesis.id,
                    pair: hypothesis.pair(),
                    margin,
                    brought,
                });
                shifts.extend(shift);
                agreeing.into_iter().chain([hypothesis]).for_each(|found| self.record(found));
            }
            Edit::Doubt(doubt) => self.findings.doubted(doubt, &self.layout),
            Edit::Claim(pair) => self.loops.claim(pair),
            Edit::Review => _ = self.disturbed.get_or_insert_default(),
            Edit::Withdraw(pair, reason) => {
                self.loops.reject(pair, reason, self.layout.relative(pair.0, pair.1))
            }
            Edit::Retract(pair) => {
                self.findings.joins.retain(|old| old.pair != pair);
                self.edit(Edit::Withdraw(pair, Rejection::FreeSpaceConflict), submaps, shifts);
            }
            Edit::Forget(pairs) => self.loops.forget(&pairs),
            Edit::Cut(node) => self.steps.cut(node),
            Edit::Rule(rulings) => {
                self.rulings = rulings.into();
                let loops: Vec<_> = self.loops_in_use().cloned().collect();
                shifts.extend(loops.iter().filter_map(|found| self.layout.join(found)));
            }
            Edit::Remove(nodes) => self.retain(|node| !nodes.contains(&node)),
            Edit::Place(node, pose, keyframes) => {
                self.layout.set_pose(node, pose);
                self.keyframes.set(node, keyframes);
            }
            Edit::Bridge((from, to), entry) => self.steps.bridge(&submaps[from], &submaps[to], &entry),
            Edit::Tie(ties) => ties.into_iter().for_each(|tie| self.loops.insert(tie)),
            Edit::Resume(findings, rulings) => (self.findings, self.rulings) = (findings, rulings.into()),
            Edit::Solve => {}
        }
    }

    fn record(&mut self, new: Loop<D, N>) {
        if self.rulings.uses(&new) {
            self.network.add(&new.edge());
            self.disturbed.get_or_insert_default().extend([new.from, new.to]);
        }
        self.loops.insert(new);
    }

    fn retain(&mut self, stays: impl Fn(NodeId) -> bool + Copy) {
        let both_stay = |(a, b): NodePair| stays(a) && stays(b);
        self.steps.retain(stays);
        self.layout.retain(stays);
        self.keyframes.retain(stays);
        self.loops.retain(both_stay);
        self.findings.joins.retain(|join| both_stay(join.pair));
        self.findings.doubts.retain(|doubt| both_stay(doubt.pair));
        Arc::make_mut(&mut self.rulings).retain(both_stay);
        self.disturbed.iter_mut().for_each(|ends| ends.retain(|&node| stays(node)));
    }

    /// Works out the paths and the maps afresh.
    fn reconnect(&mut self, submaps: &SubmapStore<D>, changes: &mut MapChanges<D>) {
        let (edges, _) = self.edges(|_| true);
        self.network = Network::new(self.layout.ids(), self.network.lever(), &edges);
        let roots = self.layout.roots_by(edges.iter().map(|edge| (edge.from, edge.to)));
        // A part that splits off has a younger root.
        let split = roots.iter().filter(|&(&node, &root)| root > self.layout.root(node));
        changes.split.extend(split);
        changes.shifts.extend(self.layout.regroup(&roots, submaps));
    }

    fn solve(&mut self) {
        let (edges, trusted) = self.edges(|_| true);
        self.layout.set_poses(solve_all(&edges, trusted, &self.layout));
    }

    pub fn is_settled(&self) -> bool {
        self.disturbed.is_none()
    }

    /// Makes room for the new loops, among as few nodes as can take the strain. Returns those that may have moved.
    pub fn settle(&mut self) -> FxHashSet<NodeId> {
        let disturbed = Vec::from_iter(self.disturbed.take().unwrap_or_default());
        let mut widening = (disturbed.len() < NEIGHBOURHOOD).then(|| Widening::new(disturbed, NEIGHBOURHOOD));
        while let Some(free) = widening.as_mut().and_then(|widening| widening.next(&self.network)) {
            let (edges, trusted) = self.edges(|node| free.contains(&node));
            if let Some(poses) = solve_among(&free, &edges, trusted, &self.layout) {
                self.layout.set_poses(poses);
                return free;
            }
        }
        self.solve();
        self.layout.ids().collect()
    }

    /// The frame of a node's submap in its map, as the heavy stages left its middle keyframe. That of a grid is what fits
    /// all of its pieces best.
    pub fn map_from_submap(&self, node: NodeId, submaps: &SubmapStore<D>) -> Pose<D> {
        let Self { keyframes, layout, .. } = self;
        let parts = submaps.parts_of(submaps[node].key.submap).map(|part| &submaps[part]);
        if parts.clone().count() == 1 {
            return keyframes.middle_in_map(layout, node) * submaps[node].submap_from_place.inverse();
        }
        let pairs = parts.flat_map(|part| {
            let own = part.measured.iter().map(|pose| (part.submap_from_place * *pose).translation);
            own.zip(keyframes.in_map(layout, part.id).map(|placed| placed.translation))
        });
        Pose::fit(&pairs.collect::<Vec<_>>())
    }
}
