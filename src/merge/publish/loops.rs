//! Reports of loops.

use std::sync::Arc;

use super::LoopReport;
use crate::geometry::{Pose, embed_information};
use crate::graph::Estimate;
use crate::loops::Outcome;
use crate::merge::pose_graph::{Loop, PoseGraph};
use crate::merge::submaps::SubmapStore;

/// A report of every loop, each with the transform that it was made from. Snapshots share them.
#[derive(Default)]
pub struct LoopReports<const D: usize>(Vec<(Pose<D>, Arc<LoopReport>)>);

impl<const D: usize> LoopReports<D> {
    /// Makes only those anew that have changed.
    pub fn refresh<const N: usize>(&mut self, submaps: &SubmapStore<D>, graph: &PoseGraph<D, N>) {
        let mut earlier = std::mem::take(&mut self.0).into_iter();
        let entry = |found: &Loop<D, N>| {
            let (pose, outcome) = (found.relative.pose, graph.rulings().outcome_of(found));
            let holds = |(then, old): &(Pose<D>, Arc<LoopReport>)| {
                (*then, old.id, old.origin, old.outcome, old.scores)
                    == (pose, found.id, found.origin, outcome, found.scores)
            };
            earlier.next().filter(holds).unwrap_or_else(|| (pose, Arc::new(report(found, outcome, submaps))))
        };
        self.0 = graph.all_loops().map(entry).collect();
    }

    pub fn shared(&self) -> Vec<Arc<LoopReport>> {
        self.0.iter().map(|(_, report)| Arc::clone(report)).collect()
    }
}

fn report<const D: usize, const N: usize>(
    found: &Loop<D, N>,
    outcome: Outcome,
    submaps: &SubmapStore<D>,
) -> LoopReport {
    let [from, to] = [found.from, found.to].map(|node| &submaps[node]);
    let [first, second] = [from, to].map(|node| Estimate::certain(node.submap_from_place));
    let relative = first.then(&found.relative).then(&second.inverse());
    LoopReport {
        id: found.id,
        from: from.key.submap,
        to: to.key.submap,
        ends: [first, second].map(|end| end.pose.convert::<3>().translation),
        relative: relative.pose.convert(),
        information: embed_information(&relative.information()),
        origin: found.origin,
        outcome,
        scores: found.scores,
    }
}
