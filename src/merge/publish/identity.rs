//! Which map is the site's, and the id of each.

use std::collections::BTreeMap;

use crate::geometry::Pose;
use crate::merge::ids::NodeId;
use crate::merge::input::{Datum, Framing};
use crate::merge::pose_graph::PoseGraph;
use crate::merge::submaps::SubmapStore;
use crate::submap::{RunId, SubmapId};

/// The node that a submap is or hangs on, and the submap in the frame of that node's. `None` unless it is in a map.
pub(super) fn find<const D: usize, const N: usize>(
    id: SubmapId,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Option<(NodeId, Pose<3>)> {
    submaps.anchor_of(id).filter(|&(node, _)| {
        !graph.rulings().removes(id.run) && !graph.rulings().removes(submaps[node].run())
    })
}

/// The map that a site has become. The earliest datum that can tell says, so whatever has joined since leaves again without
/// taking the site along.
fn heir_of<const D: usize, const N: usize>(
    site: RunId,
    framing: &Framing,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Option<NodeId> {
    // The root of the map with the most of a datum's benchmarks, and whether it has over half.
    let holder_of = |Datum { benchmarks, .. }: &Datum| {
        let maps =
            graph.layout().by_map(benchmarks.iter().filter_map(|&(id, _)| Some(find(id, submaps, graph)?.0)));
        let (root, held) = maps.into_iter().rev().max_by_key(|(_, held)| held.len())?;
        Some((root, 2 * held.len() > benchmarks.len()))
    };
    let is_fixed = framing.is_fixed(site);
    let datums = framing.datums_of(site).skip_while(|held| is_fixed && !held.fixes);
    let holders: Vec<_> = datums.filter_map(|held| holder_of(&held.datum)).collect();
    holders.iter().find(|&&(_, has_most)| has_most).or(holders.last()).map(|&(root, _)| root)
}

/// The largest map; of equal ones, the oldest. A saved map that is sent to where robots already drive is no exploration, and
/// does not count.
fn stand_in<const D: usize, const N: usize>(
    framing: &Framing,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Option<NodeId> {
    let is_kept = |node: NodeId| !graph.rulings().removes(submaps[node].run());
    let driven =
        graph.layout().by_map(submaps.ids().filter(|&node| is_kept(node) && !submaps[node].is_saved_map));
    let first = driven.values().map(|members| members[0]).min().filter(|_| framing.is_served);
    let counts = |&(root, _): &(NodeId, usize)| {
        is_kept(root) && (driven.contains_key(&root) || first.is_none_or(|first| root < first))
    };
    Some(graph.layout().sizes().into_iter().rev().filter(counts).max_by_key(|&(_, size)| size)?.0)
}

/// It holds until the layout changes.
#[derive(Default)]
pub struct Identities {
    /// The root of the site's map.
    pub site: Option<NodeId>,
    is_fixed: bool,
    /// By root, the maps that keep the id and the frame of a datum.
    pub(super) kept: BTreeMap<NodeId, RunId>,
}

impl Identities {
    pub fn of<const D: usize, const N: usize>(
        framing: &Framing,
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
    ) -> Self {
        let mut sites = Vec::new();
        for held in framing.datums.iter().rev() {
            sites.extend((!sites.contains(&held.datum.map)).then_some(held.datum.map));
        }
        sites.sort_by_key(|&site| !framing.is_fixed(site));
        let (mut kept, mut fixed) = (BTreeMap::new(), None);
        for (root, site) in
            sites.into_iter().filter_map(|site| Some((heir_of(site, framing, submaps, graph)?, site)))
        {
            kept.entry(root).or_insert(site);
            fixed = fixed.or(framing.is_fixed(site).then_some(root));
        }
        Self { site: fixed.or_else(|| stand_in(framing, submaps, graph)), is_fixed: fixed.is_some(), kept }
    }

    pub fn is_fixed_site(&self, root: NodeId) -> bool {
        self.is_fixed && self.site == Some(root)
    }

    /// A run that leaves its id with the site gives its own map another.
    pub fn id_of<const D: usize>(&self, root: NodeId, submaps: &SubmapStore<D>) -> RunId {
        let own = submaps[root].map_id();
        let is_taken = || self.kept.values().any(|&id| id == own);
        self.kept.get(&root).copied().unwrap_or_else(|| if is_taken() { RunId(!own.0) } else { own })
    }
}
