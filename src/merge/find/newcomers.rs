//! Places a run that is too short for several loops to agree on it, as a robot that wakes is placed.

use super::Verifier;
use crate::graph::Estimate;
use crate::locate::{Chart, Leads, WallIndex, locate};
use crate::loops::{LoopOrigin, Outcome};
use crate::merge::state::{Evidence, Layout, Loop};

/// The most nodes of a short map.
const SHORT: usize = 2;

/// The roots of the maps that end within their first or second submap. One that goes on is left to the test of a join,
/// which asks more. `site` must have a few times their size.
pub fn short_maps<const D: usize, const N: usize>(
    site: usize,
    verifier: Verifier<D, N>,
    layout: &Layout<D>,
) -> Vec<usize> {
    let (nodes, sizes) = (verifier.nodes, layout.sizes());
    let usual = layout.members(site).into_iter().filter(|&node| !nodes[node].is_finished());
    let full = usual.map(|node| nodes[node].measured().len()).max().unwrap_or(usize::MAX);
    let is_short = |&root: &usize| {
        (1..=SHORT).contains(&sizes[root])
            && sizes[site] > 2 * SHORT
            && !nodes[root].is_finished()
            && !verifier.points.is_blank(root)
            && layout.members(root).last().is_some_and(|&last| nodes[last].measured().len() < full)
    };
    (0..nodes.len()).filter(is_short).collect()
}

/// The loop from the site's map to each of the `newcomers` that can be placed in it, with its margin.
pub fn locate_newcomers<const D: usize, const N: usize>(
    (newcomers, site): (&[usize], usize),
    verifier: Verifier<D, N>,
    evidence: &Evidence<D, N>,
    layout: &Layout<D>,
) -> Vec<(Loop<D, N>, f64)> {
    let Verifier { nodes, points, rulings, settings, .. } = verifier;
    let members = layout.members(site);
    let charted = members.iter().filter(|&&node| !points.is_blank(node));
    let chart =
        Chart::new(charted.map(|&node| points.charted(node, node as u64, layout.poses()[node])).collect());
    let index = WallIndex::of(&chart);
    let place = |&node: &usize| {
        let is_rejected = |old: &Loop<D, N>| [old.from, old.to].contains(&node) && rulings.rejects(old.id);
        if evidence.tried().iter().any(is_rejected)
            || members.iter().any(|&other| !rulings.allows(nodes[node].run(), nodes[other].run()))
        {
            return None;
        }
        let found = locate::<D, N>((&chart, &index), &points.place(node), &Leads::default(), settings.margin)
            .outcome
            .ok()?;
        let partner = chart.places[found.partner].id as usize;
        let relative = Estimate::certain(layout.poses()[partner].inverse())
            .then(&found.map_from_glimpse.convert())
            .then(&Estimate::certain(nodes[node].submap_from_place()));
        let measured = verifier.measure((partner, node), relative.pose, 0.0, LoopOrigin::Descriptor);
        let is_vetoed = nodes.fixes_rule_out((partner, node), &relative.pose);
        let relative = if partner < node { relative } else { relative.inverse() };
        (!is_vetoed && !rulings.rejects(measured.id))
            .then_some((Loop { relative, outcome: Outcome::Accepted, ..measured }, found.margin))
    };
    newcomers.iter().filter_map(place).collect()
}
