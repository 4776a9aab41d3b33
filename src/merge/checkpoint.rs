//! The results that spare a restarted engine its search. Everything in it can be rebuilt from the inputs.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::state::{
    Doubt, Findings, Join, KeyframePoses, Layout, Loop, NodeKey, Nodes, Orders, Past, Points, Roster,
    RunPairs, Steps, Successions, Tether, loop_id,
};
use crate::geometry::{Pose, embed_information, project_information};
use crate::graph::Estimate;
use crate::loops::{LoopOrigin, Moved, Outcome, Scores};
use crate::submap::{Gone, RunId, Stored, SubmapId};

/// An engine's poses and loops. Serialise it with serde.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    revision: u64,
    nodes: Vec<SavedNode>,
    loops: Vec<SavedLoop>,
    #[serde(flatten)]
    orders: Orders,
    optimised: bool,
    #[serde(default)]
    joins: Vec<([NodeKey; 2], f64, BTreeSet<RunId>)>,
    #[serde(default)]
    doubts: Vec<([NodeKey; 2], SavedPose, f64, Moved)>,
    /// The nodes whose step from the one before was cut.
    #[serde(default)]
    cuts: Vec<NodeKey>,
    /// The submaps that have left the graph.
    #[serde(default)]
    past: Vec<Tether>,
    #[serde(default)]
    roster: Roster,
    /// The nodes that follow such submaps, each with the step across them and its covariance.
    #[serde(default)]
    bridges: Vec<(NodeKey, SavedPose, crate::geometry::Matrix<6>)>,
    #[serde(default)]
    successions: Successions,
    #[serde(default)]
    broken: RunPairs,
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
    covariance: crate::geometry::Matrix<6>,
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

impl Checkpoint {
    pub(super) fn of<const D: usize, const N: usize>(
        (nodes, points): (&Nodes<D>, &Points<D>),
        (layout, keyframes): (&Layout<D>, &KeyframePoses<D>),
        loops: &[Loop<D, N>],
        orders: &Orders,
        optimised: bool,
    ) -> Self {
        let node = |node: usize| SavedNode {
            key: nodes[node].key(),
            pose: save(&layout.poses()[node]),
            keyframes: keyframes.of(node).iter().map(save).collect(),
            retired: points.is_released(node),
            resting: points.is_resting(node),
            gone: points.testimony(node).map_or_else(Vec::new, |testimony| testimony.gone.clone()),
        };
        let loops = loops.iter().map(|found| SavedLoop {
            from: nodes[found.from].key(),
            to: nodes[found.to].key(),
            relative: save(&found.relative.pose),
            covariance: embed_information(&found.relative.covariance),
            origin: found.origin,
            outcome: found.outcome,
            scores: found.scores,
            tried_at: found.tried_at.as_ref().map(save),
        });
        let nodes = (0..nodes.len()).map(node).collect();
        Self { nodes, loops: loops.collect(), orders: orders.clone(), optimised, ..Self::default() }
    }

    pub(super) fn with_findings<const D: usize>(self, findings: &Findings<D>, nodes: &Nodes<D>) -> Self {
        let keys = |(a, b): (usize, usize)| [nodes[a].key(), nodes[b].key()];
        Self {
            joins: findings
                .joins()
                .iter()
                .map(|join| (keys(join.pair), join.margin, join.brought.clone()))
                .collect(),
            doubts: findings
                .doubts()
                .iter()
                .map(|doubt| (keys(doubt.pair), save(&doubt.relative), doubt.nats, doubt.moved))
                .collect(),
            ..self
        }
    }

    /// Those whose ends `nodes` has.
    pub(super) fn findings<const D: usize>(&self, nodes: &Nodes<D>) -> Findings<D> {
        let pair = |[a, b]: &[NodeKey; 2]| nodes.find(*a).zip(nodes.find(*b));
        let joins = self.joins.iter().filter_map(|(ends, margin, brought)| {
            Some(Join {
                id: loop_id(ends[0], ends[1]),
                pair: pair(ends)?,
                margin: *margin,
                brought: brought.clone(),
            })
        });
        let doubts = self.doubts.iter();
        let doubts = doubts.filter_map(|(ends, relative, nats, moved)| {
            Some(Doubt { pair: pair(ends)?, relative: load(relative), nats: *nats, moved: *moved })
        });
        Findings::new(joins.collect(), doubts.collect())
    }

    pub(super) fn with_cuts(self, cuts: impl Iterator<Item = NodeKey>) -> Self {
        Self { cuts: cuts.collect(), ..self }
    }

    pub(super) fn cuts<const D: usize>(&self, nodes: &Nodes<D>) -> impl Iterator<Item = usize> {
        self.cuts.iter().filter_map(|key| nodes.find(*key))
    }

    pub(super) fn at_revision(self, revision: u64) -> Self {
        Self { revision, ..self }
    }

    pub(super) fn revision(&self) -> u64 {
        self.revision
    }

    pub(super) fn orders(&self) -> &Orders {
        &self.orders
    }

