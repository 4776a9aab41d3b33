//! The operator's decisions in force. They lie over what the checks found, so that each can be undone.

use std::collections::BTreeSet;

use super::{Decision, Loop, Renumbering};
use crate::loops::{LoopId, Outcome, Rejection};
use crate::submap::RunId;

/// Decisions, in the form that the stages ask about.
#[derive(Clone, Default)]
pub struct Rulings<const D: usize, const N: usize> {
    decisions: Vec<Decision>,
    imposed: Vec<Loop<D, N>>,
    rejected: BTreeSet<LoopId>,
    separated: BTreeSet<(RunId, RunId)>,
    removed: BTreeSet<RunId>,
}

impl<const D: usize, const N: usize> Rulings<D, N> {
    /// `decisions` are oldest first. `impose` makes the loop that one of them accepts or adds.
    pub fn new(decisions: Vec<Decision>, impose: impl Fn(&Decision) -> Option<Loop<D, N>>) -> Self {
        let mut rulings = Self::default();
        for decision in &decisions {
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
        Self { decisions, ..rulings }
    }

    pub fn renumbered(&self, numbers: &Renumbering) -> Self {
        Self {
            imposed: self.imposed.iter().filter_map(|found| found.renumbered(numbers)).collect(),
            ..self.clone()
        }
    }

    pub fn decisions(&self) -> &[Decision] {
        &self.decisions
    }

    /// The loops that the operator has accepted or added.
    pub fn imposed(&self) -> &[Loop<D, N>] {
        &self.imposed
    }

    pub fn allows(&self, a: RunId, b: RunId) -> bool {
        !self.removes(a) && !self.removes(b) && !self.separated.contains(&(a.min(b), a.max(b)))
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
