//! The first pose graph (LEMON-Mapping, section VI-A): one node per place, tied by steps and loops.

use std::collections::BTreeMap;

use super::ledger::Loop;
use super::site::Site;
use crate::geometry::Pose;
use crate::graph::{Components, Network, PoseGraph, Unknowns, initialise};
use crate::loops::{LoopOrigin, Outcome, Rejection};
use crate::solver::Edge;

/// The cost per degree of freedom at which a loop starts to lose its pull, and at which it is withdrawn.
const DOUBT: f64 = 5.0;
const WITHDRAW: f64 = 30.0;
/// The share of seen-through walls that no passing crowd or opened door explains.
pub(super) const GROSS_CONFLICT: f64 = 0.3;

impl<const D: usize, const N: usize> Site<D, N> {
    /// The steps, the operator's loops and the found ones, in that order; and where the found ones start.
    fn first_edges(&self) -> (Vec<Edge<D, N>>, usize) {
        let steps = self.nodes.iter().enumerate().filter_map(|(to, node)| {
            node.previous.map(|(from, step)| Edge {
                from,
                to,
                measured: step.pose,
                information: step.information(),
            })
        });
        let mut edges: Vec<_> = steps.collect();
        let trusted = edges.len()
            + self.rulings.imposed.iter().filter(|imposed| self.outcome_of(imposed).in_use()).count();
        edges.extend(self.loops_in_use().map(Loop::edge));
        (edges, trusted)
    }

    /// Works out the maps and the network afresh. A map that has split off returns to its own frame.
    pub fn reconnect(&mut self) {
        let (edges, _) = self.first_edges();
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

    pub fn solve_first_graph(&mut self) {
        let (edges, trusted) = self.first_edges();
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

    /// Withdraws loops that the solved graph cannot meet, and all loops between two runs that turn out to
    /// contradict each other more often than they agree.
    pub fn withdraw_contradicted_loops(&mut self) {
        let runs_of = |found: &Loop<D, N>| {
            let (a, b) = (self.nodes[found.from].run(), self.nodes[found.to].run());
            (a.min(b), a.max(b))
        };
        let mut tallies = BTreeMap::<_, [usize; 2]>::new();
        for found in &self.ledger.loops {
            let from_the_map = found.tried_at.is_some() && found.origin == LoopOrigin::Nearness;
            let tally = tallies.entry(runs_of(found)).or_default();
            tally[0] += usize::from(found.outcome.in_use());
            // Two finished grids cannot bend to meet each other, so for them any misfit counts.
            let rigid = self.nodes[found.from].is_rigid() && self.nodes[found.to].is_rigid();
            let misfit = matches!(
                found.outcome,
                Outcome::Rejected(Rejection::Inconsistent | Rejection::FreeSpaceConflict)
            );
            tally[1] +=
                usize::from(from_the_map && (found.scores.conflict > GROSS_CONFLICT || (rigid && misfit)));
        }
        let poses: Vec<_> = self.nodes.iter().map(|node| node.pose).collect();
        let reason = |found: &Loop<D, N>| {
            let (runs, [agreements, conflicts]) = (runs_of(found), tallies[&runs_of(found)]);
            if runs.0 != runs.1 && conflicts >= 2 && 4 * conflicts > agreements {
                return Some(Rejection::FreeSpaceConflict);
            }
            (found.edge().cost(&poses) > WITHDRAW * N as f64).then_some(Rejection::Inconsistent)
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
