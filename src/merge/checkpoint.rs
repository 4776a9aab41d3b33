//! The results that spare a restarted engine its search. Everything in it can be rebuilt from the inputs.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Decision;
use super::ledger::{Loop, loop_id};
use super::retire::stripped;
use super::site::{NodeKey, Site};
use crate::geometry::{Pose, embed_information, project_information};
use crate::graph::Estimate;
use crate::loops::{LoopOrigin, Outcome, Scores};

/// An engine's poses and loops. Serialise it with serde.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    pub(super) revision: u64,
    nodes: Vec<SavedNode>,
    loops: Vec<SavedLoop>,
    decisions: Vec<Decision>,
    optimised: bool,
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

impl<const D: usize, const N: usize> Site<D, N> {
    pub fn checkpoint(&self) -> Checkpoint {
        let nodes = self.nodes.iter().map(|node| SavedNode {
            key: node.key,
            pose: save(&node.pose),
            keyframes: node.refined.iter().map(save).collect(),
            retired: node.is_retired(),
        });
        let loops = self.ledger.loops.iter().map(|found| SavedLoop {
            from: self.nodes[found.from].key,
            to: self.nodes[found.to].key,
            relative: save(&found.relative.pose),
            covariance: embed_information(&found.relative.covariance),
            origin: found.origin,
            outcome: found.outcome,
            scores: found.scores,
            tried_at: found.tried_at.as_ref().map(save),
        });
        Checkpoint {
            revision: 0,
            nodes: nodes.collect(),
            loops: loops.collect(),
            decisions: self.rulings.decisions.clone(),
            optimised: self.optimised,
        }
    }

    /// Takes in the queued submaps that the checkpoint knows, and leaves the rest queued.
    pub fn restore(&mut self, checkpoint: Checkpoint) {
        let saved: FxHashMap<_, _> = checkpoint.nodes.iter().map(|node| (node.key, node)).collect();
        let newest: FxHashMap<_, _> =
            checkpoint.nodes.iter().map(|node| (node.key.submap.run, node.key.submap.sequence)).collect();
        let later = self
            .queued
            .extract_if(.., |submap| newest.get(&submap.id.run).is_none_or(|&last| submap.id.sequence > last))
            .collect();
        for submap in &mut self.queued {
            if saved.get(&NodeKey { submap: submap.id, part: 0 }).is_some_and(|node| node.retired) {
                *submap = stripped(submap);
            }
        }
        self.take_in_queued();
        self.queued = later;

        let mut whole = self.nodes.len() == saved.len();
        for node in &mut self.nodes {
            let Some(saved) =
                saved.get(&node.key).filter(|saved| saved.keyframes.len() == node.refined.len())
            else {
                whole = false;
                continue;
            };
            (node.pose, node.refined) = (load(&saved.pose), saved.keyframes.iter().map(load).collect());
            (node.searched_at, node.recognised) = (Some(node.pose), true);
        }
        let numbers: FxHashMap<_, _> =
            self.nodes.iter().enumerate().map(|(number, node)| (node.key, number)).collect();
        for old in checkpoint.loops {
            let (Some(&a), Some(&b)) = (numbers.get(&old.from), numbers.get(&old.to)) else { continue };
            let relative =
                Estimate { pose: load(&old.relative), covariance: project_information(&old.covariance) };
            self.ledger.record(Loop {
                id: loop_id(old.from, old.to),
                from: a.min(b),
                to: a.max(b),
                relative: if a < b { relative } else { relative.inverse() },
                origin: old.origin,
                outcome: old.outcome,
                scores: old.scores,
                tried_at: old.tried_at.as_ref().map(load),
                report: Default::default(),
            });
        }
        self.rule(checkpoint.decisions);
        self.reconnect();
        if !whole {
            self.solve_first_graph();
        }
        self.optimised = checkpoint.optimised && whole;
    }
}
