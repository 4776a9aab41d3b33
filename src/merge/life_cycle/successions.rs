//! Which submaps have replaced which. A replaced submap is needed again as soon as its successors leave its map.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use crate::submap::{RunId, SubmapId};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Succession {
    pub replaced: SubmapId,
    pub successors: Vec<SubmapId>,
    /// Each of its walls was seen by this many of them, so it takes the loss of as many to lose a wall.
    pub sightings: usize,
}

/// The run of a replaced submap, and that of a successor.
pub type RunPairs = BTreeSet<(RunId, RunId)>;

/// What an operator may yet take out of a map, besides any one run.
pub struct AtRisk<'a> {
    /// Submaps so new that nobody may have looked at them.
    pub is_recent: &'a dyn Fn(SubmapId) -> bool,
    /// Runs that lie where they do on an operator's word, which may be taken back.
    pub tied: &'a BTreeSet<RunId>,
}

/// In the order of replacing, so a submap comes before its successors.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Successions(Vec<Succession>);

impl Successions {
    pub fn add(&mut self, succession: Succession) {
        self.0.push(succession);
    }

    /// For a submap that has its points again.
    pub fn revoke(&mut self, replaced: SubmapId) {
        self.0.retain(|succession| succession.replaced != replaced);
    }

    /// The pairs for which some wall is lost, once the submaps lie on these sides.
    pub fn broken<Side: PartialEq>(&self, side_of: impl Fn(SubmapId) -> Side) -> RunPairs {
        let mut pairs = RunPairs::new();
        for Succession { replaced, successors, sightings } in &self.0 {
            let own = side_of(*replaced);
            let parted: Vec<_> = successors.iter().filter(|&&other| side_of(other) != own).collect();
            if parted.len() >= *sightings {
                pairs.extend(parted.iter().map(|other| (replaced.run, other.run)));
            }
        }
        pairs
    }

    /// The replaced submaps that no decision could need: what they saw is still known without all that is `at_risk`
    /// and any one other run.
    pub fn dispensable(&self, at_risk: &AtRisk) -> FxHashSet<SubmapId> {
        // Those whose walls are known without their own run too.
        let (mut outlived, mut dispensable) = (FxHashSet::default(), FxHashSet::default());
        for Succession { replaced, successors, sightings } in self.0.iter().rev() {
            let is_tied = |id: &SubmapId| at_risk.tied.contains(&id.run);
            let (mut shaky, mut by_run) = (0, BTreeMap::<RunId, usize>::new());
            for other in successors {
                let is_foreign = other.run != replaced.run;
                // A run that is untied takes with it only its own submaps.
                let stays_behind = is_foreign && is_tied(replaced);
                if !stays_behind && outlived.contains(other) {
                    continue;
                }
                match is_foreign && (stays_behind || is_tied(other) || (at_risk.is_recent)(*other)) {
                    true => shaky += 1,
                    false => *by_run.entry(other.run).or_default() += 1,
                }
            }
            let own = by_run.remove(&replaced.run).unwrap_or(0);
            if shaky + by_run.into_values().max().unwrap_or(0) < *sightings {
                dispensable.insert(*replaced);
            }
            if shaky + own < *sightings {
                outlived.insert(*replaced);
            }
        }
        dispensable
    }

    /// Drops those of deleted submaps, unless one that is left leads to them.
    pub fn forget(&mut self, is_stored: impl Fn(SubmapId) -> bool) {
        let mut needed = FxHashSet::default();
        self.0.retain(|succession| {
            let stays = is_stored(succession.replaced) || needed.contains(&succession.replaced);
            needed.extend(succession.successors.iter().copied().filter(|_| stays));
            stays
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(run: u64, sequence: u32) -> SubmapId {
        SubmapId { run: RunId(run), sequence }
    }

    /// Each submap is replaced by the next.
    fn chain(ids: &[SubmapId]) -> Successions {
        let link =
            |pair: &[SubmapId]| Succession { replaced: pair[0], successors: vec![pair[1]], sightings: 1 };
        Successions(ids.windows(2).map(link).collect())
    }

    fn dispensable(successions: &Successions, recent: u64, tied: &[u64]) -> Vec<SubmapId> {
        let tied = tied.iter().copied().map(RunId).collect();
        let found = successions.dispensable(&AtRisk { is_recent: &|id| id.run.0 >= recent, tied: &tied });
        Vec::from_iter(BTreeSet::from_iter(found))
    }

    #[test]
    fn a_submap_is_needed_until_two_other_runs_have_seen_its_walls() {
        let mut laps = chain(&[id(1, 0), id(2, 0), id(2, 1), id(2, 2)]);
        assert_eq!(dispensable(&laps, 9, &[]), [id(2, 0), id(2, 1)]);
        laps.forget(|id| id.run.0 == 1);
        assert!(!dispensable(&laps, 9, &[]).contains(&id(1, 0)));

        let days = chain(&[id(1, 0), id(2, 0), id(2, 1), id(3, 0)]);
        assert_eq!(dispensable(&days, 9, &[]), [id(1, 0), id(2, 0)]);
        for (recent, tied) in [(3, &[][..]), (9, &[3]), (9, &[1])] {
            assert_eq!(dispensable(&days, recent, tied), [id(2, 0)], "{recent} {tied:?}");
        }
    }
}
