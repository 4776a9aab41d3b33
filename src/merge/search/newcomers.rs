//! Places a run that is too short for several loops to agree on it, as a robot that wakes is placed.

use super::Verifier;
use crate::graph::Estimate;
use crate::locate::{Leads, LocalisationMap, WallIndex, locate};
use crate::loops::{LoopOrigin, Outcome};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::Loop;

/// The most nodes of a short map.
const SHORT: usize = 2;

/// The roots of the maps that end within their first or second submap. One that goes on is left to the test of a join,
/// which asks more. `site` must have a few times their size.
pub fn short_maps<const D: usize, const N: usize>(site: NodeId, verifier: Verifier<D, N>) -> Vec<NodeId> {
    let Verifier { submaps, layout, .. } = verifier;
    let sizes = layout.sizes();
    let usual = layout.members(site).into_iter().filter(|&node| !submaps[node].is_saved_map);
    let full = usual.map(|node| submaps[node].measured.len()).max().unwrap_or(usize::MAX);
    let is_short = |&root: &NodeId| {
        sizes[&root] <= SHORT
            && sizes[&site] > 2 * SHORT
            && !submaps[root].is_saved_map
            && !submaps[root].is_blank()
            && layout.members(root).last().is_some_and(|&last| submaps[last].measured.len() < full)
    };
    layout.roots().filter(is_short).collect()
}

/// The loop from the site's map to each of the `newcomers` that can be placed in it, with its margin.
pub fn locate_newcomers<const D: usize, const N: usize>(
    newcomers: &[NodeId],
    site: NodeId,
    verifier: Verifier<D, N>,
) -> Vec<(Loop<D, N>, f64)> {
    let Verifier { submaps, graph, layout, rulings, settings, .. } = verifier;
    let members = layout.members(site);
    let map_place = members.iter().filter(|&&node| !submaps[node].is_blank());
    let localisation_map = LocalisationMap::new(
        map_place.map(|&node| submaps[node].map_place(node.0.into(), layout.pose(node))).collect(),
    );
    let index = WallIndex::of(&localisation_map);
    let place = |&node: &NodeId| {
        let is_rejected = |old: &Loop<D, N>| old.touches(node) && rulings.rejects(old.id);
        if graph.tried().any(is_rejected)
            || members.iter().any(|&other| !rulings.allows(submaps[node].run(), submaps[other].run()))
        {
            return None;
        }
        let found =
            locate::<D, N>(&localisation_map, &index, submaps[node].place(), &Leads::default(), settings)
                .outcome
                .ok()?;
        let partner = NodeId(localisation_map.places[found.partner].id as u32);
        let relative = Estimate::certain(layout.pose(partner).inverse())
            .then(&found.map_from_query.convert())
            .then(&Estimate::certain(submaps[node].submap_from_place));
        let measured = verifier.measure((partner, node), relative.pose, 0.0, LoopOrigin::Descriptor);
        let is_vetoed = submaps.fixes_rule_out((partner, node), &relative.pose);
        let relative = if partner < node { relative } else { relative.inverse() };
        (!is_vetoed && !rulings.rejects(measured.id))
            .then_some((Loop { relative, outcome: Outcome::Accepted, ..measured }, found.margin))
    };
    newcomers.iter().filter_map(place).collect()
}
