//! What is done with the nodes that newer ones have replaced.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::heavy::Sharpened;
use super::leaving::Leaving;
use super::quick::Quick;
use super::shelving::shelve;
use crate::merge::sharpen::{self, Bridge, Fold, Grids, Successors};
use crate::merge::state::{Named, NodeKey, Past, Renumbering, Roster, Succession};

/// Lets go of the points of the nodes that the last pass found replaced, and takes those out of the graph that nothing
/// names, witnesses excepted.
pub(super) fn retire<const D: usize, const N: usize>(
    quick: &mut Quick<D, N>,
    (sharpened, grids): (&mut Sharpened<D, N>, &mut Grids<D>),
    (past, roster): (&mut Past, &Roster),
    named: &Named,
) {
    let mut aged = std::mem::take(&mut sharpened.aged);
    for node in aged.resting {
        quick.points.rest(node);
        grids.release(node);
    }
    for (node, gone) in aged.replaced {
        let id_of = |node: usize| quick.nodes[node].key().submap;
        if named.tied.contains(&id_of(node)) {
            continue;
        }
        if let Some(Successors { nodes, sightings }) = aged.successors.remove(&node) {
            let (replaced, successors) = (id_of(node), nodes.into_iter().map(id_of).collect());
            quick.successions.add(Succession { replaced, successors, sightings });
        }
        quick.points.release(node, gone);
        quick.agenda.released(node);
        grids.release(node);
    }
    let count = quick.nodes.len();
    let mut due = Vec::from_iter((0..count).map(|node| quick.points.is_spent(node)));
    if !due.contains(&true) {
        return;
    }
    let by_operator =
        named.submaps.iter().filter_map(|&submap| quick.nodes.find(NodeKey { submap, part: 0 }));
    // A join is weighed again only while one of its runs goes on.
    let ended: BTreeSet<_> =
        roster.iter().filter(|run| run.tail.is_none() && roster.has_ended(run)).map(|run| run.id).collect();
    let joining = quick.findings.joins().iter().map(|join| [join.pair.0, join.pair.1]);
    let joining =
        joining.filter(|ends| !ends.iter().all(|&end| ended.contains(&quick.nodes[end].run()))).flatten();
    by_operator.chain(joining).for_each(|node| due[node] = false);

    let poses = sharpened.keyframes.all_in_map(&quick.layout);
    let mut leaving = Leaving { has_left: vec![false; count], poses, past };
    for node in (0..count).filter(|&node| due[node]) {
        let fold = sharpen::fold(node, &leaving.has_left, quick.verifier(), &quick.evidence, &leaving.poses);
        if let Some((Fold { hub: Some(hub), ties }, Bridge { pair, entry })) = fold
            && !quick.takes_fixes_away(node, hub)
        {
            leaving.take(quick, (node, hub), ties);
            quick.evidence.bridge(&quick.nodes, pair, &entry);
        }
    }
    shelve(quick, (roster, &named.runs), &mut leaving);
    let has_left = leaving.has_left;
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
