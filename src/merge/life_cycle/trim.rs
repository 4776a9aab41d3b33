//! Takes replaced nodes out of the graph.
//!
//! A run keeps its two ends, but robots reboot every day. So a run that has ended, and whose submaps have all been replaced,
//! leaves with its ends.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::marginalise::{Marginal, marginalise};
use crate::geometry::Pose;
use crate::merge::ids::NodeId;
use crate::merge::input::Named;
use crate::merge::pose_graph::{Edit, Loop, PoseGraph};
use crate::merge::submaps::{Anchor, Life, SubmapStore};
use crate::submap::RunId;

/// Returns the nodes that have left.
pub fn trim<const D: usize, const N: usize>(
    named: &Named,
    submaps: &mut SubmapStore<D>,
    graph: &mut PoseGraph<D, N>,
) -> Vec<NodeId> {
    let runs = submaps.runs();
    let ended: Vec<_> =
        runs.iter().filter(|run| run.tail.is_none() && runs.has_ended(run)).map(|run| run.id).collect();
    // A join is weighed again only while one of its runs goes on.
    let joins = graph.findings().joins.iter().map(|join| [join.pair.0, join.pair.1]);
    let joining = joins.filter(|ends| !ends.iter().all(|&end| ended.contains(&submaps[end].run()))).flatten();
    let held: BTreeSet<_> =
        named.submaps.iter().filter_map(|&id| submaps.node_of(id)).chain(joining).collect();

    // They are removed together, which is much quicker than one by one.
    let (mut leaving, mut anchors) = (FxHashSet::default(), Vec::new());
    for node in submaps.iter().filter(|node| matches!(node.life, Life::Replaced) && !held.contains(&node.id))
    {
        if let Some(marginal) = marginalise(node.id, &leaving, submaps, graph) {
            anchors.push((node.id, anchor(node.id, marginal, submaps, graph)));
            leaving.insert(node.id);
        }
    }
    for run in ended.into_iter().filter(|run| !named.runs.contains(run)) {
        for (node, marginal) in whole_run(run, &leaving, submaps, graph).unwrap_or_default() {
            anchors.push((node, anchor(node, marginal, submaps, graph)));
            leaving.insert(node);
        }
    }
    let left = Vec::from_iter(anchors.iter().map(|&(node, _)| node));
    anchors.into_iter().for_each(|(node, anchor)| submaps.set_life(node, Life::Trimmed(anchor)));
    if !left.is_empty() {
        graph.apply(vec![Edit::Remove(leaving)], submaps);
    }
    left
}

/// Puts what stands in for a node into the graph, and returns how the node lies on its hub.
fn anchor<const D: usize, const N: usize>(
    index: NodeId,
    Marginal { hub, ties, bridge }: Marginal<D, N>,
    submaps: &SubmapStore<D>,
    graph: &mut PoseGraph<D, N>,
) -> Anchor {
    let bridge = bridge.map(|(pair, entry)| Edit::Bridge(pair, entry));
    graph.apply(bridge.into_iter().chain([Edit::Tie(ties)]).collect(), submaps);
    let (node, keyframes, layout) = (&submaps[index], graph.keyframes(), graph.layout());
    let offset = graph.map_from_submap(hub, submaps).between(&graph.map_from_submap(index, submaps));
    let middle = keyframes.middle_in_map(layout, index);
    let bend = |(measured, pose): (&Pose<D>, Pose<D>)| (middle * *measured).between(&pose).log::<N>();
    let bends: Vec<_> = node.measured.iter().zip(keyframes.in_map(layout, index)).map(bend).collect();
    Anchor::new(node.key.submap, submaps[hub].key.submap, &offset.convert(), &bends)
}

/// `None` unless all that is left of the run can go, and every map holds together without it.
fn whole_run<const D: usize, const N: usize>(
    run: RunId,
    left: &FxHashSet<NodeId>,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Option<Vec<(NodeId, Marginal<D, N>)>> {
    let (layout, own) =
        (graph.layout(), Vec::from_iter(submaps.submaps_of(run).filter(|node| !left.contains(node))));
    let is_spent = |&node: &NodeId| {
        let is_cut = submaps[node].previous.is_some() && graph.steps().onto(node).is_none();
        matches!(submaps[node].life, Life::Replaced)
            && !is_cut
            && !layout.is_root(node)
            && layout.share_a_map(node, own[0])
    };
    let gone: FxHashSet<_> = own.iter().all(is_spent).then(|| left.iter().chain(&own).copied().collect())?;
    let marginals: Vec<_> = own
        .iter()
        .map(|&node| Some((node, marginalise(node, &gone, submaps, graph)?)))
        .collect::<Option<_>>()?;
    let loops = graph.loops_in_use().chain(marginals.iter().flat_map(|(_, marginal)| &marginal.ties));
    let pairs = graph.steps().between_nodes().map(|step| (step.from, step.to)).chain(loops.map(Loop::pair));
    let roots = layout.roots_by(pairs.filter(|(a, b)| !gone.contains(a) && !gone.contains(b)));
    roots.iter().all(|(node, &root)| gone.contains(node) || root == layout.root(*node)).then_some(marginals)
}
