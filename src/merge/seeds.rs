//! Proposals whose transform the graph does not know: look-alikes, agents' candidates, hints, and near
//! places at the ends of a long cycle. One that verifies is a hypothesis, which still needs support.

use std::cmp::Ordering;

use rayon::prelude::*;

use super::ledger::Loop;
use super::nearby::CYCLE_GATE;
use super::site::Site;
use crate::geometry::Pose;
use crate::loops::{DescriptorIndex, LoopOrigin, Rejection, Window, align};
use crate::submap::{Candidate, SubmapId};

/// Keys whose whole descriptors are compared with a new place's.
const SHORTLIST: usize = 100;
/// Seeds that are verified side by side before the graph is looked at again.
const BATCH: usize = 12;
/// How much looser than the cycle gate a hypothesis may be. Odometry sometimes errs beyond its model, and
/// it then takes well-supported loops to say so.
const LENIENCE: f64 = 4.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Seed<const D: usize> {
    pub pair: (usize, usize),
    /// The second node in the frame of the first.
    pub guess: Option<Pose<D>>,
    pub origin: LoopOrigin,
    /// Higher is tried sooner.
    pub promise: f64,
}

enum Trial<const D: usize, const N: usize> {
    /// Checked against the graph alone.
    Settled(Loop<D, N>),
    Hypothesis(Loop<D, N>),
}

impl<const D: usize, const N: usize> Site<D, N> {
    pub fn plant(&mut self, seed: Seed<D>) {
        let slot =
            self.seeds.partition_point(|other| other.promise.total_cmp(&seed.promise) == Ordering::Less);
        self.seeds.insert(slot, seed);
    }

    /// The nodes of two submaps that `relative` puts closest, and the second in the frame of the first.
    pub fn closest_nodes(
        &self,
        from: SubmapId,
        to: SubmapId,
        relative: &Pose<3>,
    ) -> Option<((usize, usize), Pose<D>)> {
        let (froms, tos) = (self.nodes_of.get(&from)?, self.nodes_of.get(&to)?);
        let frame = |node: usize| self.nodes[node].place.submap_from_place;
        let pairs = froms.clone().flat_map(|a| tos.clone().filter(move |&b| a != b).map(move |b| (a, b)));
        let placed = pairs.map(|(a, b)| ((a, b), frame(a).inverse() * relative.convert() * frame(b)));
        placed.min_by(|a, b| a.1.translation.norm().total_cmp(&b.1.translation.norm()))
    }

    /// Plants the candidates whose submaps have both come, and leaves the others waiting.
    pub fn propose_candidates(&mut self, candidates: &mut Vec<Candidate>) {
        let has_come = |id: SubmapId| self.newest.get(&id.run).is_some_and(|&newest| newest >= id.sequence);
        let ready: Vec<_> = candidates
            .extract_if(.., |candidate| has_come(candidate.from) && has_come(candidate.to))
            .collect();
        for candidate in ready {
            let closest =
                self.closest_nodes(candidate.from, candidate.to, &candidate.relative.unwrap_or_default());
            if let Some((pair, guess)) = closest {
                self.ledger.claim(pair.0, pair.1);
                self.plant(Seed {
                    pair,
                    guess: candidate.relative.map(|_| guess),
                    origin: LoopOrigin::Agent,
                    promise: 1.0,
                });
            }
        }
    }

    pub fn propose_look_alikes(&mut self) {
        let new: Vec<_> = (0..self.nodes.len()).filter(|&node| !self.nodes[node].recognised).collect();
        if new.is_empty() {
            return;
        }
        let known = self.nodes.iter().enumerate().filter(|(_, node)| !node.place.is_blank());
        let index =
            DescriptorIndex::new(known.map(|(number, node)| (number, &node.place.outline.descriptor)));
        let seeds_of = |&node: &usize| {
            let found = index.look_alikes::<SHORTLIST>(&self.nodes[node].place.outline.descriptor, |other| {
                self.may_loop(node, other)
            });
            let (own, foreign): (Vec<_>, Vec<_>) =
                found.into_iter().partition(|&(other, _)| self.share_a_map(node, other));
            let best = [own, foreign]
                .into_iter()
                .flat_map(|found| found.into_iter().take(self.settings.loops.look_alikes));
            best.map(move |(other, promise)| Seed {
                pair: (node.min(other), node.max(other)),
                guess: None,
                origin: LoopOrigin::Descriptor,
                promise,
            })
        };
        let seeds: Vec<_> = new.par_iter().flat_map_iter(seeds_of).collect();
        new.into_iter().for_each(|node| self.nodes[node].recognised = true);
        self.seeds.extend(seeds);
        self.seeds.sort_by(|a, b| a.promise.total_cmp(&b.promise).then(a.pair.cmp(&b.pair)));
        self.seeds.dedup_by_key(|seed| (seed.pair, seed.origin));
    }

