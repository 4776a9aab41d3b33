//! Applies an operator's decisions. They lie over what the checks found, so that each can be undone.

use std::collections::BTreeSet;

use super::Decision;
use super::ledger::Loop;
use super::seeds::Seed;
use super::site::Site;
use crate::geometry::{Matrix, Pose};
use crate::graph::Estimate;
use crate::loops::{LoopId, LoopOrigin, Outcome, Rejection};
use crate::submap::{RunId, SubmapId};

/// The variance, in m² and rad², of a loop that only an operator's word supports.
const UNVERIFIED: f64 = 0.01;

/// The decisions in force, in the form that the stages ask about.
#[derive(Clone, Default)]
pub(super) struct Rulings<const D: usize, const N: usize> {
    pub decisions: Vec<Decision>,
    pub imposed: Vec<Loop<D, N>>,
    rejected: BTreeSet<LoopId>,
    separated: BTreeSet<(RunId, RunId)>,
    removed: BTreeSet<RunId>,
}

impl<const D: usize, const N: usize> Rulings<D, N> {
    pub fn allows(&self, a: RunId, b: RunId) -> bool {
        !self.removes(a) && !self.removes(b) && !self.separated.contains(&(a.min(b), a.max(b)))
    }

    pub fn rejects(&self, id: LoopId) -> bool {
        self.rejected.contains(&id)
    }

    pub fn removes(&self, run: RunId) -> bool {
        self.removed.contains(&run)
    }
}

/// The two submaps that a decision ties together.
fn tie_of(decision: &Decision) -> Option<(SubmapId, SubmapId, Pose<3>)> {
    match *decision {
        Decision::Accept { from, to, relative, .. }
        | Decision::Add { from, to, relative }
        | Decision::Hint { from, to, relative } => Some((from, to, relative)),
        _ => None,
    }
}

impl<const D: usize, const N: usize> Site<D, N> {
    pub fn outcome_of(&self, found: &Loop<D, N>) -> Outcome {
        let allowed = self.rulings.allows(self.nodes[found.from].run(), self.nodes[found.to].run());
        if allowed && !self.rulings.rejects(found.id) {
            found.outcome
        } else {
            Outcome::Rejected(Rejection::Operator)
        }
    }

    /// Says whether the decisions in force changed. One whose submaps have not come waits for them.
    pub fn apply_decisions(&mut self, decisions: &[Decision]) -> bool {
        let applies = |decision: &&Decision| {
            tie_of(decision).is_none_or(|(from, to, relative)| {
                relative.is_finite() && self.closest_nodes(from, to, &relative).is_some()
            })
        };
        let decisions: Vec<_> = decisions.iter().filter(applies).copied().collect();
        if decisions == self.rulings.decisions {
            return false;
        }
        let before = self.rule(decisions.clone());
        before.iter().filter(|old| !decisions.contains(old)).for_each(|undone| self.undo(undone));
        for decision in decisions.iter().filter(|new| !before.contains(new)) {
            if let Decision::Hint { from, to, relative } = decision
                && let Some((pair, guess)) = self.closest_nodes(*from, *to, relative)
            {
                self.plant(Seed { pair, guess: Some(guess), origin: LoopOrigin::Operator, promise: 2.0 });
            }
        }
        self.rejoin();
        true
    }

    /// Makes `decisions` the ones in force, and returns those that were.
    pub fn rule(&mut self, decisions: Vec<Decision>) -> Vec<Decision> {
        let mut rulings = Rulings::default();
        for decision in &decisions {
            match *decision {
                Decision::Reject(id) => rulings.rejected.extend([id]),
                Decision::Separate(a, b) => rulings.separated.extend([(a.min(b), a.max(b))]),
                Decision::RemoveRun(run) => rulings.removed.extend([run]),
                Decision::Hint { .. } => {}
                Decision::Accept { .. } | Decision::Add { .. } => {
                    if let Some(imposed) = self.imposed_by(decision) {
                        rulings.rejected.remove(&imposed.id);
                        rulings.imposed.retain(|other| other.id != imposed.id);
                        rulings.imposed.push(imposed);
                    }
                }
            }
        }
        rulings.decisions = decisions;
        std::mem::replace(&mut self.rulings, rulings).decisions
    }

    fn imposed_by(&self, decision: &Decision) -> Option<Loop<D, N>> {
        let (from, to, relative) = tie_of(decision)?;
        let ((a, b), guess) = self.closest_nodes(from, to, &relative)?;
        let mut imposed = self.measure((a, b), guess, self.nodes[a].capture(), LoopOrigin::Operator);
        if !imposed.outcome.in_use() {
            imposed.relative = Estimate {
                pose: if a < b { guess } else { guess.inverse() },
                covariance: Matrix::identity() * UNVERIFIED,
            };
        }
        if let Decision::Accept { id, .. } = *decision {
            imposed.id = id;
        }
        Some(Loop { outcome: Outcome::Accepted, ..imposed })
    }

    /// Loops that followed from a tie go with it, and those that a ban kept from being tried get their turn.
    /// Both are then searched for again, on their own merits.
    fn undo(&mut self, decision: &Decision) {
        let (a, b) = match (*decision, tie_of(decision)) {
            (Decision::Separate(a, b), _) => (a, b),
            (Decision::RemoveRun(run), _) => (run, run),
            (_, Some((from, to, _))) => {
                let (nodes, runs) = (&self.nodes, [from.run, to.run]);
                let between = |old: &Loop<D, N>| {
                    [[old.from, old.to], [old.to, old.from]]
                        .iter()
                        .any(|pair| pair.map(|node| nodes[node].run()) == runs)
                };
                self.ledger.forget(|old| between(old) && !self.rulings.rejects(old.id));
                // What is left was rejected by an operator, who would not want the runs joined by other loops.
                if self.ledger.loops.iter().any(between) {
                    return;
                }
                runs.into()
            }
            _ => return,
        };
        for node in self.nodes.iter_mut().filter(|node| node.run() == a || node.run() == b) {
            (node.recognised, node.searched_at) = (false, None);
        }
    }

    /// Brings together the maps that loops now in use tie, from what each run was on its own.
    fn rejoin(&mut self) {
        let steps = self.nodes.iter().enumerate().filter_map(|(to, node)| Some((node.previous?.0, to)));
        let held = self.loops_in_use().filter(|found| {
            found.from.max(found.to) < self.maps.nodes() && self.share_a_map(found.from, found.to)
        });
        self.maps = crate::graph::Components::of(
            self.nodes.len(),
            steps.chain(held.map(|found| (found.from, found.to))),
        );
        let bridges: Vec<_> =
            self.loops_in_use().filter(|found| !self.share_a_map(found.from, found.to)).cloned().collect();
        bridges.iter().for_each(|bridge| self.join_maps(bridge));
    }
}
