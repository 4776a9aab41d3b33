//! The order of the heavy stages.

use std::sync::Arc;

use crate::merge::sharpen::{self, Adjustments, Aged, Basis, Grids, LastGraph};
use crate::merge::state::KeyframePoses;
use crate::merge::{Scope, Stage};
use crate::settings::{MergeSettings, Method, RefineSettings};

/// What the heavy stages own. Its poses are relative to the first graph's, so it holds wherever that has moved since.
#[derive(Clone, Default)]
pub(super) struct Sharpened<const D: usize, const N: usize> {
    pub keyframes: KeyframePoses<D>,
    pub adjustments: Adjustments<D, N>,
    /// The number of nodes at the last look for replaced ones, and what the last pass found.
    pub judged: usize,
    pub aged: Aged,
    pub notes: Vec<String>,
}

/// The heavy stages on the site as it was at one moment.
pub struct HeavyPass<const D: usize, const N: usize> {
    pub(super) stages: MergeSettings,
    pub(super) refine: RefineSettings,
    pub(super) scope: Scope,
    /// The pipeline's counts at that moment.
    pub(super) updates: u64,
    pub(super) numbering: u64,
    pub(super) basis: Basis<D, N>,
    pub(super) sharpened: Sharpened<D, N>,
    pub(super) grids: Grids<D>,
}

impl<const D: usize, const N: usize> HeavyPass<D, N> {
    pub fn claim(&mut self) -> Arc<()> {
        let claim = Arc::new(());
        self.basis.claimant = Some(Arc::downgrade(&claim));
        claim
    }

    pub fn run(&mut self, on_stage: &mut dyn FnMut(Stage)) {
        let Self { stages, refine, basis, grids, .. } = self;
        let Sharpened { keyframes, adjustments, judged, aged, notes } = &mut self.sharpened;
        let (layout, mut free) = (&basis.layout, vec![self.scope == Scope::Site; basis.nodes.len()]);
        notes.clear();
        if stages.bundle_adjustment {
            on_stage(Stage::BundleAdjustment);
            let bundled = sharpen::adjust_windows(basis, adjustments, keyframes.all_in_map(layout));
            bundled.touched.into_iter().for_each(|node| free[node] = true);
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
        let (method, mut tiles) = (if D == 2 { refine.fleet_2d } else { refine.fleet_3d }, Vec::new());
        if method != Method::None && self.scope == Scope::Site {
            on_stage(Stage::Refinement);
            let mut poses = keyframes.all_in_map(layout);
            tiles = sharpen::tiles(basis);
            notes.extend(sharpen::refine_tiles(
                (basis, &graph),
                &tiles,
                ((method, refine), stages.bundle_adjustment),
                &mut poses,
            ));
            keyframes.set_all_in_map(layout, &poses);
        }
        if stages.joining {
            on_stage(Stage::Joining);
            if tiles.is_empty() {
                // Bundle adjustment has placed these by their points, of which a field is only a summary.
                adjustments.nodes().for_each(|node| free[node] = false);
            }
            *keyframes =
                sharpen::join_submaps(basis, keyframes, (&graph, &free, &tiles), stages.joining_field, grids);
        }
        if basis.is_abandoned() {
            return;
        }
        let mut poses = keyframes.all_in_map(layout);
        if stages.last_graph && graph.follow_drift(basis, &mut poses) {
            keyframes.set_all_in_map(layout, &poses);
        }
        drop(graph);
        *aged = sharpen::age(basis, std::mem::replace(judged, basis.nodes.len()));
    }
}