    /// Tries seeds until a batch changes the graph. Says whether one did.
    pub fn try_seeds(&mut self) -> bool {
        while !self.seeds.is_empty() {
            let batch = self.seeds.split_off(self.seeds.len().saturating_sub(BATCH));
            let mut trials: Vec<_> =
                batch.par_iter().filter_map(|seed| Some((*seed, self.try_seed(seed)?))).collect();
            let mut changed = false;
            while let Some((_, trial)) = trials.pop() {
                match trial {
                    Trial::Settled(found) => changed |= self.admit(vec![found]),
                    Trial::Hypothesis(found) if self.weigh(found.clone()) => {
                        // The graph must be solved before it can judge another hypothesis.
                        trials.drain(..).for_each(|(seed, _)| self.plant(seed));
                        changed = true;
                    }
                    Trial::Hypothesis(_) => {}
                }
            }
            if changed {
                return true;
            }
        }
        false
    }

    /// A pair gets one try, and another at an operator's word.
    fn is_settled(&self, (a, b): (usize, usize), origin: LoopOrigin) -> bool {
        self.ledger.get(a, b).is_some_and(|old| old.outcome.in_use() || origin != LoopOrigin::Operator)
    }

    fn try_seed(&self, seed: &Seed<D>) -> Option<Trial<D, N>> {
        let (a, b) = seed.pair;
        if self.is_settled(seed.pair, seed.origin) || !self.may_loop(a, b) {
            return None;
        }
        let (first, second) = (&self.nodes[a], &self.nodes[b]);
        let path = self.path_between(a, b);
        let window = path.map(|path| Window {
            centre: self.relative(a, b),
            radius: 8.0 * path.spread(0.0) + first.capture(),
            turn: 0.1 + 8.0 * (D..N).map(|axis| path.covariance[(axis, axis)]).sum::<f64>().sqrt(),
        });
        let sure = path.is_some_and(|path| path.spread(first.lever()) <= first.capture());
        let guess = match (seed.guess, seed.origin) {
            (Some(centre), LoopOrigin::Operator) => {
                let around = Window { centre, radius: first.lever().max(5.0), turn: 0.6 };
                align(&first.place.outline, &second.place.outline, Some(around))?
            }
            (Some(guess), _) => guess,
            (None, LoopOrigin::Descriptor) if sure => return None,
            (None, _) if sure => {
                return self.measure_in_map((a.min(b), a.max(b)), seed.origin).map(Trial::Settled);
            }
            (None, _)
                if window.is_some_and(|window| {
                    window.centre.translation.norm() > window.radius + 2.0 * first.place.scale.reach
                }) =>
            {
                return None;
            }
            (None, _) => align(&first.place.outline, &second.place.outline, window)?,
        };
        Some(Trial::Hypothesis(self.measure(seed.pair, guess, first.capture(), seed.origin)))
    }

    /// Takes a verified loop as far as the graph and its neighbours bear it out. Says whether it is in use.
    fn weigh(&mut self, mut found: Loop<D, N>) -> bool {
        let node = &self.nodes[found.to];
        if self.is_settled((found.from, found.to), found.origin) {
            return false;
        }
        if !self.outcome_of(&found).in_use() {
            return self.record(found);
        }
        let path = self.path_between(found.from, found.to);
        if path.is_some_and(|path| path.spread(node.lever()) <= node.capture()) {
            return self.admit(vec![found]);
        }
        found.require(self.cycle_cost_along(path, &found) < LENIENCE * CYCLE_GATE, Rejection::Inconsistent);
        let support =
            if found.outcome.in_use() { self.support_for(&found) } else { Err(Rejection::Inconsistent) };
        match support {
            Ok(agreeing) => {
                self.join_maps(&found);
                for other in agreeing {
                    self.record(other);
                }
            }
            Err(reason) => found.require(false, reason),
        }
        self.record(found)
    }
}