    pub(super) fn with_successions(self, successions: &Successions, broken: &RunPairs) -> Self {
        Self { successions: successions.clone(), broken: broken.clone(), ..self }
    }

    pub(super) fn successions(&self) -> (Successions, RunPairs) {
        (self.successions.clone(), self.broken.clone())
    }

    pub(super) fn was_optimised(&self) -> bool {
        self.optimised
    }

    pub(super) fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// Tells the submaps that came before the checkpoint from later ones.
    pub(super) fn covers(&self) -> impl Fn(SubmapId) -> bool {
        let mut newest = FxHashMap::<_, u32>::default();
        for id in
            self.nodes.iter().map(|node| node.key.submap).chain(self.past.iter().map(|tether| tether.id))
        {
            let last = newest.entry(id.run).or_default();
            *last = id.sequence.max(*last);
        }
        move |id| newest.get(&id.run).is_some_and(|&last| id.sequence <= last)
    }

    pub(super) fn with_past<const D: usize, const N: usize>(
        self,
        (past, roster): (&Past, &Roster),
        nodes: &Nodes<D>,
        steps: &Steps<D, N>,
    ) -> Self {
        let spanning =
            steps.between_nodes().filter(|step| nodes[step.to].rank() > nodes[step.from].rank() + 1);
        let bridges = spanning.map(|step| {
            let entry = &steps.onto_keyframes(step.to)[0];
            let Estimate { pose, covariance } =
                Estimate::<D, N>::measured(entry.measured, &entry.information);
            (nodes[step.to].key(), save(&pose), embed_information(&covariance))
        });
        Self {
            past: past.iter().map(|replaced| replaced.tether.clone()).collect(),
            roster: roster.clone(),
            bridges: bridges.collect(),
            ..self
        }
    }

    /// Takes the submaps that had left the graph out of the list.
    pub(super) fn take_past(&self, submaps: &mut Vec<Stored>) -> Past {
        let mut left: FxHashMap<_, _> = self.past.iter().map(|tether| (tether.id, None)).collect();
        submaps
            .retain(|stored| left.get_mut(&stored.id()).map(|slot| *slot = Some(stored.retired())).is_none());
        Past::of(self.past.iter(), |id| left.get(&id)?.clone())
    }

    /// The nodes that had been replaced, but had to stay in the graph, each with what it testifies to.
    pub(super) fn released<const D: usize>(
        &self,
        nodes: &Nodes<D>,
    ) -> impl Iterator<Item = (usize, Vec<Gone>)> {
        let retired = self.nodes.iter().filter(|node| node.retired);
        let found = retired.filter_map(|saved| Some((nodes.find(saved.key)?, saved.gone.clone())));
        found.filter(|&(node, _)| !nodes[node].is_finished())
    }

    pub(super) fn resting<const D: usize>(&self, nodes: &Nodes<D>) -> impl Iterator<Item = usize> {
        self.nodes.iter().filter(|node| node.resting).filter_map(|node| nodes.find(node.key))
    }

    pub(super) fn roster(&self) -> Roster {
        self.roster.clone()
    }

    pub(super) fn bridges<const D: usize, const N: usize>(
        &self,
        nodes: &Nodes<D>,
    ) -> impl Iterator<Item = ((usize, usize), Estimate<D, N>)> {
        self.bridges.iter().filter_map(|(key, pose, covariance)| {
            let (to, entry) = (
                nodes.find(*key)?,
                Estimate { pose: load(pose), covariance: project_information(covariance) },
            );
            Some(((nodes[to].previous()?, to), entry))
        })
    }

    /// Each saved node that `nodes` has too: its number, its pose, and those of its keyframes.
    pub(super) fn poses<const D: usize>(&self, nodes: &Nodes<D>) -> Vec<(usize, Pose<D>, Vec<Pose<D>>)> {
        let found = self.nodes.iter().filter_map(|saved| Some((nodes.find(saved.key)?, saved)));
        found
            .filter(|(node, saved)| nodes[*node].measured().len() == saved.keyframes.len())
            .map(|(node, saved)| (node, load(&saved.pose), saved.keyframes.iter().map(load).collect()))
            .collect()
    }

    /// The saved loops whose ends `nodes` has.
    pub(super) fn loops<const D: usize, const N: usize>(
        &self,
        nodes: &Nodes<D>,
    ) -> impl Iterator<Item = Loop<D, N>> {
        self.loops.iter().filter_map(|old| {
            let (a, b) = (nodes.find(old.from)?, nodes.find(old.to)?);
            let relative =
                Estimate { pose: load(&old.relative), covariance: project_information(&old.covariance) };
            Some(Loop {
                id: loop_id(old.from, old.to),
                from: a.min(b),
                to: a.max(b),
                runs: nodes.runs_of(a, b),
                relative: if a < b { relative } else { relative.inverse() },
                origin: old.origin,
                outcome: old.outcome,
                scores: old.scores,
                tried_at: old.tried_at.as_ref().map(load),
            })
        })
    }
}
