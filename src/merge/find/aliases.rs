//! Finds a node's aliases, and from them how rare each of its walls is.

use std::sync::Arc;

use super::Verifier;
use crate::geometry::Pose;
use crate::loops::{Place, Rarity, Sight, alignments, settle, sights};
use crate::merge::state::{Evidence, Layout};

/// Alignments of a place with itself, look-alikes from its own map, and alignments with each of those.
const WITH_ITSELF: usize = 7;
const LOOK_ALIKES: usize = 4;
const WITH_EACH: usize = 2;
/// The nodes of its map among which the look-alikes are sought.
const KNOWN: usize = 200;
/// The other passes that are asked which of its walls are contents.
const VISITS: usize = 12;
/// The nodes each way that are a node's own stretch.
const STRETCH: usize = 6;

/// It is worked out when first asked for, and again once its map has grown.
pub fn rarity<const D: usize, const N: usize>(
    index: usize,
    verifier: Verifier<D, N>,
    evidence: &Evidence<D, N>,
    layout: &Layout<D>,
) -> Arc<Rarity> {
    verifier.rarities.get_or_make(index, layout, || {
        let Verifier { nodes, points, .. } = verifier;
        let (node, place) = (&nodes[index], points.place(index));
        let settled = |other: &Place<D>, guess: Pose<D>| settle::<D, N>(other, &place, guess, node.capture());
        let paths = evidence.network().around(index, KNOWN);
        let known = paths.all();
        let counts = |other: usize| {
            let is_local =
                nodes[other].run() == node.run() && nodes[other].rank().abs_diff(node.rank()) <= STRETCH;
            other != index && !points.is_blank(other) && (is_local || !verifier.rarities.is_local())
        };
        let mut alike: Vec<_> = (paths.reached.iter().copied().filter(|&other| counts(other)))
            .map(|other| (other, place.outline.descriptor.similarity(&points.outline(other).descriptor)))
            .collect();
        alike.sort_by(|a, b| b.1.total_cmp(&a.1));
        let others = alike
            .iter()
            .filter(|(other, _)| verifier.may_loop(index, *other) || node.is_finished())
            .take(LOOK_ALIKES)
            .map(|&(other, _)| (other, WITH_EACH));
        let mut aliases: Vec<Vec<Sight>> = Vec::new();
        for (other, count) in [(index, WITH_ITSELF)].into_iter().chain(others) {
            let (truth, other_place) = (layout.relative(other, index), points.place(other));
            let doubt = 3.0 * known[&other].spread(node.lever()) + node.capture();
            let is_false = |pose: &Pose<D>| node.distance(&truth, pose) > doubt;
            let guesses =
                alignments(&other_place.outline, &place.outline, None, count).into_iter().filter(is_false);
            let poses = guesses.map(|guess| settled(&other_place, guess)).filter(is_false);
            aliases.extend(poses.map(|pose| sights(&place, &other_place, &pose)));
        }
        let neighbours = paths.reached.iter().filter(|&&other| evidence.steps().tie(index, other));
        let matches =
            neighbours.filter(|&&other| !points.is_blank(other) && !node.is_finished()).map(|&other| {
                let other_place = points.place(other);
                sights(
                    &place,
                    &other_place,
                    &settle::<D, N>(&other_place, &place, layout.relative(other, index), 0.0),
                )
            });
        let loops = paths.reached.iter().filter_map(|&other| Some((other, evidence.between(index, other)?)));
        let visits = loops.filter(|&(other, found)| {
            verifier.rulings.uses(found) && !points.is_blank(other) && !verifier.rarities.is_local()
        });
        let visits = visits
            .take(VISITS)
            .map(|(other, _)| sights(&place, &points.place(other), &layout.relative(other, index)));
        let witnesses = paths.reached.iter().filter(|_| !verifier.rarities.is_local());
        let testimonies = witnesses.filter_map(|&other| {
            let is_gone = points.seen_gone(other, &layout.relative(other, index))?;
            let sight = |point| if is_gone(&point) { Sight::Through } else { Sight::Unseen };
            Some(place.walls.iter().map(|wall| sight(wall.point())).collect())
        });
        Rarity::new(
            &place,
            &aliases,
            &matches.collect::<Vec<_>>(),
            &visits.chain(testimonies).collect::<Vec<_>>(),
        )
    })
}
