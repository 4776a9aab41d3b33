//! Input that the stages have not taken in yet.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{Decision, Pin};
use crate::submap::{Candidate, RunId, Stored, SubmapId};

/// What decisions and pins name, also if it has yet to come.
pub struct Named {
    pub submaps: Vec<SubmapId>,
    /// Those of the submaps too.
    pub runs: BTreeSet<RunId>,
}

/// Holds each submap once, in its run's order, and candidates until their submaps have come.
#[derive(Default)]
pub struct Inbox {
    submaps: Vec<Stored>,
    /// The highest sequence number that each run has sent.
    newest: FxHashMap<RunId, u32>,
    /// The same of those that have been taken.
    taken: FxHashMap<RunId, u32>,
    candidates: Vec<Candidate>,
    decisions: Vec<Decision>,
    pins: Vec<Pin>,
}

impl Inbox {
    pub fn add_submap(&mut self, submap: Stored) {
        if self.newest.get(&submap.id().run).is_none_or(|&newest| submap.id().sequence > newest) {
            self.newest.insert(submap.id().run, submap.id().sequence);
            self.submaps.push(submap);
        }
    }

    pub fn add_candidate(&mut self, candidate: Candidate) {
        if candidate.relative.is_none_or(|pose| pose.is_finite()) {
            self.candidates.push(candidate);
        }
    }

    pub fn set_decisions(&mut self, decisions: Vec<Decision>) {
        self.decisions = decisions;
    }

    /// Oldest first.
    pub fn decisions(&self) -> &[Decision] {
        &self.decisions
    }

    pub fn set_pins(&mut self, pins: Vec<Pin>) {
        self.pins = pins;
    }

    /// Oldest first.
    pub fn pins(&self) -> &[Pin] {
        &self.pins
    }

    pub fn named(&self) -> Named {
        let tied = self.decisions.iter().filter_map(Decision::tie).flat_map(|(from, to, _)| [from, to]);
        let submaps: Vec<_> =
            tied.chain(self.pins.iter().flat_map(Pin::points).map(|point| point.submap)).collect();
        let mut runs: BTreeSet<_> = submaps.iter().map(|id| id.run).collect();
        for decision in &self.decisions {
            if let Decision::Separate(a, b) = *decision {
                runs.extend([a, b]);
            }
        }
        runs.extend(
            self.pins.iter().filter_map(|pin| if let Pin::Run(run) = pin { Some(*run) } else { None }),
        );
        Named { submaps, runs }
    }

    pub fn removed_runs(&self) -> BTreeSet<RunId> {
        let removed =
            |decision: &Decision| if let Decision::RemoveRun(run) = decision { Some(*run) } else { None };
        self.decisions.iter().filter_map(removed).collect()
    }

    pub fn has_submaps_of(&self, run: RunId) -> bool {
        self.newest.get(&run) != self.taken.get(&run)
    }

    pub fn has_submaps(&self) -> bool {
        !self.submaps.is_empty()
    }

    /// `wanted` sees the waiting submaps in their order.
    pub fn take_submaps(&mut self, mut wanted: impl FnMut(SubmapId) -> bool) -> Vec<Stored> {
        let taken: Vec<_> = self.submaps.extract_if(.., |submap| wanted(submap.id())).collect();
        self.taken.extend(taken.iter().map(|submap| (submap.id().run, submap.id().sequence)));
        taken
    }

    /// Those whose submaps have both been taken.
    pub fn take_candidates(&mut self) -> Vec<Candidate> {
        let has_come = |id: SubmapId| self.taken.get(&id.run).is_some_and(|&newest| newest >= id.sequence);
        self.candidates
            .extract_if(.., |candidate| has_come(candidate.from) && has_come(candidate.to))
            .collect()
    }
}
