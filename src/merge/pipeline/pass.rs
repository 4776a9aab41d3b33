//! The order of the heavy stages.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::Refined;
use crate::merge::ids::NodeId;
use crate::merge::life_cycle::{Aged, Ageing};
use crate::merge::pose_graph::KeyframePoses;
use crate::merge::refinement::{self, Basis, Bodies, LastGraph};
use crate::merge::{Scope, Stage};
use crate::settings::{LoopSettings, MergeSettings, Method, RefineSettings, Settings};

/// All the settings that the stages read.
#[derive(Clone, Debug, Default)]
pub struct StageSettings {
    pub(super) loops: LoopSettings,
    pub(super) merge: MergeSettings,
    refine: RefineSettings,
}

impl StageSettings {
    pub fn of(Settings { loops, merge, refine, .. }: &Settings) -> Self {
        Self { loops: loops.clone(), merge: merge.clone(), refine: refine.clone() }
    }
}

/// The heavy stages on the site as it was at one moment. Their poses are relative to the first graph's, so they hold
/// wherever that has moved since.
pub struct HeavyPass<const D: usize, const N: usize> {
    pub(super) settings: StageSettings,
    pub(super) scope: Scope,
    /// The pipeline's count at that moment.
    pub(super) updates: u64,
    /// The nodes from this one on have yet to be compared with older ones.
    pub(super) first_unjudged: NodeId,
    pub(super) basis: Basis<D, N>,
    pub(super) keyframes: KeyframePoses<D>,
    pub(super) refined: Refined<D, N>,
    pub(super) aged: Vec<Aged>,
}

impl<const D: usize, const N: usize> HeavyPass<D, N> {
    pub fn claim(&mut self) -> Arc<()> {
        let claim = Arc::new(());
        self.basis.claimant = Some(Arc::downgrade(&claim));
        claim
    }

    pub fn run(&mut self, on_stage: &mut dyn FnMut(Stage)) {
        let Self { settings: StageSettings { merge: stages, refine, .. }, basis, keyframes, .. } = self;
        let Refined { adjustments, grids, notes } = &mut self.refined;
        let Basis { submaps, layout, rulings, .. } = &*basis;
        let mut free: FxHashSet<_> = submaps.ids().filter(|_| self.scope == Scope::Site).collect();
        if stages.bundle_adjustment {
            on_stage(Stage::BundleAdjustment);
            let bundled = refinement::adjust_windows(basis, adjustments, keyframes.all_in_map(layout));
            free.extend(bundled.touched);
            *adjustments = bundled.adjustments;
            notes.extend(bundled.note);
            if !stages.last_graph {
                keyframes.set_all_in_map(layout, &bundled.poses);
            }
        }
        if basis.is_abandoned() {
            return;
        }
        on_stage(Stage::LastGraph);
        let graph = LastGraph::new(basis, adjustments, &free);
        if stages.last_graph {
            match graph.solve(basis, keyframes.all_in_map(layout)) {
                Some(poses) => keyframes.set_all_in_map(layout, &poses),
                None => notes.push(
                    "The last pose graph found no step that lowers its cost, and left the poses.".to_owned(),
                ),
            }
        }
        let mut tiles = Vec::new();
        if refinement::tile_method::<D>(refine) != Method::None && self.scope == Scope::Site {
            on_stage(Stage::Refinement);
            let mut poses = keyframes.all_in_map(layout);
            tiles = refinement::tiles(basis);
            notes.extend(refinement::refine_tiles(
                basis,
                &graph,
                &tiles,
                refine,
                stages.bundle_adjustment,
                &mut poses,
            ));
            keyframes.set_all_in_map(layout, &poses);
        }
        if stages.joining {
            on_stage(Stage::Joining);
            if tiles.is_empty() {
                // Bundle adjustment has placed these by their points, of which a field is only a summary.
                adjustments.nodes().for_each(|node| _ = free.remove(&node));
            }
            let bodies = Bodies::of(&tiles, &free);
            refinement::join_submaps(basis, &graph, &bodies, stages.joining_field, grids, keyframes);
        }
        if basis.is_abandoned() {
            return;
        }
        let mut poses = keyframes.all_in_map(layout);
        if stages.last_graph && graph.follow_drift(basis, &mut poses) {
            keyframes.set_all_in_map(layout, &poses);
        }
        drop(graph);
        self.aged = Ageing { submaps, layout, rulings }.after(self.first_unjudged);
    }
}
