//! Runs that leave the graph whole, and how they come back.
//!
//! Folding keeps the two ends of each run, and robots reboot every day. So a run that has ended, and whose submaps have
//! all been replaced, leaves with its ends, unless one of them is a witness.

use std::collections::BTreeSet;

use super::heavy::Sharpened;
use super::leaving::Leaving;
use super::quick::Quick;
use crate::geometry::{Pose, diagonal};
use crate::graph::{Components, Estimate};
use crate::merge::sharpen::{self, Fold};
use crate::merge::state::{KeyframePoses, Loop, NodeKey, Past, Replaced, Roster};
use crate::submap::{RunId, SubmapId};

/// The runs that a revived submap is tied to. An operator can then part it from one, and it stays where it is.
const TIES: usize = 3;
/// Such a tie's variance in m² and rad². It is that of a plain loop, and never pulls, since it is taken as met.
const TIE_VARIANCE: [f64; 2] = [1e-3, 1e-5];

/// Lets the runs leave that nothing holds. `named` are those that an operator has.
pub(super) fn shelve<const D: usize, const N: usize>(
    quick: &mut Quick<D, N>,
    (roster, named): (&Roster, &BTreeSet<RunId>),
    leaving: &mut Leaving<D>,
) {
    let in_graph = roster.iter().filter(|run| run.tail.is_none());
    for run in in_graph.filter(|run| roster.has_ended(run) && !named.contains(&run.id)) {
        let Quick { nodes, points, evidence, layout, .. } = &*quick;
        let own: Vec<_> = nodes.submaps_of(run.id).filter(|&node| !leaving.has_left[node]).collect();
        let is_spent = |&node: &usize| {
            let is_cut = nodes[node].previous().is_some() && evidence.steps().onto(node).is_none();
            points.is_spent(node) && !is_cut && !layout.is_root(node) && layout.share_a_map(node, own[0])
        };
        if !own.iter().all(is_spent) {
            continue;
        }
        let mut gone = leaving.has_left.clone();
        own.iter().for_each(|&node| gone[node] = true);
        let fold = |&node: &usize| {
            let fold = sharpen::fold_alone(node, &gone, quick.verifier(), evidence)?;
            let hub = fold.hub.or_else(|| nearest(quick, node, |other| !gone[other]).first().copied())?;
            Some((hub, fold)).filter(|_| !quick.takes_fixes_away(node, hub))
        };
        let Some(folds) = own.iter().map(fold).collect::<Option<Vec<_>>>() else { continue };
        if stays_whole(quick, &gone, folds.iter().flat_map(|(_, fold)| &fold.ties)) {
            for (&node, (hub, Fold { ties, .. })) in own.iter().zip(folds) {
                leaving.take(quick, (node, hub), ties);
            }
        }
    }
}

/// Whether every map holds together without the nodes that are `gone`.
fn stays_whole<'a, const D: usize, const N: usize>(
    Quick { evidence, rulings, layout, .. }: &'a Quick<D, N>,
    gone: &[bool],
    ties: impl Iterator<Item = &'a Loop<D, N>>,
) -> bool {
    let steps = evidence.steps().between_nodes().map(|step| (step.from, step.to));
    let loops = evidence.loops_in_use(rulings).chain(ties).map(|found| (found.from, found.to));
    let parts = Components::of(gone.len(), steps.chain(loops).filter(|&(a, b)| !gone[a] && !gone[b]));
    (0..gone.len()).all(|node| gone[node] || parts.root(node) == layout.root(node))
}

/// The `wanted` submaps of keyframes in a node's map, the nearest first.
fn nearest<const D: usize, const N: usize>(
    Quick { nodes, layout, .. }: &Quick<D, N>,
    node: usize,
    wanted: impl Fn(usize) -> bool,
) -> Vec<usize> {
    let mut others = layout.members(layout.root(node));
    others.retain(|&other| !nodes[other].is_finished() && wanted(other));
    let distance = |other: &usize| layout.relative(node, *other).translation.norm();
    others.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
    others
}

