//! The first submap to see that an older one's walls have gone is a witness: it tells contents from structure for good.
//! So when it is replaced, it keeps the beams that went through those walls.

use crate::geometry::{Vector, point_of};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::Layout;
use crate::merge::submaps::SubmapStore;
use crate::submap::Gone;

/// Fewer walls of one submap are noise, or the rim of something.
const FEWEST: usize = 8;
/// The older submaps whose walls are looked at.
const ASKED: usize = 100;
/// The radius of a ball, in spacings of the walls. A wall stands for those up to the next one, and free space is known
/// too coarsely to tell the last of a row.
const BALL: f64 = 2.5;

/// Those of the `older` nodes that are mapped for good. If the walls of hidden places needed witnesses too, there would be
/// no end of them.
fn lasting<'a, const D: usize>(
    submaps: &'a SubmapStore<D>,
    older: &'a [NodeId],
) -> impl Iterator<Item = NodeId> {
    older.iter().copied().filter(|&old| submaps[old].is_refined()).take(ASKED)
}

/// The walls of `older` nodes that a node saw through, and no robot among those did. Empty unless that makes it a witness.
pub(super) fn first_seen_gone<const D: usize>(
    index: NodeId,
    older: &[NodeId],
    submaps: &SubmapStore<D>,
    layout: &Layout<D>,
) -> Vec<Gone> {
    let (place, mut all, mut most) = (submaps[index].place(), Vec::new(), 0);
    for old in lasting(submaps, older) {
        let (old_place, place_from_old) = (submaps[old].place(), layout.relative(index, old));
        let mut gone: Vec<Vector<D>> = old_place.walls.iter().map(|wall| wall.point()).collect();
        gone.retain(|wall| place.sees_through(&place_from_old.apply(wall)));
        let mut others = older.iter().filter(|&&other| other != old && !submaps[other].is_saved_map);
        while !gone.is_empty()
            && let Some(&other) = others.next()
        {
            let (other_place, other_from_old) = (submaps[other].place(), layout.relative(other, old));
            match submaps[other].seen_gone(&other_from_old) {
                Some(is_gone) => gone.retain(|wall| !is_gone(wall)),
                None => gone.retain(|wall| !other_place.sees_through(&other_from_old.apply(wall))),
            }
        }
        let (submap_from_old, radius) =
            (place.submap_from_place * place_from_old, BALL * old_place.wall_spacing());
        most = most.max(gone.len());
        for centre in gone.iter().map(|wall| submap_from_old.apply(wall)) {
            if all
                .iter()
                .all(|(other, size): &(Vector<D>, f64)| (centre - other).norm() > size.min(radius) / 4.0)
            {
                all.push((centre, radius));
            }
        }
    }
    let ball = |(centre, radius): (Vector<D>, f64)| Gone { centre: point_of(&centre), radius: radius as f32 };
    all.into_iter().filter(|_| most >= FEWEST).map(ball).collect()
}

/// Whether one of the `older` nodes still has walls that a witness saw gone.
pub(super) fn is_still_needed<const D: usize>(
    witness: NodeId,
    older: &[NodeId],
    submaps: &SubmapStore<D>,
    layout: &Layout<D>,
) -> bool {
    lasting(submaps, older).any(|old| {
        submaps[witness].seen_gone(&layout.relative(witness, old)).is_some_and(|is_gone| {
            submaps[old].place().walls.iter().filter(|wall| is_gone(&wall.point())).count() >= FEWEST
        })
    })
}
