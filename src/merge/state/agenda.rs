//! What the search for loops has yet to do.

use std::cmp::Ordering;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Layout, Loop, Nodes, Renumbering, Shift};
use crate::geometry::Pose;
use crate::loops::{LoopId, LoopOrigin, Moved};

/// How often one node is tested for having strayed.
const EXAMINATIONS: usize = 2;

/// A proposal whose transform the graph does not know.
#[derive(Clone, Copy, Debug)]
pub struct Seed<const D: usize> {
    pub pair: (usize, usize),
    /// The second node in the frame of the first.
    pub guess: Option<Pose<D>>,
    pub origin: LoopOrigin,
    /// Higher is tried sooner.
    pub promise: f64,
}

#[derive(Clone, Copy, Default)]
struct Searched<const D: usize> {
    /// The node's pose when its surroundings were last searched.
    nearby_at: Option<Pose<D>>,
    look_alikes: bool,
    widely: bool,
    /// Whether its grid has been laid on the others.
    overlaid: bool,
    /// The size of the map in which it was last looked for as a glimpse.
    located_in: usize,
}

#[derive(Default)]
pub struct Agenda<const D: usize, const N: usize> {
    /// Hypotheses that need things to have moved, each after the share that must have.
    put_off: Vec<(Moved, Loop<D, N>)>,
    /// The most promising last.
    seeds: Vec<Seed<D>>,
    /// By node.
    searched: Vec<Searched<D>>,
    /// The conflicts for which a node has been tested for having strayed. They are never forgotten, so that no cut and
    /// join chase each other.
    examined: FxHashMap<usize, Vec<LoopId>>,
    /// The joins whose new test has given way.
    untested: FxHashSet<LoopId>,
    /// The pairs of grids that have been laid on each other where their map has them.
    overlaid_in_map: FxHashSet<(usize, usize)>,
}

impl<const D: usize, const N: usize> Agenda<D, N> {
    pub fn push_node(&mut self) {
        self.searched.push(Searched::default());
    }

    pub fn renumber(&mut self, numbers: &Renumbering) {
        numbers.apply(&mut self.searched);
        self.seeds.retain_mut(|seed| numbers.pair(seed.pair).map(|pair| seed.pair = pair).is_some());
        self.put_off.retain_mut(|(_, found)| found.renumbered(numbers).map(|new| *found = new).is_some());
        self.overlaid_in_map = self.overlaid_in_map.iter().filter_map(|&pair| numbers.pair(pair)).collect();
        self.examined =
            self.examined.drain().filter_map(|(node, all)| Some((numbers.node(node)?, all))).collect();
    }

    pub fn plant(&mut self, seed: Seed<D>) {
        let slot =
            self.seeds.partition_point(|other| other.promise.total_cmp(&seed.promise) == Ordering::Less);
        self.seeds.insert(slot, seed);
    }

    /// Plants many, and a pair that both its nodes proposed only once.
    pub fn sow(&mut self, seeds: Vec<Seed<D>>) {
        self.seeds.extend(seeds);
        self.seeds.sort_by(|a, b| a.promise.total_cmp(&b.promise).then(a.pair.cmp(&b.pair)));
        self.seeds
            .dedup_by(|a, b| (a.pair, a.origin) == (b.pair, b.origin) && a.origin != LoopOrigin::Operator);
    }

    /// The nodes that waited to be tried against this one look for others.
    pub fn released(&mut self, node: usize) {
        let put_off = self.put_off.iter().map(|(_, found)| (found.from, found.to));
        for (a, b) in self.seeds.iter().map(|seed| seed.pair).chain(put_off) {
            if a == node || b == node {
                self.searched[a + b - node].look_alikes = false;
            }
        }
    }

    pub fn has_seeds(&self) -> bool {
        !self.seeds.is_empty()
    }

    /// Up to `count` seeds, the most promising last.
    pub fn take_seeds(&mut self, count: usize) -> Vec<Seed<D>> {
        self.seeds.split_off(self.seeds.len().saturating_sub(count))
    }

    pub fn take_seeds_if(&mut self, wanted: impl Fn(&Seed<D>) -> bool) -> Vec<Seed<D>> {
        self.seeds.extract_if(.., |seed| wanted(seed)).collect()
    }

