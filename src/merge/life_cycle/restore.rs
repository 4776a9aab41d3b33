//! Puts trimmed submaps back into the graph, where they lie.

use std::collections::BTreeSet;

use super::marginalise::nearest;
use crate::geometry::{Pose, diagonal};
use crate::graph::Estimate;
use crate::merge::ids::{KeyframeId, NodeId};
use crate::merge::input::Named;
use crate::merge::pose_graph::{Edit, Loop, PoseGraph};
use crate::merge::submaps::{Life, Part, SubmapStore};
use crate::submap::SubmapId;

/// The runs that such a submap is tied to. An operator can then part it from one, and it stays where it is.
const TIES: usize = 3;
/// A tie's variance in m² and rad². It is that of a plain loop, and never pulls, since it is taken as met.
const TIE_VARIANCE: [f64; 2] = [1e-3, 1e-5];

/// The two ends of each run that had left whole and is named or goes on, and each submap that is named.
pub fn untrim_named<const D: usize, const N: usize>(
    named: &Named,
    submaps: &mut SubmapStore<D>,
    graph: &mut PoseGraph<D, N>,
) -> Vec<NodeId> {
    let mut due = Vec::new();
    for &run in named.runs.union(&named.continued).filter(|&&run| submaps.submaps_of(run).next().is_none()) {
        let all = submaps.trimmed().of_run(run);
        let ends = all.first().into_iter().chain(all.last()).map(|end| end.anchor.id);
        // The run is shown in the map of its last submap.
        let map_of = |id: SubmapId| Some(graph.layout().root(submaps.anchor_of(id)?.0));
        due.extend(ends.filter(|&end| map_of(end) == all.last().and_then(|last| map_of(last.anchor.id))));
    }
    due.iter().chain(&named.submaps).filter_map(|&id| untrim(id, submaps, graph)).collect()
}

/// `None` unless it is trimmed, and still lies in one map with its neighbours in its run.
fn untrim<const D: usize, const N: usize>(
    id: SubmapId,
    submaps: &mut SubmapStore<D>,
    graph: &mut PoseGraph<D, N>,
) -> Option<NodeId> {
    let (trimmed, (hub, hub_from_submap)) = (submaps.trimmed().get(id)?.clone(), submaps.anchor_of(id)?);
    let (before, next) = (submaps.at_or_before(id), submaps.after(id));
    if before.map_or(next.is_some(), |before| !graph.layout().share_a_map(before, hub)) {
        return None;
    }
    let part = trimmed.whole.contents().find().map(|_| Part::of(&trimmed.whole, None))?;
    let map_from_submap = graph.map_from_submap(hub, submaps).convert() * hub_from_submap;
    let in_map: Vec<Pose<D>> =
        trimmed.anchor.keyframes(&part.submap).map(|pose| (map_from_submap * pose).convert()).collect();
    let mut others = [vec![hub], nearest(hub, submaps, graph.layout())].concat();
    let node = submaps.insert(&part);
    graph.insert(node, &part, submaps);
    submaps.set_life(node, Life::Replaced);

    let (layout, keyframes, middle) = (graph.layout(), graph.keyframes(), in_map[submaps[node].middle()]);
    let from_middle = |other: NodeId| keyframes.middle_in_map(layout, other).between(&middle);
    let pose = layout.pose(hub) * from_middle(hub);
    let mut edits =
        vec![Edit::Place(node, pose, in_map.iter().map(|keyframe| pose.between(keyframe)).collect())];
    // The steps onto it and onward keep their variances, and are taken as met too.
    for to in [Some(node), next].into_iter().flatten().filter(|&to| graph.steps().onto(to).is_some()) {
        let (from, entry) = (submaps[to].previous?, &graph.steps().onto_keyframes(to)[0]);
        let pose_of = |end: KeyframeId| {
            if end.node == node { in_map[end.index as usize] } else { keyframes.pose(layout, end) }
        };
        let step = pose_of(submaps[from].last_keyframe()).between(&pose_of(entry.to));
        edits.push(Edit::Bridge((from, to), Estimate::measured(step, &entry.information)));
    }
    let mut runs = BTreeSet::new();
    others.retain(|&other| {
        let run = submaps[other].run();
        let counts = other == hub || (run != id.run && !graph.rulings().removes(run));
        counts && runs.len() < TIES && runs.insert(run)
    });
    let tie = |other: NodeId| {
        let relative = Estimate { pose: from_middle(other), covariance: diagonal::<D, N>(TIE_VARIANCE) };
        Loop::new(submaps, (other, node), relative, Default::default())
    };
    edits.push(Edit::Tie(others.into_iter().map(tie).collect()));
    graph.apply(edits, submaps);
    Some(node)
}
