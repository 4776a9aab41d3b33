//! The results that spare a restarted engine its search. Everything in it can be rebuilt from the inputs.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::life_cycle::{LifeCycle, RunPairs, Successions};
use crate::geometry::{Matrix, Pose, embed_information, project_information};
use crate::graph::Estimate;
use crate::loops::{LoopOrigin, Outcome, Scores};
use crate::merge::ids::{NodeId, NodePair};
use crate::merge::input::Orders;
use crate::merge::pose_graph::{Edit, Findings, Join, Loop, PoseGraph, Possibility, Rulings, loop_id};
use crate::merge::submaps::{Anchor, Life, Node, NodeKey, RunTable, SubmapStore};
use crate::placement::Evidence;
use crate::submap::{ChangeEvidence, Gone, RunId, SubmapId};

/// An engine's poses and loops. Serialise it with serde.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Checkpoint {
    pub(super) revision: u64,
    nodes: Vec<SavedNode>,
    loops: Vec<SavedLoop>,
    #[serde(flatten)]
    pub(super) orders: Orders,
    optimised: bool,
    joins: Vec<([NodeKey; 2], f64, BTreeSet<RunId>)>,
    possible: Vec<([NodeKey; 2], SavedPose, Evidence)>,
    /// The nodes whose step from the one before was cut.
    cuts: Vec<NodeKey>,
    /// The submaps that have left the graph.
    #[serde(rename = "past")]
    anchors: Vec<Anchor>,
    #[serde(rename = "roster")]
    pub(super) runs: RunTable,
    /// The nodes that follow such submaps, each with the step across them and its covariance.
    bridges: Vec<(NodeKey, SavedPose, Matrix<6>)>,
    pub(super) successions: Successions,
    pub(super) broken: RunPairs,
}

