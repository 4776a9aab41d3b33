//! Loops between places that a map puts near each other: new ones, and recalled ones (LEMON-Mapping,
//! section IV-C).

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::ledger::Loop;
use super::seeds::Seed;
use super::site::Site;
use crate::geometry::KdTree;
use crate::graph::Estimate;
use crate::loops::{LoopId, LoopOrigin, Outcome, Rejection};

/// The cost per degree of freedom up to which a loop closes its cycle.
pub(super) const CYCLE_GATE: f64 = 8.0;
/// New loops that one search may propose, and the number of loops beyond which a node wants only those that
/// tell it something new.
const PROPOSALS: usize = 3;
const ENOUGH: usize = 5;

/// One update tries a loop this often at most, so that recall and withdrawal cannot chase each other.
const RECALLS: u8 = 2;

/// How often the running update has tried to recall each loop.
pub(super) type Recalls = FxHashMap<LoopId, u8>;

/// What a search around one node found.
#[derive(Default)]
struct Proposals {
    /// Pairs that registration can settle by itself.
    sure: Vec<(usize, usize)>,
    /// Pairs that may have drifted apart too far for that.
    unsure: Vec<(usize, usize)>,
}

impl<const D: usize, const N: usize> Site<D, N> {
    /// Searches around the nodes that are new or have moved. Says whether any loop was tried.
    pub fn verify_nearby(&mut self) -> bool {
        let is_due = |&index: &usize| {
            let node = &self.nodes[index];
            node.searched_at
                .is_none_or(|then| (then.translation - node.pose.translation).norm() > node.lever())
        };
        let due: Vec<_> = (0..self.nodes.len()).filter(is_due).collect();
        if due.is_empty() {
            return false;
        }
        let tree = KdTree::new(&self.nodes.iter().map(|node| node.pose.translation).collect::<Vec<_>>());
        let mut degrees = vec![0; self.nodes.len()];
        self.loops_in_use().flat_map(|found| [found.from, found.to]).for_each(|node| degrees[node] += 1);
        let found: Vec<_> =
            due.par_iter().map(|&node| self.search_around(node, &tree, degrees[node])).collect();

        let mut pairs: Vec<_> =
            found.iter().flat_map(|found| &found.sure).map(|&(a, b)| (a.min(b), a.max(b))).collect();
        pairs.sort_unstable();
        pairs.dedup();
        for (&node, found) in due.iter().zip(&found) {
            self.nodes[node].searched_at = Some(self.nodes[node].pose);
            found.unsure.iter().for_each(|&pair| {
                self.plant(Seed { pair, guess: None, origin: LoopOrigin::Nearness, promise: 0.6 })
            });
        }
        let loops: Vec<_> =
            pairs.par_iter().filter_map(|&pair| self.measure_in_map(pair, LoopOrigin::Nearness)).collect();
        // A rejected loop changes nothing yet, but may lead to a withdrawal.
        let tried = !loops.is_empty();
        self.admit(loops);
        tried
    }

    /// Picks the best partner from each other pass through the node's surroundings.
    fn search_around(&self, index: usize, tree: &KdTree<D>, degree: usize) -> Proposals {
        let node = &self.nodes[index];
        let mut near = tree.within(&node.pose.translation, (1.2 * node.place.scale.reach).max(10.0));
        near.retain(|&other| self.share_a_map(index, other) && self.may_loop(index, other));
        let mut missing = near.len();
        let estimates = self.network.search(index, |reached| {
            missing -= usize::from(near.binary_search(&reached).is_ok());
            missing == 0
        });
        near.sort_by_key(|&other| (self.nodes[other].run(), self.nodes[other].rank));
        let same_pass =
            |&a: &usize, &b: &usize| self.nodes[b].previous.is_some_and(|(previous, _)| previous == a);

        let (mut sure, mut proposals) = (Vec::new(), Proposals::default());
        for pass in near.chunk_by(same_pass) {
            let distance = |other: usize| self.relative(index, other).translation.norm();
            // A long pass may come by more than once: each local minimum of the distance is a visit.
            let is_closest = |&slot: &usize| {
                pass[slot.saturating_sub(1)..(slot + 2).min(pass.len())]
                    .iter()
                    .all(|&other| distance(pass[slot]) <= distance(other))
            };
            for other in (0..pass.len()).filter(is_closest).map(|slot| pass[slot]) {
                let Some(spread) = estimates.to(other).map(|estimate| estimate.spread(node.lever())) else {
                    continue;
                };
                if self.ledger.get(index, other).is_some()
                    || (degree >= ENOUGH && spread < 0.3 * node.capture())
                {
                    continue;
                }
                let (place, relative) = (&self.nodes[other].place, self.relative(other, index));
                let gap = node.place.path_distance(place, &relative);
                if spread > node.capture() {
                    proposals.unsure.extend((gap < node.lever() + 3.0 * spread).then_some((index, other)));
                    continue;
                }
                let overlap = node.place.overlap_with(place, &relative, spread.min(0.5 * node.capture()));
                // Where paths cross, the places must agree; if they do not, that is evidence too.
                if overlap > 1.25 * self.settings.loops.min_overlap || gap < 2.0 * node.place.scale.stride {
                    sure.push((overlap * spread, other));
                }
            }
        }
        sure.sort_by(|a, b| b.0.total_cmp(&a.0));
        proposals.sure = sure.iter().take(PROPOSALS).map(|&(_, other)| (index, other)).collect();
        proposals
    }

