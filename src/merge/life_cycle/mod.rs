//! The life cycle of submaps. Only this module changes a submap's [`Life`].
//!
//! `ageing` finds the submaps that newer ones have replaced, and `witness` what they alone saw go. `trim` takes them out of
//! the graph through `marginalise`, and `restore` goes back each of these steps.

mod ageing;
mod marginalise;
mod restore;
mod successions;
#[cfg(test)]
mod tests;
mod trim;
mod witness;

use rustc_hash::FxHashMap;

use super::ids::NodeId;
use super::input::Named;
use super::pose_graph::PoseGraph;
use super::submaps::{Life, SubmapStore};
use crate::submap::{ChangeEvidence, SubmapId};
pub use ageing::{Aged, Ageing, Fate};
use successions::Succession;
pub use successions::{AtRisk, RunPairs, Successions};

/// Which submaps have replaced which, and what has come of that.
#[derive(Default)]
pub struct LifeCycle {
    pub successions: Successions,
    /// The successions that a split has broken. What was marginalised meanwhile is wrong too, so it takes a new merge.
    pub broken: RunPairs,
    /// Those that broke in an earlier merge. None of them is made while a backlog is taken in, or it would break again.
    doubted: RunPairs,
}

impl LifeCycle {
    /// For a new merge of the same input.
    pub fn successor(&self) -> Self {
        Self { doubted: &self.doubted | &self.broken, ..Self::default() }
    }

    /// Whether a split has once parted the run of `node` from that of a `successor`.
    pub fn doubts<const D: usize>(&self, node: NodeId, successor: NodeId, submaps: &SubmapStore<D>) -> bool {
        self.doubted.contains(&(submaps[node].run(), submaps[successor].run()))
    }

    /// `split` has the new root of each node that has split off. A trimmed submap goes with its run's node before it.
    pub fn note_split<const D: usize>(
        &mut self,
        split: &FxHashMap<NodeId, NodeId>,
        submaps: &SubmapStore<D>,
    ) {
        if !split.is_empty() {
            self.broken.extend(self.successions.broken(|id| split.get(&submaps.at_or_before(id)?)));
        }
    }

    /// Gives nodes their fates, and trims those that nothing holds. Returns all whose life has changed.
    pub fn retire<const D: usize, const N: usize>(
        &mut self,
        aged: Vec<Aged>,
        named: &Named,
        submaps: &mut SubmapStore<D>,
        graph: &mut PoseGraph<D, N>,
    ) -> Vec<NodeId> {
        let mut changed = Vec::new();
        for Aged { node, fate, successors, sightings } in aged {
            let replaced = submaps[node].key.submap;
            let life = match fate {
                Fate::Rest => Life::Resting,
                // An operator's loop is measured from the points.
                Fate::Replace(_) if named.tied.contains(&replaced) => continue,
                Fate::Replace(gone) if gone.is_empty() => Life::Replaced,
                Fate::Replace(gone) => {
                    Life::Witness(ChangeEvidence::of(&submaps[node].payload.whole, gone).into())
                }
            };
            if submaps[node].life.is_whole() && !life.is_whole() {
                let successors = successors.into_iter().map(|other| submaps[other].key.submap).collect();
                self.successions.add(Succession { replaced, successors, sightings });
            }
            submaps.set_life(node, life);
            changed.push(node);
        }
        changed.extend(trim::trim(named, submaps, graph));
        changed
    }

    /// Brings back what orders and new input need: into the graph what they name, and with its points what they tie.
    /// Returns the nodes whose life has changed.
    pub fn restore<const D: usize, const N: usize>(
        &mut self,
        named: &Named,
        submaps: &mut SubmapStore<D>,
        graph: &mut PoseGraph<D, N>,
    ) -> Vec<NodeId> {
        let mut changed = restore::untrim_named(named, submaps, graph);
        for &id in &named.tied {
            if let Some(node) = submaps.node_of(id).filter(|&node| !submaps[node].life.is_whole()) {
                submaps.set_life(node, Life::Active);
                self.successions.revoke(id);
                changed.push(node);
            }
        }
        changed
    }

    /// The last step, which has no way back: trimmed submaps are deleted.
    pub fn forget<const D: usize>(
        &mut self,
        is_deleted: impl Fn(SubmapId) -> bool,
        submaps: &mut SubmapStore<D>,
    ) {
        submaps.forget(is_deleted);
        self.successions.forget(|id| submaps.anchor_of(id).is_some());
    }
}
