//! What the loop closer tries next: first what is cheap and sure, last what is wide and doubtful.

use std::cmp::Reverse;

use super::agenda::Agenda;
use super::task::{Task, Weighing};
use crate::loops::LoopOrigin;
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::Edit;
use crate::merge::search::{self, GridPair, Nearby, Verifier};

/// Seeds that are verified side by side before the graph is looked at again.
const BATCH: usize = 12;
/// The wide searches that one update may make for one map.
const WIDE_SEARCHES: usize = 4;

/// The last is to be done first. `None` if nothing is left.
pub fn next_tasks<const D: usize, const N: usize>(
    nearby: usize,
    agenda: &mut Agenda<D, N>,
    verifier: Verifier<D, N>,
) -> Option<Vec<Task<D, N>>> {
    let new = agenda.take_unrecognised();
    if !new.is_empty() {
        agenda.sow(search::similar_places(&new, verifier));
        search::by_fixes(&new, verifier).into_iter().for_each(|seed| agenda.plant(seed));
    }
    let judge = |batch: Vec<_>| {
        let trials = search::try_seeds(&batch, verifier);
        trials.into_iter().map(|(seed, trial)| Task::Judge(seed, trial)).collect()
    };
    among_grids(agenda, verifier)
        .or_else(|| round_new_nodes(nearby, agenda, verifier))
        .or_else(|| agenda.has_seeds().then(|| judge(agenda.take_seeds(BATCH))))
        .or_else(|| Some(vec![Task::Weigh(Weighing::of(agenda.take_put_off()?, true))]))
        .or_else(|| far_and_wide(agenda, verifier))
}

/// Grids are laid on each other as wholes: by hints, where others have brought them into one map, and each new one on those
/// that have had their turn.
fn among_grids<const D: usize, const N: usize>(
    agenda: &mut Agenda<D, N>,
    verifier: Verifier<D, N>,
) -> Option<Vec<Task<D, N>>> {
    let Verifier { submaps, graph, layout, .. } = verifier;
    let grids: Vec<_> =
        submaps.iter().filter(|node| node.is_grid() && node.key.part == 0).map(|node| node.id).collect();
    grids.get(1)?;
    let mut hints =
        agenda.take_seeds_if(|seed| submaps[seed.pair.0].is_grid() && submaps[seed.pair.1].is_grid());
    hints.retain(|seed| seed.origin == LoopOrigin::Operator);
    if !hints.is_empty() {
        return Some(hints.into_iter().map(Task::OverlayHint).collect());
    }
    let pairs = grids.iter().flat_map(|&b| grids.iter().take_while(move |&&a| a < b).map(move |&a| (a, b)));
    let mut untied = pairs.filter(|&(a, b)| {
        layout.share_a_map(a, b)
            && agenda.overlaid_in_map.insert((a, b))
            && graph.loops_in_use().all(|old| old.runs != submaps.runs_of(a, b))
    });
    let overlay = |pair| GridPair::of(pair, verifier)?.in_map().filter(|overlay| overlay.evidence.fit > 0.0);
    if let Some(overlay) = untied.find_map(overlay) {
        return Some(vec![Task::Apply(vec![Edit::Admit(overlay.ties)])]);
    }
    grids.iter().find_map(|&grid| {
        let maps = layout.by_map(grids.iter().copied().filter(|&other| agenda.searched(other).overlaid));
        let is_new = !std::mem::replace(&mut agenda.searched(grid).overlaid, true);
        let tasks = maps.into_values().rev().map(|others| Task::Overlay(grid, others));
        (is_new && tasks.len() > 0).then(|| tasks.collect())
    })
}

fn round_new_nodes<const D: usize, const N: usize>(
    most: usize,
    agenda: &mut Agenda<D, N>,
    verifier: Verifier<D, N>,
) -> Option<Vec<Task<D, N>>> {
    let due = agenda.take_unsearched(most, verifier.submaps, verifier.layout);
    let Nearby { loops, seeds } = search::nearby(&due, verifier);
    seeds.into_iter().for_each(|seed| agenda.plant(seed));
    // A rejected loop changes nothing yet, but may lead to a withdrawal.
    (!loops.is_empty() || due.len() == most)
        .then(|| vec![Task::Apply(vec![Edit::Admit(loops), Edit::Review])])
}

/// For the maps that are in doubt, the largest excepted.
fn far_and_wide<const D: usize, const N: usize>(
    agenda: &mut Agenda<D, N>,
    verifier: Verifier<D, N>,
) -> Option<Vec<Task<D, N>>> {
    let Verifier { graph, layout, .. } = verifier;
    let mut maps = Vec::from_iter(layout.sizes());
    maps.sort_by_key(|&(_, size)| Reverse(size));
    let search = |root: NodeId| {
        let has_had = agenda.wide_searches.iter().filter(|&&other| other == root).count();
        let mut fresh = layout.members(root);
        fresh.retain(|&node| has_had < WIDE_SEARCHES && !agenda.searched(node).widely);
        search::search_widely(&fresh, verifier)
    };
    let mut doubted =
        maps.iter().skip(1).map(|&(root, _)| root).filter(|&root| graph.findings().has_doubts(root, layout));
    let (node, found) = doubted.find_map(search)?;
    agenda.searched(node).widely = true;
    agenda.wide_searches.push(layout.root(node));
    Some(found.into_iter().rev().map(|found| Task::Weigh(Weighing::of(found, false))).collect())
}
