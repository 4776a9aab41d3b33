//! The other ways in which a hypothesis's smaller side could lie.

use super::support::{Sides, gather};
use crate::graph::Estimate;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Contender, Loop};
use crate::merge::search::{Breadth, Verifier, placements};

const BREADTH: Breadth = Breadth { partners: 6, alignments: 3 };
/// The rivals that are weighed by all that both sides saw.
const WEIGHED: usize = 3;
/// The cost per degree of freedom from which two placements are not one.
const DIFFERENT: f64 = 5.0;

/// The nats that the best false placement in a map of `places` reaches by luck, if the search met `fitting` of them.
/// It asks a few places only, and the others hold as many each. One in `n` false placements reaches `ln n`.
pub(super) fn best_by_luck(fitting: usize, places: usize) -> f64 {
    (fitting as f64 * (places as f64 / BREADTH.partners as f64).max(1.0)).ln_1p()
}

/// The end of a hypothesis that is in the smaller map; within one map, the newer end.
fn subject_of<const D: usize, const N: usize>(hypothesis: &Loop<D, N>, verifier: Verifier<D, N>) -> NodeId {
    let size = |node: NodeId| verifier.layout.size_of_map(node);
    if size(hypothesis.from) < size(hypothesis.to) { hypothesis.from } else { hypothesis.to }
}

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

/// The best other placements of the hypothesis's subject in its partner's map, the best first.
pub fn rivals_of<const D: usize, const N: usize>(
    hypothesis: &Loop<D, N>,
    verifier: Verifier<D, N>,
) -> Vec<Contender<D, N>> {
    let Verifier { submaps, graph, layout, .. } = verifier;
    let subject = subject_of(hypothesis, verifier);
    let partner = hypothesis.seen_from(subject).0;
    let others = layout.members(partner);
    let mut rivals: Vec<Contender<D, N>> = Vec::new();
    for (nats, found) in placements(subject, &others, BREADTH, verifier) {
        let is_new = || {
            std::iter::once(hypothesis)
                .chain(rivals.iter().map(|rival| &rival.found))
                .all(|known| !are_one(known, &found, verifier))
        };
        // One that its own two places speak against is no rival of one that they speak for.
        let is_vetoed = submaps.fixes_rule_out(found.pair(), &found.relative.pose);
        if nats > -1.0 && !is_vetoed && graph.closes_its_cycle(&found) && is_new() {
            let weight = gather(&found, Sides::Maps, verifier).weight;
            rivals.push(Contender { found, nats: weight.nats(), moved: weight.moved() });
        }
        if rivals.len() == WEIGHED {
            break;
        }
    }
    rivals.sort_by(|a, b| b.nats.total_cmp(&a.nats));
    rivals
}
