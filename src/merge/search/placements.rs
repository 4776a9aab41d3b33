//! The ways in which one node could lie on others, weighed by what the two places alone say.

use rayon::prelude::*;

use super::{Verifier, rarity};
use crate::geometry::Pose;
use crate::loops::{Encounter, LoopOrigin, Tally, Weight, alignments};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Layout, Loop};

/// How widely to search: the similar places that are tried, and the alignments with each.
#[derive(Clone, Copy)]
pub struct Breadth {
    pub partners: usize,
    pub alignments: usize,
}

/// An empty tally for a loop between the maps of its ends.
pub fn tally_for<const D: usize, const N: usize>(found: &Loop<D, N>, layout: &Layout<D>) -> Tally<D> {
    Tally::new(layout.size_of_larger_map(found.from, found.to))
}

/// Of two nodes, with the second at `relative` in the frame of the first.
pub fn encounter<const D: usize, const N: usize>(
    pair: [NodeId; 2],
    relative: &Pose<D>,
    verifier: Verifier<D, N>,
) -> Encounter<D> {
    let Verifier { submaps, layout, rarities, .. } = verifier;
    let rarity_of = |side: usize| rarity(pair[side], verifier);
    let rarities = if pair.iter().any(|&node| rarities.has(node)) {
        [0, 1].map(rarity_of)
    } else {
        rayon::join(|| rarity_of(0), || rarity_of(1)).into()
    };
    Encounter::new(
        pair.map(|node| submaps[node].place()),
        rarities,
        relative,
        pair.map(|node| layout.pose(node)),
    )
}

/// What a loop's own two places say of it.
pub fn weight_of<const D: usize, const N: usize>(found: &Loop<D, N>, verifier: Verifier<D, N>) -> Weight {
    let mut tally = tally_for(found, verifier.layout);
    tally.add(&encounter([found.from, found.to], &found.relative.pose, verifier));
    tally.weight()
}

/// The verified loops from `node` to its similar places among `others`, each with its nats, the best first.
pub fn placements<const D: usize, const N: usize>(
    node: NodeId,
    others: &[NodeId],
    breadth: Breadth,
    verifier: Verifier<D, N>,
) -> Vec<(f64, Loop<D, N>)> {
    let Verifier { submaps, rulings, .. } = verifier;
    let outline = &submaps[node].payload.outline;
    let likeness = |&other: &NodeId| (outline.similarity(&submaps[other].payload.outline), other);
    let mut alike: Vec<_> =
        others.par_iter().filter(|&&other| verifier.may_loop(node, other)).map(likeness).collect();
    alike.sort_by(|a, b| b.0.total_cmp(&a.0));
    alike.truncate(breadth.partners);
    let on_one = |&(_, other): &(f64, NodeId)| {
        let guesses =
            alignments(&submaps[other].payload.outline, outline, None, breadth.alignments).into_iter();
        let loops =
            guesses.map(move |guess| verifier.hypothesis((other, node), guess, LoopOrigin::Descriptor));
        let verified = loops.filter(|found| rulings.uses(found));
        verified.map(|found| (weight_of(&found, verifier).nats(), found))
    };
    let mut found: Vec<_> = alike.par_iter().flat_map_iter(on_one).collect();
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    found
}

/// Where a map keeps fitting others and never convincingly, the best similar places of its places are not the true ones.
/// This searches widely from the most distinctive of `nodes`, which are of one map, and returns the node and its best
/// placements in the other maps.
pub fn search_widely<const D: usize, const N: usize>(
    nodes: &[NodeId],
    verifier: Verifier<D, N>,
) -> Option<(NodeId, Vec<Loop<D, N>>)> {
    const BREADTH: Breadth = Breadth { partners: 16, alignments: 3 };
    const BEST: usize = 3;
    let worth = |&node: &NodeId| (rarity(node, verifier).distinctiveness(), node);
    let (_, node) = nodes.par_iter().map(worth).max_by(|a, b| a.0.total_cmp(&b.0))?;
    let others: Vec<_> =
        verifier.submaps.ids().filter(|&other| !verifier.layout.share_a_map(node, other)).collect();
    let found = placements(node, &others, BREADTH, verifier);
    Some((node, found.into_iter().take(BEST).map(|(_, found)| found).collect()))
}
