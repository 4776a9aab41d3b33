//! The first pose graph (LEMON-Mapping, section VI-A): one node per place, tied by steps and loops.

use rustc_hash::FxHashMap;

use super::ledger::Loop;
use super::site::Site;
use crate::geometry::Pose;
use crate::graph::{Components, Network, PoseGraph, Unknowns, Widening, initialise};
use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::solver::Edge;
use crate::submap::RunId;

/// The cost per degree of freedom at which a loop or a constraint starts to lose its pull.
pub(super) const DOUBT: f64 = 5.0;
/// The cost per degree of freedom at which a loop is withdrawn.
const WITHDRAW: f64 = 30.0;
/// The nodes round each end of a new loop that are solved at first.
const NEIGHBOURHOOD: usize = 32;
/// How far a solved neighbourhood may bend the edges at its rim, as a cost per degree of freedom.
const STRAIN: f64 = 0.1;
/// The share of seen-through walls that no passing crowd or opened door explains.
pub(super) const GROSS_CONFLICT: f64 = 0.3;

impl<const D: usize, const N: usize> Site<D, N> {
    fn step_edge(&self, to: usize) -> Option<Edge<D, N>> {
        let (from, step) = self.nodes[to].previous.as_ref()?;
        Some(Edge { from: *from, to, measured: step.pose, information: step.information() })
    }

    /// The steps, the operator's loops and the found ones that touch a `wanted` node, in that order; and where the
    /// found ones start.
    fn first_edges(&self, wanted: impl Fn(usize) -> bool) -> (Vec<Edge<D, N>>, usize) {
        let stepped =
            |&to: &usize| wanted(to) || self.nodes[to].previous.as_ref().is_some_and(|step| wanted(step.0));
        let mut edges: Vec<_> =
            (0..self.nodes.len()).filter(stepped).filter_map(|to| self.step_edge(to)).collect();
        let counts =
            |found: &&Loop<D, N>| (wanted(found.from) || wanted(found.to)) && self.outcome_of(found).in_use();
        let trusted = edges.len() + self.rulings.imposed.iter().filter(counts).count();
        edges.extend(self.all_loops().filter(counts).map(Loop::edge));
        (edges, trusted)
    }

    /// Adds the nodes that have just come to their maps and to the network.
    pub fn connect_new_nodes(&mut self) {
        if self.maps.nodes() == 0 {
            return self.reconnect();
        }
        for node in self.maps.nodes()..self.nodes.len() {
            let step = self.step_edge(node);
            self.maps.push(step.as_ref().map(|step| step.from));
            self.network.push_node();
            step.inspect(|step| self.network.add(step));
        }
    }

    /// Works out the maps and the network afresh. A map that has split off returns to its own frame.
    pub fn reconnect(&mut self) {
        let (edges, _) = self.first_edges(|_| true);
        self.maps = Components::of(self.nodes.len(), edges.iter().map(|edge| (edge.from, edge.to)));
        self.network =
            Network::new(self.nodes.len(), self.nodes.first().map_or(1.0, |node| node.lever()), &edges);
        for root in 0..self.nodes.len() {
            let node = &self.nodes[root];
            if self.maps.root(root) == root && node.pose != node.home() {
                self.move_map(root, node.home() * node.pose.inverse());
                self.nodes[root].pose = self.nodes[root].home();
            }
        }
    }

    fn move_map(&mut self, root: usize, new_from_old: Pose<D>) {
        for (_, node) in self.nodes.iter_mut().enumerate().filter(|(index, _)| self.maps.root(*index) == root)
        {
            node.pose = (new_from_old * node.pose).renormalised();
            node.searched_at = node.searched_at.map(|pose| new_from_old * pose);
        }
    }

    /// If `bridge` ties two maps, brings the younger into the older's frame and makes them one.
    pub fn join_maps(&mut self, bridge: &Loop<D, N>) {
        let (from, to) = (self.maps.root(bridge.from), self.maps.root(bridge.to));
        if from == to {
            return;
        }
        let shift =
            self.nodes[bridge.from].pose * bridge.relative.pose * self.nodes[bridge.to].pose.inverse();
        self.move_map(from.max(to), if from < to { shift } else { shift.inverse() });
        let members = |root: usize| {
            (0..self.nodes.len()).filter(|&node| self.maps.root(node) == root).collect::<Vec<_>>()
        };
        let smaller = std::cmp::min_by_key(members(from), members(to), Vec::len);
        smaller.into_iter().for_each(|node| self.nodes[node].searched_at = None);
        let known = (0..self.nodes.len()).map(|node| (node, self.maps.root(node)));
        self.maps = Components::of(self.nodes.len(), known.chain([(from, to)]));
    }

    /// Makes room for the loops that have been recorded since the last call, among as few nodes as can take the
    /// strain. Says which nodes it may have moved.
    pub fn relax_first_graph(&mut self) -> Vec<bool> {
        let disturbed = Vec::from_iter(std::mem::take(&mut self.disturbed));
        if disturbed.len() < NEIGHBOURHOOD {
            let mut widening = Widening::new(disturbed, NEIGHBOURHOOD);
            while let Some(free) = widening.next(&self.network) {
                if self.solve_among(&free) {
                    return free;
                }
            }
        }
        self.solve_first_graph();
        vec![true; self.nodes.len()]
    }

