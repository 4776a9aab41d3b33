//! Every loop that was tried, at most one for a pair of nodes.

use std::sync::{Arc, OnceLock};

use rustc_hash::{FxHashMap, FxHashSet};

use super::LoopReport;
use super::site::{NodeKey, Site};
use crate::geometry::Pose;
use crate::graph::Estimate;
use crate::loops::{LoopId, LoopOrigin, Outcome, Rejection, Scores, verify};
use crate::solver::Edge;

#[derive(Clone, Debug)]
pub(super) struct Loop<const D: usize, const N: usize> {
    pub id: LoopId,
    /// The older node.
    pub from: usize,
    pub to: usize,
    pub relative: Estimate<D, N>,
    pub origin: LoopOrigin,
    /// As the checks found it. An operator's ruling overrides this without changing it.
    pub outcome: Outcome,
    pub scores: Scores,
    /// The first graph's `from_from_to` when the loop was last verified from it.
    pub tried_at: Option<Pose<D>>,
    /// As the first snapshot showed it. Only its outcome and its origin can change after that.
    pub report: OnceLock<Arc<LoopReport>>,
}

impl<const D: usize, const N: usize> Loop<D, N> {
    pub fn edge(&self) -> Edge<D, N> {
        Edge {
            from: self.from,
            to: self.to,
            measured: self.relative.pose,
            information: self.relative.information(),
        }
    }

    /// Rejects a loop that is in use, unless `holds`.
    pub fn require(&mut self, holds: bool, reason: Rejection) {
        if self.outcome.in_use() && !holds {
            self.outcome = Outcome::Rejected(reason);
        }
    }
}

/// FNV-1a over the two keys, lower first. Decisions store these ids, so the recipe must never change.
pub(super) fn loop_id(a: NodeKey, b: NodeKey) -> LoopId {
    let words =
        [a.min(b), a.max(b)].map(|key| [key.submap.run.0, key.submap.sequence.into(), key.part.into()]);
    let bytes = words.into_iter().flatten().flat_map(u64::to_le_bytes);
    LoopId(
        bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
        }),
    )
}

#[derive(Default)]
pub(super) struct Ledger<const D: usize, const N: usize> {
    pub loops: Vec<Loop<D, N>>,
    by_pair: FxHashMap<(usize, usize), usize>,
    /// Pairs that an agent has proposed.
    claimed: FxHashSet<(usize, usize)>,
}

impl<const D: usize, const N: usize> Ledger<D, N> {
    pub fn get(&self, a: usize, b: usize) -> Option<&Loop<D, N>> {
        self.by_pair.get(&(a.min(b), a.max(b))).map(|&index| &self.loops[index])
    }

    /// Credits a pair's loop to an agent, whichever search gets to it first. So a detector can find its own.
    pub fn claim(&mut self, a: usize, b: usize) {
        self.claimed.insert((a.min(b), a.max(b)));
        if let Some(old) = self.get(a, b) {
            self.record(old.clone());
        }
    }

    /// Replaces an earlier loop between the same nodes.
    pub fn record(&mut self, mut new: Loop<D, N>) {
        if new.origin != LoopOrigin::Operator && self.claimed.contains(&(new.from, new.to)) {
            new.origin = LoopOrigin::Agent;
        }
        match *self.by_pair.entry((new.from, new.to)).or_insert(self.loops.len()) {
            index if index < self.loops.len() => self.loops[index] = new,
            _ => self.loops.push(new),
        }
    }

    /// A ledger of only the loops that the checks accepted.
    pub fn in_use(&self) -> Self {
        let mut copy = Self::default();
        self.loops.iter().filter(|found| found.outcome.in_use()).for_each(|found| copy.record(found.clone()));
        copy
    }

    pub fn forget(&mut self, unwanted: impl Fn(&Loop<D, N>) -> bool) {
        self.by_pair.clear();
        let loops = std::mem::take(&mut self.loops);
        loops.into_iter().filter(|old| !unwanted(old)).for_each(|kept| self.record(kept));
    }
}

impl<const D: usize, const N: usize> Site<D, N> {
    /// Verifies `a_from_b`, which may be `doubt` metres off. The loop is not yet recorded.
    pub fn measure(
        &self,
        (a, b): (usize, usize),
        a_from_b: Pose<D>,
        doubt: f64,
        origin: LoopOrigin,
    ) -> Loop<D, N> {
        let (from, to, guess) = if a < b { (a, b, a_from_b) } else { (b, a, a_from_b.inverse()) };
        let verdict =
            verify(&self.nodes[from].place, &self.nodes[to].place, guess, doubt, &self.settings.loops);
        Loop {
            id: loop_id(self.nodes[from].key, self.nodes[to].key),
            from,
            to,
            relative: verdict.relative,
            origin,
            outcome: verdict.rejection.map_or(Outcome::Accepted, Outcome::Rejected),
            scores: verdict.scores,
            tried_at: None,
            report: OnceLock::new(),
        }
    }

    /// Records a loop, and lets later searches use it. Says whether it is in use.
    pub fn record(&mut self, new: Loop<D, N>) -> bool {
        let in_use = self.outcome_of(&new).in_use();
        if in_use {
            self.network.add(&new.edge());
            self.disturbed.extend([new.from, new.to]);
        }
        self.ledger.record(new);
        in_use
    }

    /// The operator's loops, then those of the ledger that they do not replace.
    pub fn all_loops(&self) -> impl Iterator<Item = &Loop<D, N>> {
        let imposed = &self.rulings.imposed;
        imposed
            .iter()
            .chain(self.ledger.loops.iter().filter(|found| imposed.iter().all(|other| other.id != found.id)))
    }

    pub fn loops_in_use(&self) -> impl Iterator<Item = &Loop<D, N>> {
        self.all_loops().filter(|found| self.outcome_of(found).in_use())
    }
}
