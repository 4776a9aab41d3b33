//! Which map is the site's, and the id of each.

use std::collections::BTreeMap;

use crate::geometry::Pose;
use crate::merge::state::{Datum, Framing, Layout, NodeKey, Nodes, Past, Rulings};
use crate::submap::{RunId, SubmapId};

/// Finds any submap, also one that has left the graph.
#[derive(Clone, Copy)]
pub struct SubmapIndex<'a, const D: usize, const N: usize> {
    pub nodes: &'a Nodes<D>,
    pub layout: &'a Layout<D>,
    pub past: &'a Past,
    pub rulings: &'a Rulings<D, N>,
}

impl<const D: usize, const N: usize> SubmapIndex<'_, D, N> {
    /// A node, and the submap in the frame of that node's. `None` unless it is in a map.
    pub(super) fn find(&self, id: SubmapId) -> Option<(usize, Pose<3>)> {
        let (submap, offset) =
            self.past.get(id).map_or((id, Pose::identity()), |left| self.past.anchor_of(left));
        let node = self.nodes.find(NodeKey { submap, part: 0 })?;
        (!self.rulings.removes(id.run) && !self.rulings.removes(submap.run)).then_some((node, offset))
    }

    /// The root of the map with the most of a datum's benchmarks, and whether it has over half.
    fn holder_of(&self, datum: &Datum) -> Option<(usize, bool)> {
        let mut counts = BTreeMap::<usize, usize>::new();
        for (node, _) in datum.benchmarks.iter().filter_map(|&(id, _)| self.find(id)) {
            *counts.entry(self.layout.root(node)).or_default() += 1;
        }
        let (root, count) = counts.into_iter().rev().max_by_key(|&(_, count)| count)?;
        Some((root, 2 * count > datum.benchmarks.len()))
    }

    /// The map that a site has become. The earliest datum that can tell says, so whatever has joined since leaves again
    /// without taking the site along.
    fn heir_of(&self, site: RunId, framing: &Framing) -> Option<usize> {
        let is_fixed = framing.is_fixed(site);
        let datums = framing.datums_of(site).skip_while(|held| is_fixed && !held.fixes);
        let holders: Vec<_> = datums.filter_map(|held| self.holder_of(&held.datum)).collect();
        holders.iter().find(|&&(_, has_most)| has_most).or(holders.last()).map(|&(root, _)| root)
    }

    /// The largest map. A saved map that is sent to where robots already drive is no exploration, and does not count.
    fn stand_in(&self, framing: &Framing) -> Option<usize> {
        let Self { nodes, layout, rulings, .. } = *self;
        let is_kept = |node: usize| !rulings.removes(nodes[node].run());
        let mut driven =
            (0..nodes.len()).filter(|&node| is_kept(node) && !nodes[node].is_finished()).peekable();
        let first = driven.peek().copied().filter(|_| framing.is_served).unwrap_or(usize::MAX);
        let mut is_driven = vec![false; nodes.len()];
        driven.for_each(|node| is_driven[layout.root(node)] = true);
        layout.largest(|root| is_kept(root) && (is_driven[root] || root < first))
    }
}

/// It holds until the layout changes.
#[derive(Default)]
pub struct Identities {
    /// The root of the site's map.
    site: Option<usize>,
    is_fixed: bool,
    /// By root, the maps that keep the id and the frame of a datum.
    kept: BTreeMap<usize, RunId>,
}

impl Identities {
    pub fn of<const D: usize, const N: usize>(index: SubmapIndex<D, N>, framing: &Framing) -> Self {
        let mut sites = Vec::new();
        for held in framing.datums.iter().rev() {
            sites.extend((!sites.contains(&held.datum.map)).then_some(held.datum.map));
        }
        sites.sort_by_key(|&site| !framing.is_fixed(site));
        let (mut kept, mut fixed) = (BTreeMap::new(), None);
        for (root, site) in sites.into_iter().filter_map(|site| Some((index.heir_of(site, framing)?, site))) {
            kept.entry(root).or_insert(site);
            fixed = fixed.or(framing.is_fixed(site).then_some(root));
        }
        Self { site: fixed.or_else(|| index.stand_in(framing)), is_fixed: fixed.is_some(), kept }
    }

    pub fn site(&self) -> Option<usize> {
        self.site
    }

    pub fn is_fixed_site(&self, root: usize) -> bool {
        self.is_fixed && self.site == Some(root)
    }

    /// Each root with its id.
    pub(super) fn kept(&self) -> &BTreeMap<usize, RunId> {
        &self.kept
    }

    /// A run that leaves its id with the site gives its own map another.
    pub fn id_of<const D: usize>(&self, root: usize, nodes: &Nodes<D>) -> RunId {
        let own = nodes[root].map_id();
        let is_taken = || self.kept.values().any(|&id| id == own);
        self.kept.get(&root).copied().unwrap_or_else(|| if is_taken() { RunId(!own.0) } else { own })
    }
}
