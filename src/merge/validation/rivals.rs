//! The other ways in which a hypothesis's smaller side could lie.

use super::support::{Sides, gather};
use crate::graph::Estimate;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Contender, Loop};
use crate::merge::search::{Verifier, placements};

/// The rivals that are weighed by all that both sides saw.
const WEIGHED: usize = 3;
/// The cost per degree of freedom from which two placements are not one.
const DIFFERENT: f64 = 5.0;

/// Whether two hypotheses put the same two sides together in the same way, for all that the graph knows.
pub fn are_one<const D: usize, const N: usize>(
    a: &Loop<D, N>,
    b: &Loop<D, N>,
    verifier: Verifier<D, N>,
) -> bool {
    let Verifier { submaps, graph, layout, .. } = verifier;
    let path = |from: NodeId, to: NodeId| {
        let path = graph.path_between(from, to)?;
        Some(Estimate { pose: layout.relative(from, to), ..path })
    };
    let closes = |(near, far, across): (NodeId, NodeId, Estimate<D, N>)| {
        let round = path(a.from, near)?.then(&across).then(&path(far, a.to)?);
        let node = &submaps[a.to];
        let is_near = node.distance(&round.pose, &a.relative.pose) < node.capture();
        Some(is_near || round.disagreement(&a.relative).0 < DIFFERENT * N as f64)
    };
    let is_join = !layout.share_a_map(a.from, a.to);
    let ways = [(b.from, b.to, b.relative), (b.to, b.from, b.relative.inverse())];
    // Within one map both ends connect to both, and only the way round that shares a node means anything.
    let shares = |way: &(NodeId, NodeId, _)| is_join || way.0 == a.from || way.1 == a.to;
    ways.into_iter().filter(shares).filter_map(closes).any(|closes| closes)
}

pub fn is_banned<const D: usize, const N: usize>(join: &Loop<D, N>, verifier: Verifier<D, N>) -> bool {
    verifier.rulings.banned.iter().any(|banned| are_one(join, banned, verifier))
}

/// The best other placements of the hypothesis's smaller map, or within one map of its newer end. The best come first.
/// `telling` is as in [`Support`](super::support::Support).
pub fn rivals_of<const D: usize, const N: usize>(
    hypothesis: &Loop<D, N>,
    telling: [NodeId; 2],
    verifier: Verifier<D, N>,
) -> Vec<Contender<D, N>> {
    let Verifier { submaps, graph, layout, .. } = verifier;
    let (from, to) = hypothesis.pair();
    let (subject, partner) = match layout.share_a_map(from, to) {
        true => (to, from),
        false if layout.size_of_map(from) < layout.size_of_map(to) => (telling[0], to),
        false => (telling[1], from),
    };
    // Within one map, it lies no farther off than the path between the two ends allows.
    let (node, mut others) = (&submaps[subject], layout.members(partner));
    if let Some(path) = graph.path_between(partner, subject) {
        let radius = 8.0 * path.spread(node.lever()) + 2.0 * node.scale.reach;
        others.retain(|&other| layout.relative(subject, other).translation.norm() < radius);
    }
    let (mut rivals, grounds) = (Vec::<Contender<D, N>>::new(), verifier.grounds(subject, partner));
    for mut rival in placements(subject, &others, grounds, verifier) {
        let found = &rival.found;
        let is_new = || {
            std::iter::once(hypothesis)
                .chain(rivals.iter().map(|rival| &rival.found))
                .all(|known| !are_one(known, found, verifier))
        };
        let is_vetoed = submaps.fixes_rule_out(found.pair(), &found.relative.pose);
        if rival.evidence.nats(grounds) > -verifier.settings.margin
            && !is_vetoed
            && graph.closes_its_cycle(found)
            && is_new()
        {
            if rivals.len() < WEIGHED {
                rival.evidence = gather(found, Sides::Maps, verifier).evidence;
            }
            rivals.push(rival);
        }
    }
    rivals.sort_by(|a, b| b.evidence.nats(grounds).total_cmp(&a.evidence.nats(grounds)));
    rivals
}
