//! Finds a node's aliases, and from them how rare each of its walls is.

use std::sync::Arc;

use super::Verifier;
use crate::geometry::Pose;
use crate::loops::{Place, Rarity, WallVisibility, alignments, settle, wall_visibility};
use crate::merge::ids::NodeId;

/// Alignments of a place with itself, similar places from its own map, and alignments with each of those.
const WITH_ITSELF: usize = 7;
const SIMILAR_PLACES: usize = 4;
const WITH_EACH: usize = 2;
/// The nodes of its map among which the similar places are sought.
const KNOWN: usize = 200;
/// The other passes that are asked which of its walls are contents.
const VISITS: usize = 12;
/// The nodes each way that are a node's own stretch.
const STRETCH: usize = 6;

/// It is worked out when first asked for, and again once its map has grown.
pub fn rarity<const D: usize, const N: usize>(index: NodeId, verifier: Verifier<D, N>) -> Arc<Rarity> {
    let Verifier { submaps, graph, layout, rulings, rarities, .. } = verifier;
    rarities.get_or_make(index, layout, || {
        let (node, place) = (&submaps[index], submaps[index].place());
        let settled = |other: &Place<D>, guess: Pose<D>| settle::<D, N>(other, &place, guess, node.capture());
        let paths = graph.network().around(index, KNOWN);
        let known = paths.all();
        let counts = |other: NodeId| {
            let is_local =
                submaps[other].run() == node.run() && submaps[other].rank.abs_diff(node.rank) <= STRETCH;
            other != index && !submaps[other].is_blank() && (is_local || !rarities.is_local)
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
            .take(SIMILAR_PLACES)
            .map(|&(other, _)| (other, WITH_EACH));
        let mut aliases: Vec<Vec<WallVisibility>> = Vec::new();
        for (other, count) in [(index, WITH_ITSELF)].into_iter().chain(others) {
            let (truth, other_place) = (layout.relative(other, index), submaps[other].place());
            let doubt = 3.0 * known[&other].spread(node.lever()) + node.capture();
            let is_false = |pose: &Pose<D>| node.distance(&truth, pose) > doubt;
            let guesses =
                alignments(&other_place.outline, &place.outline, None, count).into_iter().filter(is_false);
            let poses = guesses.map(|guess| settled(&other_place, guess)).filter(is_false);
            aliases.extend(poses.map(|pose| wall_visibility(&place, &other_place, &pose)));
        }
        let neighbours = paths.reached.iter().filter(|&&other| graph.steps().tie(index, other));
        let matches =
            neighbours.filter(|&&other| !submaps[other].is_blank() && !node.is_saved_map).map(|&other| {
                let other_place = submaps[other].place();
                wall_visibility(
                    &place,
                    &other_place,
                    &settle::<D, N>(&other_place, &place, layout.relative(other, index), 0.0),
                )
            });
        let loops = paths.reached.iter().filter_map(|&other| Some((other, graph.between(index, other)?)));
        let visits = loops.filter(|&(other, found)| {
            rulings.uses(found) && !submaps[other].is_blank() && !rarities.is_local
        });
        let visits = visits.take(VISITS).map(|(other, _)| {
            wall_visibility(&place, &submaps[other].place(), &layout.relative(other, index))
        });
        let witnesses = paths.reached.iter().filter(|_| !rarities.is_local);
        let seen_gone = witnesses.filter_map(|&other| {
            let is_gone = submaps[other].seen_gone(&layout.relative(other, index))?;
            let sight =
                |point| if is_gone(&point) { WallVisibility::Through } else { WallVisibility::Unseen };
            Some(place.walls.iter().map(|wall| sight(wall.point())).collect())
        });
        Rarity::new(
            &place,
            &aliases,
            &matches.collect::<Vec<_>>(),
            &visits.chain(seen_gone).collect::<Vec<_>>(),
        )
    })
}
