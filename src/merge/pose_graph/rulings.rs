//! The operator's decisions in force. They lie over what the checks found.

use std::collections::BTreeSet;

use super::Loop;
use crate::loops::{LoopId, Outcome, Rejection};
use crate::merge::ids::NodePair;
use crate::merge::input::{Decision, Orders};
use crate::submap::RunId;

/// Decisions, in the form that the stages ask about. The graph hands it out only to be read.
#[derive(Clone, Default)]
pub struct Rulings<const D: usize, const N: usize> {
    pub orders: Orders,
    /// The loops that the operator has accepted or added.
    pub imposed: Vec<Loop<D, N>>,
    /// The ways in which no two maps may join, one for each ban.
    pub banned: Vec<Loop<D, N>>,
    /// Runs that join no other for now.
    pub held: BTreeSet<RunId>,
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

    pub(super) fn retain(&mut self, stays: impl Fn(NodePair) -> bool) {
        self.imposed.retain(|found| stays(found.pair()));
        self.banned.retain(|found| stays(found.pair()));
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
