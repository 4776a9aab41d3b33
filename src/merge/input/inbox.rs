//! An engine's input: all of it, for a new merge, and what the stages have not taken in yet.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{Ban, Decision, Framing, Orders, Pin};
use crate::geometry::Pose;
use crate::submap::{Candidate, RunId, Stored, SubmapId};

/// What orders, pins and waiting submaps name, also if it has yet to come.
pub struct Named {
    pub submaps: Vec<SubmapId>,
    /// Those of them that a decision ties, which takes their points.
    pub tied: Vec<SubmapId>,
    /// Those of the submaps too.
    pub runs: BTreeSet<RunId>,
    /// The runs that go on with submaps that wait.
    pub continued: BTreeSet<RunId>,
}

/// Holds each submap once, in its run's order, and candidates until their submaps have come.
#[derive(Default)]
pub struct Inbox {
    all_submaps: Vec<Stored>,
    all_candidates: Vec<Candidate>,
    /// Those that wait.
    submaps: Vec<Stored>,
    candidates: Vec<Candidate>,
    /// The highest sequence number that each run has sent.
    newest: FxHashMap<RunId, u32>,
    /// The same of those that have been taken.
    taken: FxHashMap<RunId, u32>,
    orders: Orders,
    pub framing: Framing,
}

fn reaches(sequences: &FxHashMap<RunId, u32>, id: SubmapId) -> bool {
    sequences.get(&id.run).is_some_and(|&highest| highest >= id.sequence)
}

impl Inbox {
    pub fn add_submap(&mut self, submap: Stored) {
        if !reaches(&self.newest, submap.id()) {
            self.newest.insert(submap.id().run, submap.id().sequence);
            self.all_submaps.push(submap.clone());
            self.submaps.push(submap);
        }
    }

    pub fn add_candidate(&mut self, candidate: Candidate) {
        if candidate.relative.is_none_or(|pose| pose.is_finite()) {
            self.all_candidates.push(candidate);
            self.candidates.push(candidate);
        }
    }

    /// Adds what `other` has been given since this was last called, and takes its orders and its framing.
    pub fn catch_up_with(&mut self, other: &Self) {
        other.all_submaps.iter().for_each(|submap| self.add_submap(submap.clone()));
        let later = other.all_candidates.iter().skip(self.all_candidates.len());
        later.for_each(|&candidate| self.add_candidate(candidate));
        self.add_bans(other.orders.bans.iter().cloned());
        (self.orders.decisions, self.framing) = (other.orders.decisions.clone(), other.framing.clone());
    }

    /// Leaves these out of a new merge.
    pub fn forget(&mut self, is_deleted: impl Fn(SubmapId) -> bool) {
        self.all_submaps.retain(|submap| !is_deleted(submap.id()));
        self.all_candidates.retain(|candidate| !is_deleted(candidate.from) && !is_deleted(candidate.to));
    }

    pub fn set_decisions(&mut self, decisions: Vec<Decision>) {
        self.orders.decisions = decisions;
    }

    pub fn add_bans(&mut self, bans: impl IntoIterator<Item = Ban>) {
        for ban in bans {
            if !self.orders.bans.contains(&ban) {
                self.orders.bans.push(ban);
            }
        }
    }

    /// Those that hold, and whose submaps have been sent.
    pub fn orders(&self) -> Orders {
        let Orders { decisions, bans } = &self.orders;
        let is_sent = |(from, to, relative): (_, _, Pose<3>)| {
            reaches(&self.newest, from) && reaches(&self.newest, to) && relative.is_finite()
        };
        let holds = |ban: &&Ban| {
            is_sent((ban.from, ban.to, ban.relative))
                && ban.loops.iter().all(|&id| decisions.contains(&Decision::Reject(id)))
        };
        Orders {
            decisions: decisions
                .iter()
                .filter(|decision| decision.tie().is_none_or(is_sent))
                .copied()
                .collect(),
            bans: bans.iter().filter(holds).cloned().collect(),
        }
    }

    pub fn named(&self) -> Named {
        let (decisions, pins) = (&self.orders.decisions, || self.framing.pins.iter().map(|held| &held.pin));
        let tied: Vec<_> =
            decisions.iter().filter_map(Decision::tie).flat_map(|(from, to, _)| [from, to]).collect();
        let mut submaps = tied.clone();
        submaps.extend(self.orders().bans.iter().flat_map(|ban| [ban.from, ban.to]));
        submaps.extend(pins().flat_map(Pin::points).map(|point| point.submap));
        let mut runs: BTreeSet<_> =
            submaps.iter().map(|id| id.run).chain(pins().flat_map(Pin::runs)).collect();
        for decision in decisions {
            if let Decision::Separate(a, b) = *decision {
                runs.extend([a, b]);
            }
        }
        let continued = self.submaps.iter().map(|submap| submap.id().run).collect();
        Named { submaps, tied, runs, continued }
    }

    /// Whether it has been sent, and not taken.
    pub fn is_waiting(&self, id: SubmapId) -> bool {
        reaches(&self.newest, id) && !reaches(&self.taken, id)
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
        let has_come = |id| reaches(&self.taken, id);
        self.candidates
            .extract_if(.., |candidate| has_come(candidate.from) && has_come(candidate.to))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::merge::fixtures::submap;

    #[test]
    fn the_inbox_drops_repeats_and_holds_a_candidate_until_its_submaps_come() {
        let ([first, second], mut inbox) =
            ([0, 1].map(|sequence| submap(1, sequence, 0.0, Pose::identity())), Inbox::default());
        inbox.add_candidate(Candidate { from: first.id, to: second.id, relative: None });
        inbox.add_submap(first.clone().into());
        inbox.add_submap(first.into());
        assert_eq!((inbox.take_submaps(|_| true).len(), inbox.take_candidates().len()), (1, 0));
        inbox.add_submap(second.into());
        assert_eq!((inbox.take_candidates().len(), inbox.take_submaps(|_| true).len()), (0, 1));
        assert_eq!((inbox.take_candidates().len(), inbox.take_candidates().len()), (1, 0));
    }
}