    /// Moves the `free` nodes, unless that would strain their ties to the others. Says whether it did.
    fn solve_among(&mut self, free: &[bool]) -> bool {
        let (edges, trusted) = self.first_edges(|node| free[node]);
        let before: Vec<_> = self.nodes.iter().map(|node| node.pose).collect();
        if edges.iter().any(|edge| edge.cost(&before) > WITHDRAW * N as f64) {
            return false;
        }
        let unknowns = Unknowns::of(free.len(), |node| free[node] && self.maps.root(node) != node);
        let mut after = before.clone();
        PoseGraph::new(&edges, unknowns).doubting(trusted, DOUBT * N as f64).solve(&mut after, 1e-2);
        let bend = |edge: &Edge<D, N>| {
            Edge { measured: before[edge.from].between(&before[edge.to]), ..edge.clone() }.cost(&after)
        };
        let holds = edges.iter().filter(|edge| free[edge.from] != free[edge.to]).map(bend).sum::<f64>()
            < STRAIN * N as f64;
        if holds {
            self.nodes.iter_mut().zip(after).for_each(|(node, pose)| node.pose = pose);
        }
        holds
    }

    pub fn solve_first_graph(&mut self) {
        let (edges, trusted) = self.first_edges(|_| true);
        let unknowns = Unknowns::anchored(self.nodes.len(), &edges);
        let mut poses: Vec<_> = self.nodes.iter().map(|node| node.pose).collect();
        // A robust loss would ignore a new loop that closes a long cycle, so such a graph starts afresh.
        if edges.iter().any(|edge| edge.cost(&poses) > WITHDRAW * N as f64) {
            poses = initialise(&poses, &edges, &unknowns).unwrap_or(poses);
            PoseGraph::new(&edges, unknowns.clone()).solve(&mut poses, 0.05);
        }
        PoseGraph::new(&edges, unknowns).doubting(trusted, DOUBT * N as f64).solve(&mut poses, 1e-2);
        self.nodes.iter_mut().zip(poses).for_each(|(node, pose)| node.pose = pose);
    }

    /// The pairs of runs that contradict each other too often for their agreements to be believed.
    fn runs_in_conflict(&self) -> Vec<(RunId, RunId)> {
        let contradicts = |found: &&Loop<D, N>| {
            let misfit = matches!(
                found.outcome,
                Outcome::Rejected(Rejection::Inconsistent | Rejection::FreeSpaceConflict)
            );
            // Two finished grids cannot bend to meet each other, so for them any misfit counts.
            let rigid = || self.nodes[found.from].is_rigid() && self.nodes[found.to].is_rigid();
            let from_the_map = found.tried_at.is_some() && found.origin == LoopOrigin::Nearness;
            from_the_map && (found.scores.conflict > GROSS_CONFLICT || (misfit && rigid()))
        };
        let mut tallies = FxHashMap::<_, [usize; 2]>::default();
        self.ledger
            .loops
            .iter()
            .filter(contradicts)
            .for_each(|found| tallies.entry(self.runs_of(found)).or_default()[0] += 1);
        tallies.retain(|runs, [conflicts, _]| runs.0 != runs.1 && *conflicts >= 2);
        if !tallies.is_empty() {
            for found in self.ledger.loops.iter().filter(|found| found.outcome.in_use()) {
                tallies.entry(self.runs_of(found)).and_modify(|[_, agreements]| *agreements += 1);
            }
        }
        tallies
            .into_iter()
            .filter(|(_, [conflicts, agreements])| 4 * conflicts > *agreements)
            .map(|(runs, _)| runs)
            .collect()
    }

    fn runs_of(&self, found: &Loop<D, N>) -> (RunId, RunId) {
        let (a, b) = (self.nodes[found.from].run(), self.nodes[found.to].run());
        (a.min(b), a.max(b))
    }

    /// Withdraws the loops at `moved` nodes that the solved graph cannot meet, and all loops between runs in conflict.
    pub fn withdraw_contradicted_loops(&mut self, moved: &[bool]) {
        let (in_conflict, poses) =
            (self.runs_in_conflict(), self.nodes.iter().map(|node| node.pose).collect::<Vec<_>>());
        let reason = |found: &Loop<D, N>| {
            if in_conflict.iter().any(|&runs| runs == self.runs_of(found)) {
                return Some(Rejection::FreeSpaceConflict);
            }
            ((moved[found.from] || moved[found.to]) && found.edge().cost(&poses) > WITHDRAW * N as f64)
                .then_some(Rejection::Inconsistent)
        };
        let in_use =
            self.ledger.loops.iter().enumerate().filter(|(_, found)| self.outcome_of(found).in_use());
        let withdrawn: Vec<_> = in_use.filter_map(|(index, found)| Some((index, reason(found)?))).collect();
        for &(index, reason) in &withdrawn {
            let found = &mut self.ledger.loops[index];
            found.outcome = Outcome::Rejected(reason);
            found.tried_at = Some(poses[found.from].between(&poses[found.to]));
        }
        if !withdrawn.is_empty() {
            self.reconnect();
            self.solve_first_graph();
        }
    }
}
