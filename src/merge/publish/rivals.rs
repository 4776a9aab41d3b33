//! How sure each join is, and where the maps that stay apart might lie.

use super::{JoinMargin, Rival};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Join, PoseGraph, Possibility};
use crate::merge::submaps::SubmapStore;
use crate::placement::Grounds;

/// The most placements that are shown for one map.
const MOST_RIVALS: usize = 8;

/// Those that made the map with this root, the oldest first.
pub fn joins<const D: usize, const N: usize>(
    root: NodeId,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Vec<JoinMargin> {
    let counts = |&&Join { pair: (a, b), ref brought, .. }: &&Join| {
        let is_in_use = graph.between(a, b).is_some_and(|found| graph.rulings().uses(found));
        !brought.is_empty() && is_in_use && graph.layout().root(a) == root
    };
    let margin = |&Join { id, pair: (a, b), margin, .. }: &Join| JoinMargin {
        id,
        ends: [a, b].map(|node| submaps[node].key.submap),
        margin,
    };
    graph.findings().joins.iter().filter(counts).map(margin).collect()
}

/// The different placements of one map in the site's that the best of them does not beat by `margin`, in the frames that
/// the stages work in. Maps are named by their roots.
pub fn rivals<const D: usize, const N: usize>(
    root: NodeId,
    site: NodeId,
    margin: f64,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Vec<Rival> {
    let layout = graph.layout();
    let ways = graph.findings().doubts.iter().flat_map(|&doubt| {
        [
            doubt,
            Possibility { pair: (doubt.pair.1, doubt.pair.0), relative: doubt.relative.inverse(), ..doubt },
        ]
    });
    let counts = |&Possibility { pair: (there, own), evidence, .. }: &Possibility<D>| {
        let is_allowed = graph.rulings().allows(submaps[there].run(), submaps[own].run());
        is_allowed && evidence.fit > 0.0 && (layout.root(there), layout.root(own)) == (site, root)
    };
    let (mut all, mut rivals) = (Vec::from_iter(ways.filter(counts)), Vec::<Rival>::new());
    let most = all.iter().map(|way| way.evidence).max_by(|a, b| a.fit.total_cmp(&b.fit));
    all.retain(|way| {
        way.evidence.identity >= margin || most.is_some_and(|most| way.evidence.fits_like(&most))
    });
    all.sort_by(|a, b| b.evidence.nats(Grounds::Walls).total_cmp(&a.evidence.nats(Grounds::Walls)));
    for Possibility { pair: (there, own), relative, evidence } in all {
        let nats = evidence.nats(Grounds::Walls);
        let (placed, node) = (layout.pose(there) * relative, &submaps[own]);
        let differs = |other: &Rival| {
            node.distance(&(other.largest_from_map.convert() * layout.pose(own)), &placed) > node.capture()
        };
        if rivals.len() < MOST_RIVALS
            && rivals.first().is_none_or(|best| best.nats - nats < margin)
            && rivals.iter().all(differs)
        {
            rivals.push(Rival {
                largest_from_map: (placed * layout.pose(own).inverse()).convert(),
                nats,
                change: evidence.change,
            });
        }
    }
    rivals
}