fn node_of<const D: usize, const N: usize>(quick: &Quick<D, N>, submap: SubmapId) -> Option<usize> {
    quick.nodes.find(NodeKey { submap, part: 0 })
}

/// Puts the first and the last submap of a shelved run back into the graph, where they lie.
pub(super) fn revive<const D: usize, const N: usize>(
    run: RunId,
    quick: &mut Quick<D, N>,
    Sharpened { keyframes, .. }: &mut Sharpened<D, N>,
    past: &mut Past,
) {
    let all = past.of_run(run);
    let mut ends: Vec<_> = all.first().into_iter().chain(all.last()).cloned().collect();
    ends.dedup_by_key(|end| end.tether.id);
    // The run is shown in the map of its last submap.
    let anchor_of = |end: &Replaced| {
        let (anchor, anchor_from_submap) = past.anchor_of(end);
        Some((node_of(quick, anchor)?, anchor_from_submap, end.stored.contents().peek()?))
    };
    let mut placed: Vec<_> = ends.iter().filter_map(|end| Some((end, anchor_of(end)?))).collect();
    let Some(&(_, (last, ..))) = placed.last() else { return };
    placed.retain(|(_, (anchor, ..))| quick.layout.share_a_map(*anchor, last));
    for (end, (anchor, anchor_from_submap, contents)) in placed {
        let map_from_submap =
            keyframes.map_from_submap(&quick.nodes, &quick.layout, anchor).convert() * anchor_from_submap;
        let in_map = end.tether.keyframes(&contents).map(|pose| (map_from_submap * pose).convert());
        put_back(end, anchor, &in_map.collect::<Vec<_>>(), quick, keyframes);
        past.remove(end.tether.id);
    }
}

/// `in_map` is `map_from_keyframe` of its keyframes.
fn put_back<const D: usize, const N: usize>(
    end: &Replaced,
    anchor: usize,
    in_map: &[Pose<D>],
    quick: &mut Quick<D, N>,
    keyframes: &mut KeyframePoses<D>,
) {
    let node = quick.nodes.len();
    quick.take_in(std::slice::from_ref(&end.stored));
    quick.points.release(node, Vec::new());
    keyframes.carry_on(&quick.nodes, quick.evidence.steps());
    let (mut poses, middle) = (quick.layout.poses().to_vec(), in_map[quick.nodes[node].middle()]);
    poses[node] = poses[anchor] * keyframes.middle_in_map(&quick.layout, anchor).between(&middle);
    quick.layout.set_poses(&poses);
    keyframes.set(node, in_map.iter().map(|pose| poses[node].between(pose)));
    quick.agenda.close(node, poses[node]);
    if let Some(before) = quick.nodes[node].previous() {
        let entry = &quick.evidence.steps().onto_keyframes(node)[0];
        let pose = keyframes.in_map(&quick.layout, before).last().unwrap_or_default().between(&in_map[0]);
        quick.evidence.bridge(&quick.nodes, (before, node), &Estimate::measured(pose, &entry.information));
    }
    let (mut runs, own) = (BTreeSet::new(), end.tether.id.run);
    let is_other =
        |other: usize| quick.nodes[other].run() != own && !quick.rulings.removes(quick.nodes[other].run());
    let mut others = [vec![anchor], nearest(quick, anchor, is_other)].concat();
    others.retain(|&other| runs.len() < TIES && runs.insert(quick.nodes[other].run()));
    for other in others {
        let pose = keyframes.middle_in_map(&quick.layout, other).between(&middle);
        let relative = Estimate { pose, covariance: diagonal::<D, N>(TIE_VARIANCE) };
        quick.evidence.remember(Loop::tie(&quick.nodes, (other, node), relative, Default::default()));
    }
    quick.reconnect();
}
