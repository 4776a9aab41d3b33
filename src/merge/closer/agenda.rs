//! What the search for loops has yet to do.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::geometry::Pose;
use crate::loops::{LoopId, LoopOrigin};
use crate::merge::ids::{NodeId, NodePair};
use crate::merge::pose_graph::{Layout, Loop, Shift};
use crate::merge::search::Seed;
use crate::merge::submaps::SubmapStore;

/// How often one node is tested for having strayed.
const EXAMINATIONS: usize = 2;

#[derive(Clone, Copy, Default)]
pub struct Searched<const D: usize> {
    /// The node's pose when its surroundings were last searched.
    nearby_at: Option<Pose<D>>,
    similar_places: bool,
    pub widely: bool,
    /// Whether its grid has been laid on the others.
    pub overlaid: bool,
    /// The size of the map in which it was last looked for as a query.
    located_in: usize,
}

#[derive(Default)]
pub struct Agenda<const D: usize, const N: usize> {
    /// Hypotheses that need things to have moved, each after the share that must have.
    put_off: Vec<(f64, Loop<D, N>)>,
    /// The most promising last.
    seeds: Vec<Seed<D>>,
    searched: BTreeMap<NodeId, Searched<D>>,
    /// The roots of the maps for which this update has searched widely, once for each search.
    pub wide_searches: Vec<NodeId>,
    /// The conflicts for which a node has been tested for having strayed. They are never forgotten, so that no cut and
    /// join chase each other.
    examined: FxHashMap<NodeId, Vec<LoopId>>,
    /// The pairs of grids that have been laid on each other where their map has them.
    pub overlaid_in_map: FxHashSet<NodePair>,
}

impl<const D: usize, const N: usize> Agenda<D, N> {
    /// Starts an update, and takes the nodes that it does not know for new.
    pub fn begin(&mut self, submaps: &SubmapStore<D>) {
        submaps.ids().for_each(|node| _ = self.searched.entry(node).or_default());
        self.wide_searches.clear();
    }

    pub fn retain(&mut self, stays: impl Fn(NodeId) -> bool) {
        let both_stay = |(a, b): NodePair| stays(a) && stays(b);
        self.searched.retain(|&node, _| stays(node));
        self.examined.retain(|&node, _| stays(node));
        self.seeds.retain(|seed| both_stay(seed.pair));
        self.put_off.retain(|(_, found)| both_stay(found.pair()));
    }

    pub fn searched(&mut self, node: NodeId) -> &mut Searched<D> {
        self.searched.entry(node).or_default()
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
    pub fn release(&mut self, node: NodeId) {
        let put_off = self.put_off.iter().map(|(_, found)| found.pair());
        for (a, b) in self.seeds.iter().map(|seed| seed.pair).chain(put_off) {
            if a == node || b == node {
                self.searched.entry(if a == node { b } else { a }).or_default().similar_places = false;
            }
        }
    }

    pub fn has_seeds(&self) -> bool {
        !self.seeds.is_empty()
    }

    pub fn take_seeds_if(&mut self, wanted: impl Fn(&Seed<D>) -> bool) -> Vec<Seed<D>> {
        self.seeds.extract_if(.., |seed| wanted(seed)).collect()
    }

    /// Up to `count` seeds, the most promising last.
    pub fn take_seeds(&mut self, count: usize) -> Vec<Seed<D>> {
        self.seeds.split_off(self.seeds.len().saturating_sub(count))
    }

    pub fn put_off(&mut self, hypothesis: Loop<D, N>, share: f64) {
        self.put_off.insert(self.put_off.partition_point(|other| other.0 > share), (share, hypothesis));
    }

    pub fn waiting(&self) -> impl Iterator<Item = &Loop<D, N>> {
        self.put_off.iter().map(|(_, hypothesis)| hypothesis)
    }

    /// The one that needs the least to have moved.
    pub fn take_put_off(&mut self) -> Option<Loop<D, N>> {
        Some(self.put_off.pop()?.1)
    }

    /// Says whether the node is to be looked for in a map of this size: at first, and when that has grown by half.
    pub fn locate_in(&mut self, node: NodeId, size: usize) -> bool {
        let is_due = 2 * size >= 3 * self.searched(node).located_in;
        if is_due {
            self.searched(node).located_in = size;
        }
        is_due
    }

    /// Says whether this conflict is new, and the node has a test left.
    pub fn examine(&mut self, node: NodeId, conflict: LoopId) -> bool {
        let earlier = self.examined.entry(node).or_default();
        let is_due = earlier.len() < EXAMINATIONS && !earlier.contains(&conflict);
        earlier.extend(is_due.then_some(conflict));
        is_due
    }

    /// The nodes whose similar places have not been proposed.
    pub fn take_unrecognised(&mut self) -> Vec<NodeId> {
        let new = self.searched.iter_mut().filter_map(|(&node, searched)| {
            (!std::mem::replace(&mut searched.similar_places, true)).then_some(node)
        });
        new.collect()
    }

    /// The newest `most` of the nodes that are new, or have moved far enough to have other neighbours. In rising order.
    pub fn take_unsearched(
        &mut self,
        most: usize,
        submaps: &SubmapStore<D>,
        layout: &Layout<D>,
    ) -> Vec<NodeId> {
        let is_due = |&(&node, searched): &(&NodeId, &Searched<D>)| {
            let way = |then: Pose<D>| (then.translation - layout.pose(node).translation).norm();
            searched.nearby_at.is_none_or(|then| way(then) > submaps[node].lever())
        };
        let mut due: Vec<_> =
            self.searched.iter().rev().filter(is_due).map(|(&node, _)| node).take(most).collect();
        due.reverse();
        due.iter().for_each(|&node| self.searched(node).nearby_at = Some(layout.pose(node)));
        due
    }

    /// Takes a node for searched in every way.
    pub fn close(&mut self, node: NodeId, pose: Pose<D>) {
        *self.searched(node) = Searched {
            nearby_at: Some(pose),
            similar_places: true,
            widely: true,
            overlaid: true,
            located_in: 0,
        };
    }

    /// Takes a node for new.
    pub fn reopen(&mut self, node: NodeId) {
        *self.searched(node) = Searched::default();
        self.overlaid_in_map.retain(|&(a, b)| a != node && b != node);
    }

    /// A map that moves as a whole need not be searched again, but where it meets another.
    pub fn follow(&mut self, Shift { moved, new_from_old, newcomers }: Shift<D>) {
        for node in moved {
            self.searched(node).nearby_at = self.searched(node).nearby_at.map(|pose| new_from_old * pose);
        }
        newcomers.into_iter().for_each(|node| self.searched(node).nearby_at = None);
    }
}
