//! A site's state, and the order of the stages that work on it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::joining::Grid;
use super::ledger::Ledger;
use super::nearby::Recalls;
use super::overrule::Rulings;
use super::seeds::Seed;
use super::windows::Adjustments;
use super::{Decision, Scope, Stage};
use crate::geometry::Pose;
use crate::graph::{Components, Estimate, Network};
use crate::loops::Place;
use crate::settings::Settings;
use crate::submap::{Candidate, Keyframe, RunId, Submap, SubmapId};

/// Names a node. A submap of keyframes has one part, and a finished grid many.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct NodeKey {
    pub submap: SubmapId,
    pub part: u32,
}

/// A place in the first pose graph. Nodes are numbered in the order of arrival.
pub(super) struct Node<const D: usize, const N: usize> {
    pub key: NodeKey,
    pub submap: Arc<Submap>,
    /// For a part of a finished grid, the scans that stand for it.
    pub virtual_keyframes: Option<Arc<[Keyframe]>>,
    pub place: Arc<Place<D>>,
    /// The run's node before this one, and this one as seen from there.
    pub previous: Option<(usize, Estimate<D, N>)>,
    /// Counts the nodes of the run.
    pub rank: usize,
    /// The number of its first keyframe among all of the site's.
    pub first_keyframe: usize,
    /// `map_from_place` by the first pose graph.
    pub pose: Pose<D>,
    /// Each keyframe relative to `pose`, as the heavy stages left it. So their work follows the first graph.
    pub refined: Vec<Pose<D>>,
    /// What snapshots show of its keyframes, and the `pose` that this holds for. `None` after `refined` changes.
    pub published: Option<(Pose<D>, Arc<[Pose<3>]>)>,
    /// `pose` when its surroundings were last searched for loops.
    pub searched_at: Option<Pose<D>>,
    /// Whether its look-alikes have been proposed.
    pub recognised: bool,
    /// Its grid, once joining has needed one.
    pub grid: Option<Grid<D>>,
}

impl<const D: usize, const N: usize> Node<D, N> {
    pub fn keyframes(&self) -> &[Keyframe] {
        self.virtual_keyframes.as_deref().unwrap_or(&self.submap.keyframes)
    }

    pub fn keyframe_numbers(&self) -> Range<usize> {
        self.first_keyframe..self.first_keyframe + self.refined.len()
    }

    /// A finished grid cannot bend.
    pub fn is_rigid(&self) -> bool {
        self.virtual_keyframes.is_some()
    }

    pub fn run(&self) -> RunId {
        self.key.submap.run
    }

    /// A keyframe's pose in the place, as the agent measured it.
    pub fn measured(&self, keyframe: usize) -> Pose<D> {
        self.place.submap_from_place.between(&self.keyframes()[keyframe].submap_from_sensor.convert())
    }

    pub fn map_from_keyframe(&self, keyframe: usize) -> Pose<D> {
        self.pose * self.refined[keyframe]
    }

    /// The index of the keyframe whose frame the place has.
    pub fn middle(&self) -> usize {
        self.refined.len() / 2
    }

    /// Metres that weigh an error of heading against one of position.
    pub fn lever(&self) -> f64 {
        self.place.scale.reach / 2.0
    }

    /// The uncertainty, in metres, up to which registration can be trusted to find this place's true match.
    pub fn capture(&self) -> f64 {
        (self.place.scale.reach / 16.0).max(0.5)
    }
}

pub(super) struct Site<const D: usize, const N: usize> {
    pub settings: Settings,
    pub queued: Vec<Arc<Submap>>,
    /// The highest sequence number that each run has sent.
    pub newest: FxHashMap<RunId, u32>,
    pub nodes: Vec<Node<D, N>>,
    pub nodes_of: BTreeMap<SubmapId, Range<usize>>,
    pub ledger: Ledger<D, N>,
    pub rulings: Rulings<D, N>,
    /// Proposals that wait to be tried, the most promising last.
    pub seeds: Vec<Seed<D>>,
    /// Steps and loops in use, searchable by uncertainty.
    pub network: Network<D, N>,
    /// The ends of the loops that the first graph has not been solved with.
    pub disturbed: BTreeSet<usize>,
    /// Each map is named by its oldest node.
    pub maps: Components,
    pub adjustments: Adjustments<D, N>,
    /// The number of nodes that have been considered for retirement.
    pub judged: usize,
    /// Counts the updates that changed something.
    pub updates: u64,
    pub optimised: bool,
    pub notes: Vec<String>,
}

