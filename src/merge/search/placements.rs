//! The ways in which one node could lie on others, weighed by what the two places alone say.

use rayon::prelude::*;

use super::{Verifier, kinds_of};
use crate::geometry::Pose;
use crate::locate::{LocalisationMap, WallIndex};
use crate::loops::LoopOrigin;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Contender, Loop};
use crate::placement::{Encounter, Evidence, Grounds};

/// The most poses from the correlative search that are verified.
const PEAKS: usize = 12;

/// Of two nodes, with the second at `relative` in the frame of the first.
pub fn encounter<const D: usize, const N: usize>(
    pair: [NodeId; 2],
    relative: &Pose<D>,
    verifier: Verifier<D, N>,
) -> Encounter<D> {
    let Verifier { submaps, layout, kinds, .. } = verifier;
    let of_side = |side: usize| kinds_of(pair[side], verifier);
    let kinds = if pair.iter().any(|&node| kinds.has(node)) {
        [0, 1].map(of_side)
    } else {
        rayon::join(|| of_side(0), || of_side(1)).into()
    };
    Encounter::new(pair.map(|node| submaps[node].place()), kinds, relative, layout.pose(pair[0]))
}

/// What a loop's own two places say of it.
pub fn evidence_of<const D: usize, const N: usize>(found: &Loop<D, N>, verifier: Verifier<D, N>) -> Evidence {
    Evidence::of(&Encounter::counts([&encounter([found.from, found.to], &found.relative.pose, verifier)]))
}

/// The one that has the most loose contents.
pub fn most_telling<const D: usize, const N: usize>(
    nodes: impl Iterator<Item = NodeId>,
    verifier: Verifier<D, N>,
) -> Option<NodeId> {
    let worth = |node: NodeId| (kinds_of(node, verifier).looseness().sum::<f32>(), node);
    Some(Vec::from_iter(nodes).into_par_iter().map(worth).max_by(|a, b| a.0.total_cmp(&b.0))?.1)
}

/// The verified loops from `node` to wherever it fits among `others`, which are of one map. The best come first.
pub fn placements<const D: usize, const N: usize>(
    node: NodeId,
    others: &[NodeId],
    grounds: Grounds,
    verifier: Verifier<D, N>,
) -> Vec<Contender<D, N>> {
    let Verifier { submaps, layout, rulings, .. } = verifier;
    let others: Vec<_> = others.iter().copied().filter(|&other| verifier.may_loop(node, other)).collect();
    let map = LocalisationMap::new(
        others.iter().map(|&other| submaps[other].map_place(other.0.into(), layout.pose(other))).collect(),
    );
    let (index, place, kinds) = (WallIndex::of(&map), submaps[node].place(), kinds_of(node, verifier));
    // Where the structure repeats, the poses that matter are those at which the few other things are met too.
    let loose = || place.walls.iter().zip(kinds.looseness()).filter(|(_, share)| *share > 0.5);
    let views =
        place.outline.views().map(|view| view.top_down.stressing(loose().map(|(wall, _)| wall.point())));
    let poses: Vec<_> = views.flat_map(|view| index.search(&map, &view, PEAKS)).collect();
    let verified = |pose: &Pose<D>| {
        let other = others[map.around(&place, pose, WallIndex::doubt::<D>()).first()?.1];
        let found =
            verifier.hypothesis((other, node), layout.pose(other).between(pose), LoopOrigin::Descriptor);
        rulings.uses(&found).then(|| Contender { evidence: evidence_of(&found, verifier), found })
    };
    let mut found: Vec<_> = poses.par_iter().filter_map(verified).collect();
    found.sort_by(|a, b| b.evidence.nats(grounds).total_cmp(&a.evidence.nats(grounds)));
    found
}

/// Where a map keeps fitting others and never convincingly, the best similar places of its places are not the true ones.
/// This searches for the most telling of `nodes`, which are of one map, all over the maps that have the places most like
/// it. It returns the node and its best placements.
pub fn search_widely<const D: usize, const N: usize>(
    nodes: &[NodeId],
    verifier: Verifier<D, N>,
) -> Option<(NodeId, Vec<Loop<D, N>>)> {
    const MAPS: usize = 3;
    const BEST: usize = 3;
    let Verifier { submaps, layout, .. } = verifier;
    let node = most_telling(nodes.iter().copied(), verifier)?;
    let likeness =
        |&other: &NodeId| submaps[node].payload.outline.similarity(&submaps[other].payload.outline);
    let others =
        submaps.ids().filter(|&other| !layout.share_a_map(node, other) && verifier.may_loop(node, other));
    let mut maps: Vec<_> = (layout.by_map(others).into_values())
        .map(|members| (members.par_iter().map(likeness).reduce(|| 0.0, f64::max), members))
        .collect();
    maps.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut found: Vec<_> = maps
        .iter()
        .take(MAPS)
        .flat_map(|(_, members)| placements(node, members, Grounds::Walls, verifier))
        .collect();
    found.sort_by(|a, b| b.evidence.nats(Grounds::Walls).total_cmp(&a.evidence.nats(Grounds::Walls)));
    Some((node, found.into_iter().take(BEST).map(|best| best.found).collect()))
}
