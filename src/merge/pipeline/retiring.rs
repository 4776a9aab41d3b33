//! What is done with the nodes that newer ones have replaced.

use std::sync::Arc;

use super::heavy::Sharpened;
use super::quick::Quick;
use crate::merge::sharpen::{self, Fold, Grids};
use crate::merge::state::{NodeKey, Past, Renumbering, Replaced, Tether};
use crate::submap::SubmapId;

/// Lets go of the points of the nodes that the last pass found replaced, and takes those out of the graph that nothing
/// names. `named` are the submaps that an operator has.
pub(super) fn retire<const D: usize, const N: usize>(
    quick: &mut Quick<D, N>,
    (sharpened, grids): (&mut Sharpened<D, N>, &mut Grids<D>),
    past: &mut Past,
    named: &[SubmapId],
) {
    for node in sharpened.aged.resting.drain(..) {
        quick.points.rest(node);
        grids.release(node);
    }
    for node in sharpened.aged.replaced.drain(..) {
        quick.points.release(node);
        grids.release(node);
    }
    let (count, mut due) = (
        quick.nodes.len(),
        Vec::from_iter((0..quick.nodes.len()).map(|node| quick.points.is_released(node))),
    );
    let named = named.iter().filter_map(|&submap| quick.nodes.find(NodeKey { submap, part: 0 }));
    let joining = quick.findings.joins().iter().flat_map(|join| [join.pair.0, join.pair.1]);
    named.chain(joining).for_each(|node| due[node] = false);
    if !due.contains(&true) {
        return;
    }

    let (poses, mut has_left) = (sharpened.keyframes.all_in_map(&quick.layout), vec![false; count]);
    for node in (0..count).filter(|&node| due[node]) {
        let Some(Fold { hub, ties, bridged, bridge }) =
            sharpen::fold(node, &has_left, quick.verifier(), &quick.evidence, &poses)
        else {
            continue;
        };
        // Its fixes would leave with it.
        if quick.nodes[node].marks().middle().is_some() && quick.nodes[hub].marks().middle().is_none() {
            continue;
        }
        let [own, anchor] =
            [node, hub].map(|node| (&quick.nodes[node], &poses[quick.nodes[node].keyframe_numbers()]));
        past.add(Replaced {
            tether: Tether::new::<D, N>(own, anchor),
            stored: quick.points.stored(node).clone(),
        });
        ties.into_iter().for_each(|tie| quick.evidence.remember(tie));
        quick.evidence.bridge(&quick.nodes, bridged, &bridge);
        has_left[node] = true;
    }
    if !has_left.contains(&true) {
        return;
    }

    let numbers = Renumbering::of(quick.nodes.iter().map(|node| node.measured().len()), &has_left);
    quick.rulings = Arc::new(quick.rulings.renumbered(&numbers));
    quick.nodes.renumber(&numbers);
    quick.points.renumber(&numbers);
    quick.rarities.renumber(&numbers);
    quick.agenda.renumber(&numbers);
    quick.findings.renumber(&numbers);
    quick.layout.renumber(&numbers);
    quick.evidence.renumber(&numbers, &quick.rulings);
    sharpened.keyframes.renumber(&numbers);
    sharpened.adjustments.renumber(&numbers);
    sharpened.judged = has_left[..sharpened.judged].iter().filter(|&&left| !left).count();
    grids.renumber(&numbers);
}