/// A pose as its logarithm, which is half the numbers.
type SavedPose = [f64; 6];

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedNode {
    key: NodeKey,
    pose: SavedPose,
    keyframes: Vec<SavedPose>,
    #[serde(default)]
    retired: bool,
    #[serde(default)]
    resting: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    gone: Vec<Gone>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedLoop {
    from: NodeKey,
    to: NodeKey,
    relative: SavedPose,
    covariance: Matrix<6>,
    origin: LoopOrigin,
    outcome: Outcome,
    scores: Scores,
    tried_at: Option<SavedPose>,
}

fn save<const D: usize>(pose: &Pose<D>) -> SavedPose {
    pose.convert::<3>().log::<6>().into()
}

fn load<const D: usize>(saved: &SavedPose) -> Pose<D> {
    Pose::<3>::exp::<6>(&(*saved).into()).convert()
}

fn load_estimate<const D: usize, const N: usize>(pose: &SavedPose, covariance: &Matrix<6>) -> Estimate<D, N> {
    Estimate { pose: load(pose), covariance: project_information(covariance) }
}

impl Checkpoint {
    /// `optimised` says that the heavy stages have run on all of it.
    pub(super) fn of<const D: usize, const N: usize>(
        submaps: &SubmapStore<D>,
        graph: &PoseGraph<D, N>,
        life: &LifeCycle,
        orders: &Orders,
        optimised: bool,
    ) -> Self {
        let (steps, keys) = (graph.steps(), |(a, b): NodePair| [submaps[a].key, submaps[b].key]);
        let nodes = submaps.iter().map(|node| SavedNode {
            key: node.key,
            pose: save(&graph.layout().pose(node.id)),
            keyframes: graph.keyframes().of(node.id).iter().map(save).collect(),
            retired: !node.life.is_whole(),
            resting: matches!(node.life, Life::Resting),
            gone: node.change_evidence().map_or_else(Vec::new, |evidence| evidence.gone.clone()),
        });
        let loops = graph.tried().map(|found| SavedLoop {
            from: submaps[found.from].key,
            to: submaps[found.to].key,
            relative: save(&found.relative.pose),
            covariance: embed_information(&found.relative.covariance),
            origin: found.origin,
            outcome: found.outcome,
            scores: found.scores,
            tried_at: found.tried_at.as_ref().map(save),
        });
        let spanning =
            steps.between_nodes().filter(|step| submaps[step.to].rank > submaps[step.from].rank + 1);
        let bridges = spanning.map(|step| {
            let Estimate { pose, covariance } = Estimate::of(&steps.onto_keyframes(step.to)[0]);
            (submaps[step.to].key, save(&pose), embed_information(&covariance))
        });
        let (joins, doubts) = (graph.findings().joins.iter(), graph.findings().doubts.iter());
        Self {
            revision: 0,
            nodes: nodes.collect(),
            loops: loops.collect(),
            orders: orders.clone(),
            optimised,
            joins: joins.map(|join| (keys(join.pair), join.margin, join.brought.clone())).collect(),
            possible: doubts.map(|doubt| (keys(doubt.pair), save(&doubt.relative), doubt.evidence)).collect(),
            cuts: steps.cuts(submaps).map(|node| node.key).collect(),
            anchors: submaps.trimmed().anchors().cloned().collect(),
            runs: submaps.runs().clone(),
            bridges: bridges.collect(),
            successions: life.successions.clone(),
            broken: life.broken.clone(),
        }
    }

    /// Tells the submaps that came before the checkpoint from later ones.
    pub(super) fn covers(&self) -> impl Fn(SubmapId) -> bool {
        let mut newest = FxHashMap::<_, u32>::default();
        for id in
            self.nodes.iter().map(|node| node.key.submap).chain(self.anchors.iter().map(|anchor| anchor.id))
        {
            let last = newest.entry(id.run).or_default();
            *last = id.sequence.max(*last);
        }
        move |id| newest.get(&id.run).is_some_and(|&last| id.sequence <= last)
    }

    /// Those of the trimmed submaps that are not deleted since.
    pub(super) fn anchors(&self, is_deleted: impl Fn(SubmapId) -> bool) -> FxHashMap<SubmapId, Anchor> {
        let left = Anchor::surviving(self.anchors.iter(), is_deleted);
        left.into_iter().map(|anchor| (anchor.id, anchor)).collect()
    }

    /// Each saved node that is in the store, and has as many keyframes.
    fn found<'a, const D: usize>(
        &'a self,
        submaps: &'a SubmapStore<D>,
    ) -> impl Iterator<Item = (&'a Node<D>, &'a SavedNode)> {
        let found = self.nodes.iter().filter_map(|saved| Some((&submaps[submaps.find(saved.key)?], saved)));
        found.filter(|(node, saved)| node.measured.len() == saved.keyframes.len())
    }

    /// The life of each such node.
    pub(super) fn lives<const D: usize>(&self, submaps: &SubmapStore<D>) -> Vec<(NodeId, Life)> {
        let life = |node: &Node<D>, saved: &SavedNode| match saved.retired && !node.is_saved_map {
            true if saved.gone.is_empty() => Life::Replaced,
            true => Life::Witness(ChangeEvidence::of(&node.payload.whole, saved.gone.clone()).into()),
            false if saved.resting => Life::Resting,
            false => Life::Active,
        };
        self.found(submaps).map(|(node, saved)| (node.id, life(node, saved))).collect()
    }

    /// Whether the store has just the nodes that were saved.
    fn is_complete<const D: usize>(&self, submaps: &SubmapStore<D>) -> bool {
        [self.nodes.len(), submaps.len()] == [self.found(submaps).count(); 2]
    }

    /// Whether the heavy stages have nothing to do on this store.
    pub(super) fn is_optimised<const D: usize>(&self, submaps: &SubmapStore<D>) -> bool {
        self.optimised && self.is_complete(submaps)
    }

    /// What makes a graph of bare steps the saved one, as far as the store has its nodes.
    pub(super) fn edits<const D: usize, const N: usize>(
        &self,
        rulings: Rulings<D, N>,
        submaps: &SubmapStore<D>,
    ) -> Vec<Edit<D, N>> {
        let pair = |[a, b]: [NodeKey; 2]| submaps.find(a).zip(submaps.find(b));
        let places = self.found(submaps).map(|(node, saved)| {
            Edit::Place(node.id, load(&saved.pose), saved.keyframes.iter().map(load).collect())
        });
        let bridges = self.bridges.iter().filter_map(|(key, pose, covariance)| {
            let to = submaps.find(*key)?;
            Some(Edit::Bridge((submaps[to].previous?, to), load_estimate(pose, covariance)))
        });
        let cuts = self.cuts.iter().filter_map(|&key| submaps.find(key)).map(Edit::Cut);
        let loops = self.loops.iter().filter_map(|old| {
            let (relative, tried_at) =
                (load_estimate(&old.relative, &old.covariance), old.tried_at.as_ref().map(load));
            let found = Loop::new(submaps, pair([old.from, old.to])?, relative, old.scores);
            Some(Loop { origin: old.origin, outcome: old.outcome, tried_at, ..found })
        });
        let joins = self.joins.iter().filter_map(|&(ends, margin, ref brought)| {
            Some(Join { id: loop_id(ends[0], ends[1]), pair: pair(ends)?, margin, brought: brought.clone() })
        });
        let doubts = self.possible.iter().filter_map(|&(ends, ref relative, evidence)| {
            Some(Possibility { pair: pair(ends)?, relative: load(relative), evidence })
        });
        let findings = Findings { joins: joins.collect(), doubts: doubts.collect() };
        let rest = [Edit::Tie(loops.collect()), Edit::Resume(findings, rulings)];
        let solve = (!self.is_complete(submaps)).then_some(Edit::Solve);
        places.chain(bridges).chain(cuts).chain(rest).chain(solve).collect()
    }
}
