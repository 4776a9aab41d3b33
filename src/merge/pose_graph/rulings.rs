//! The operator's decisions in force. They lie over what the checks found.

use std::collections::BTreeSet;

use super::Loop;
use crate::loops::{LoopId, Outcome, Rejection};
use crate::merge::ids::NodePair;
use crate::merge::input::{Decision, Orders};
use crate::submap::RunId;

/// Decisions, in the form that the stages ask about.
#[derive(Clone, Default)]
pub struct Rulings<const D: usize, const N: usize> {
    orders: Orders,
    imposed: Vec<Loop<D, N>>,
    /// One for each ban.
    banned: Vec<Loop<D, N>>,
    /// Runs that join no other for now.
    held: BTreeSet<RunId>,
    rejected: BTreeSet<LoopId>,
    separated: BTreeSet<(RunId, RunId)>,
    removed: BTreeSet<RunId>,
}

impl<const D: usize, const N: usize> Rulings<D, N> {
    /// `impose` makes the loop that a decision accepts or adds.
    pub fn new(orders: Orders, impose: impl Fn(&Decision) -> Option<Loop<D, N>>) -> Self {
        let mut rulings = Self::default();
        for decision in &orders.decisions {
            if let Some((from, to, _)) = decision.tie() {
                rulings.separated.remove(&(from.run.min(to.run), from.run.max(to.run)));
            }
            match *decision {
                Decision::Reject(id) => rulings.rejected.extend([id]),
                Decision::Separate(a, b) => rulings.separated.extend([(a.min(b), a.max(b))]),
                Decision::RemoveRun(run) => rulings.removed.extend([run]),
                Decision::Hint { .. } => {}
                Decision::Accept { .. } | Decision::Add { .. } => {
                    if let Some(imposed) = impose(decision) {
                        rulings.rejected.remove(&imposed.id);
                        rulings.imposed.retain(|other| other.id != imposed.id);
                        rulings.imposed.push(imposed);
                    }
                }
            }
        }
        Self { orders, ..rulings }
    }

    pub fn barring(self, banned: Vec<Loop<D, N>>, held: BTreeSet<RunId>) -> Self {
        Self { banned, held, ..self }
    }

    pub(super) fn retain(&mut self, stays: impl Fn(NodePair) -> bool) {
        self.imposed.retain(|found| stays(found.pair()));
        self.banned.retain(|found| stays(found.pair()));
    }

    pub fn orders(&self) -> &Orders {
        &self.orders
    }

    pub fn held(&self) -> &BTreeSet<RunId> {
        &self.held
    }

    /// The ways in which no two maps may join.
    pub fn banned(&self) -> &[Loop<D, N>] {
        &self.banned
    }

    /// The loops that the operator has accepted or added.
    pub fn imposed(&self) -> &[Loop<D, N>] {
        &self.imposed
    }

    pub fn allows(&self, a: RunId, b: RunId) -> bool {
        let is_held = a != b && (self.held.contains(&a) || self.held.contains(&b));
        !is_held && !self.removes(a) && !self.removes(b) && !self.separated.contains(&(a.min(b), a.max(b)))
    }

    pub fn rejects(&self, id: LoopId) -> bool {
        self.rejected.contains(&id)
    }

    pub fn removes(&self, run: RunId) -> bool {
        self.removed.contains(&run)
    }

    /// What the checks found, unless the operator has banned the loop.
    pub fn outcome_of(&self, found: &Loop<D, N>) -> Outcome {
        if self.allows(found.runs.0, found.runs.1) && !self.rejects(found.id) {
            found.outcome
        } else {
            Outcome::Rejected(Rejection::Operator)
        }
    }

    pub fn uses(&self, found: &Loop<D, N>) -> bool {
        self.outcome_of(found).in_use()
    }
}