    /// Verifies a pair from the poses that the first graph gives them, if it knows them well enough.
    pub fn measure_in_map(&self, (from, to): (usize, usize), origin: LoopOrigin) -> Option<Loop<D, N>> {
        let spread = self.path_between(from, to)?.spread(self.nodes[to].lever());
        let expected = self.relative(from, to);
        let sure = spread <= 1.5 * self.nodes[from].capture().max(self.nodes[to].capture());
        sure.then(|| Loop {
            tried_at: Some(expected),
            ..self.measure((from, to), expected, 2.0 * spread, origin)
        })
    }

    /// How badly a loop closes its cycle, per degree of freedom. Zero if it closes none.
    pub fn cycle_cost(&self, found: &Loop<D, N>) -> f64 {
        self.cycle_cost_along(self.path_between(found.from, found.to), found)
    }

    pub fn cycle_cost_along(&self, path: Option<Estimate<D, N>>, found: &Loop<D, N>) -> f64 {
        let cost = |path: Estimate<D, N>| {
            let solved = Estimate { pose: self.relative(found.from, found.to), ..path };
            f64::min(path.disagreement(&found.relative).0, solved.disagreement(&found.relative).0) / N as f64
        };
        path.map_or(0.0, cost)
    }

    /// Records loops, the best first, each in use only if it agrees with those before. Says whether any is.
    pub fn admit(&mut self, mut loops: Vec<Loop<D, N>>) -> bool {
        loops.sort_by(|a, b| b.scores.overlap.total_cmp(&a.scores.overlap));
        let mut any = false;
        for mut found in loops {
            found.require(
                !found.outcome.in_use() || self.cycle_cost(&found) < CYCLE_GATE,
                Rejection::Inconsistent,
            );
            any |= self.record(found);
        }
        any
    }

    /// Registers rejected loops again where the optimised poses bring their paths together. Their first
    /// transform is not used: it may be why they were rejected. Says whether any is now in use.
    pub fn recall(&mut self, recalls: &mut Recalls) -> bool {
        let is_due = |old: &&Loop<D, N>| {
            if recalls.get(&old.id).is_some_and(|&count| count >= RECALLS) {
                return false;
            }
            if old.outcome.in_use() || !self.share_a_map(old.from, old.to) || !self.may_loop(old.from, old.to)
            {
                return false;
            }
            let (from, to, now) =
                (&self.nodes[old.from].place, &self.nodes[old.to].place, self.relative(old.from, old.to));
            let moved = old
                .tried_at
                .is_none_or(|then| (then.translation - now.translation).norm() > 3.0 * to.scale.voxel);
            moved
                && now.translation.norm() < 2.0 * to.scale.reach
                && to.path_distance(from, &now) < self.settings.loops.recall_distance
        };
        let again = |old: &Loop<D, N>| {
            let mut new = self.measure_in_map((old.from, old.to), old.origin)?;
            if new.outcome.in_use() {
                new.outcome = Outcome::Recalled;
            }
            Some(new)
        };
        let loops: Vec<_> = self.ledger.loops.par_iter().filter(is_due).filter_map(again).collect();
        loops.iter().for_each(|found| *recalls.entry(found.id).or_default() += 1);
        self.admit(loops)
    }
}
