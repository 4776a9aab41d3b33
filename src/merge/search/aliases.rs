//! Adds to what a node alone says of its walls: its aliases elsewhere in its map, and what other visits have seen gone.

use std::sync::Arc;

use super::Verifier;
use crate::geometry::Pose;
use crate::loops::{Place, WallVisibility, alignments, settle, wall_visibility};
use crate::merge::ids::NodeId;
use crate::placement::Kinds;

/// Similar places from its own map, and alignments with each of those.
const SIMILAR_PLACES: usize = 4;
const WITH_EACH: usize = 2;
/// The nodes of its map among which the similar places are sought.
const KNOWN: usize = 200;
/// The other passes that are asked which of its walls are contents.
const VISITS: usize = 12;
/// The nodes each way that are a node's own stretch.
const STRETCH: usize = 6;

/// It is worked out when first asked for, and again once its map has grown.
pub fn kinds_of<const D: usize, const N: usize>(index: NodeId, verifier: Verifier<D, N>) -> Arc<Kinds> {
    let Verifier { submaps, graph, layout, rulings, kinds, .. } = verifier;
    kinds.get_or_make(index, layout, || {
        let (node, place) = (&submaps[index], submaps[index].place());
        let settled = |other: &Place<D>, guess: Pose<D>| settle::<D, N>(other, &place, guess, node.capture());
        let paths = graph.network().around(index, KNOWN);
        let known = paths.all();
        let counts = |other: NodeId| {
            let is_local =
                submaps[other].run() == node.run() && submaps[other].rank.abs_diff(node.rank) <= STRETCH;
            other != index && !submaps[other].is_blank() && (is_local || !kinds.is_local)
        };
        let mut alike: Vec<_> = (paths.reached.iter().copied().filter(|&other| counts(other)))
            .map(|other| {
                (other, place.outline.descriptor.similarity(&submaps[other].payload.outline.descriptor))
            })
            .collect();
        alike.sort_by(|a, b| b.1.total_cmp(&a.1));
        let others = alike
            .iter()
            .filter(|(other, _)| verifier.may_loop(index, *other) || node.is_saved_map)
            .take(SIMILAR_PLACES);
        let mut own = Kinds::clone(&node.payload.kinds.of::<D, N>(&place));
        for &(other, _) in others {
            let (truth, other_place) = (layout.relative(other, index), submaps[other].place());
            let doubt = 3.0 * known[&other].spread(node.lever()) + node.capture();
            let is_false = |pose: &Pose<D>| node.distance(&truth, pose) > doubt;
            let guesses = alignments(&other_place.outline, &place.outline, None, WITH_EACH)
                .into_iter()
                .filter(is_false);
            let poses = guesses.map(|guess| settled(&other_place, guess)).filter(is_false);
            poses.for_each(|pose| own.add_alias(&wall_visibility(&place, &other_place, &pose)));
        }
        let loops = paths.reached.iter().filter_map(|&other| Some((other, graph.between(index, other)?)));
        let visits = loops
            .filter(|&(other, found)| rulings.uses(found) && !submaps[other].is_blank() && !kinds.is_local);
        for (other, _) in visits.take(VISITS) {
            let seen = wall_visibility(&place, &submaps[other].place(), &layout.relative(other, index));
            own.add_visit(seen.into_iter().map(|at| at == WallVisibility::Through));
        }
        for &other in paths.reached.iter().filter(|_| !kinds.is_local) {
            if let Some(is_gone) = submaps[other].seen_gone(&layout.relative(other, index)) {
                own.add_visit(place.walls.iter().map(|wall| is_gone(&wall.point())));
            }
        }
        own
    })
}