impl<const D: usize, const N: usize> Site<D, N> {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            queued: Vec::new(),
            newest: FxHashMap::default(),
            nodes: Vec::new(),
            nodes_of: BTreeMap::new(),
            ledger: Ledger::default(),
            rulings: Rulings::default(),
            seeds: Vec::new(),
            network: Network::new(0, 1.0, []),
            disturbed: BTreeSet::new(),
            maps: Components::default(),
            adjustments: Adjustments::default(),
            judged: 0,
            updates: 0,
            optimised: true,
            notes: Vec::new(),
        }
    }

    /// The quick stages. Says whether anything changed.
    pub fn update(
        &mut self,
        candidates: &mut Vec<Candidate>,
        decisions: &[Decision],
        on_stage: &mut dyn FnMut(Stage),
    ) -> bool {
        on_stage(Stage::Prepare);
        let arrived = self.take_in_queued();
        let ruled = self.apply_decisions(decisions);
        self.propose_candidates(candidates);
        if !arrived && !ruled && self.seeds.is_empty() {
            return false;
        }
        on_stage(Stage::FirstGraph);
        if ruled {
            self.reconnect();
            self.solve_first_graph();
        } else {
            self.connect_new_nodes();
        }
        on_stage(Stage::Loops);
        self.propose_look_alikes();
        let mut recalls = Recalls::default();
        loop {
            on_stage(Stage::Loops);
            let mut changed = self.verify_nearby() || self.try_seeds();
            if !changed && self.settings.merge.recall {
                on_stage(Stage::Recall);
                changed = self.recall(&mut recalls);
            }
            if !changed {
                break;
            }
            on_stage(Stage::FirstGraph);
            let moved = self.relax_first_graph();
            self.withdraw_contradicted_loops(&moved);
        }

        self.publish_poses();
        (self.updates, self.optimised) = (self.updates + 1, false);
        true
    }

    /// The heavy stages. They run on a copy of the site, which [`Self::lend`] makes.
    pub fn optimise(&mut self, scope: Scope, on_stage: &mut dyn FnMut(Stage)) {
        let mut free = vec![scope == Scope::Site; self.nodes.len()];
        if self.settings.merge.bundle_adjustment {
            on_stage(Stage::BundleAdjustment);
            self.adjust_windows().into_iter().for_each(|node| free[node] = true);
        }
        on_stage(Stage::LastGraph);
        let graph = self.last_graph(&free);
        if self.settings.merge.last_graph {
            self.solve_last_graph(&graph);
        }
        if self.settings.merge.joining {
            on_stage(Stage::Joining);
            self.join_submaps(&free, &graph);
        }
        self.retire_repeats();
        self.optimised = scope == Scope::Site;
    }

    /// The pose of node `to` in the frame of `from`, by the first graph.
    pub fn relative(&self, from: usize, to: usize) -> Pose<D> {
        self.nodes[from].pose.between(&self.nodes[to].pose)
    }

    pub fn share_a_map(&self, a: usize, b: usize) -> bool {
        self.maps.root(a) == self.maps.root(b)
    }

    /// Node `to` as seen from `from` along the most certain path, if they share a map.
    pub fn path_between(&self, from: usize, to: usize) -> Option<Estimate<D, N>> {
        self.share_a_map(from, to).then(|| self.network.between(from, to)).flatten()
    }

    /// Whether a loop between two nodes could add anything, and is allowed.
    pub fn may_loop(&self, a: usize, b: usize) -> bool {
        let (a, b) = (&self.nodes[a], &self.nodes[b]);
        let tied = a.run() == b.run() && (a.rank.abs_diff(b.rank) < 2 || a.is_rigid());
        !tied && !a.place.is_blank() && !b.place.is_blank() && self.rulings.allows(a.run(), b.run())
    }

    /// `map_from_keyframe` of every keyframe, by number.
    pub fn keyframe_poses(&self) -> Vec<Pose<D>> {
        self.nodes.iter().flat_map(|node| node.refined.iter().map(|refined| node.pose * *refined)).collect()
    }

    /// A node whose poses are those of [`Self::keyframe_poses`] stays the same to the bit.
    pub fn set_keyframe_poses(&mut self, poses: &[Pose<D>]) {
        for node in &mut self.nodes {
            let own = &poses[node.keyframe_numbers()];
            if own.iter().enumerate().any(|(keyframe, pose)| *pose != node.map_from_keyframe(keyframe)) {
                node.refined = own.iter().map(|pose| node.pose.between(pose).renormalised()).collect();
            }
        }
    }
}