    pub fn is_overlaid(&self, grid: usize) -> bool {
        self.searched[grid].overlaid
    }

    pub fn overlaid(&mut self, grid: usize) {
        self.searched[grid].overlaid = true;
    }

    /// Says whether it is the first time.
    pub fn overlay_in_map(&mut self, grids: (usize, usize)) -> bool {
        self.overlaid_in_map.insert(grids)
    }

    pub fn put_off(&mut self, hypothesis: Loop<D, N>, share: Moved) {
        self.put_off.insert(self.put_off.partition_point(|other| other.0 > share), (share, hypothesis));
    }

    pub fn waiting(&self) -> impl Iterator<Item = &Loop<D, N>> {
        self.put_off.iter().map(|(_, hypothesis)| hypothesis)
    }

    /// The one that needs the least to have moved.
    pub fn take_put_off(&mut self) -> Option<Loop<D, N>> {
        Some(self.put_off.pop()?.1)
    }

    pub fn test_later(&mut self, join: LoopId) {
        self.untested.insert(join);
    }

    pub fn take_untested(&mut self) -> FxHashSet<LoopId> {
        std::mem::take(&mut self.untested)
    }

    /// Those of `nodes` that no wide search has started from.
    pub fn not_searched_widely(&self, nodes: Vec<usize>) -> Vec<usize> {
        nodes.into_iter().filter(|&node| !self.searched[node].widely).collect()
    }

    pub fn searched_widely(&mut self, node: usize) {
        self.searched[node].widely = true;
    }

    /// Says whether the node is to be looked for in a map of this size: at first, and when that has grown by half.
    pub fn locate_in(&mut self, node: usize, size: usize) -> bool {
        let is_due = 2 * size >= 3 * self.searched[node].located_in;
        if is_due {
            self.searched[node].located_in = size;
        }
        is_due
    }

    /// Says whether this conflict is new, and the node has a test left.
    pub fn examine(&mut self, node: usize, conflict: LoopId) -> bool {
        let earlier = self.examined.entry(node).or_default();
        let is_due = earlier.len() < EXAMINATIONS && !earlier.contains(&conflict);
        earlier.extend(is_due.then_some(conflict));
        is_due
    }

    /// The nodes whose look-alikes have not been proposed.
    pub fn take_unrecognised(&mut self) -> Vec<usize> {
        (0..self.searched.len())
            .filter(|&node| !std::mem::replace(&mut self.searched[node].look_alikes, true))
            .collect()
    }

    /// The newest `most` of the nodes that are new, or have moved far enough to have other neighbours. In rising order.
    pub fn take_unsearched(&mut self, most: usize, nodes: &Nodes<D>, layout: &Layout<D>) -> Vec<usize> {
        let is_due = |&node: &usize| {
            let way = |then: Pose<D>| (then.translation - layout.poses()[node].translation).norm();
            self.searched[node].nearby_at.is_none_or(|then| way(then) > nodes[node].lever())
        };
        let mut due: Vec<_> = (0..self.searched.len()).rev().filter(is_due).take(most).collect();
        due.reverse();
        due.iter().for_each(|&node| self.searched[node].nearby_at = Some(layout.poses()[node]));
        due
    }

    /// Takes a node for searched in every way.
    pub fn close(&mut self, node: usize, pose: Pose<D>) {
        self.searched[node] = Searched {
            nearby_at: Some(pose),
            look_alikes: true,
            widely: true,
            overlaid: true,
            located_in: 0,
        };
    }

    /// Takes a node for new.
    pub fn reopen(&mut self, node: usize) {
        self.searched[node] = Searched::default();
        self.overlaid_in_map.retain(|&(a, b)| a != node && b != node);
    }

    /// A map that moves as a whole need not be searched again, but where it meets another.
    pub fn follow(&mut self, shifts: impl IntoIterator<Item = Shift<D>>) {
        for Shift { moved, new_from_old, newcomers } in shifts {
            for node in moved {
                self.searched[node].nearby_at = self.searched[node].nearby_at.map(|pose| new_from_old * pose);
            }
            newcomers.into_iter().for_each(|node| self.searched[node].nearby_at = None);
        }
    }
}
