//! Joint optimisation of poses and a grid: Occupancy-SLAM, SDF SLAM and SDF-BA.
//!
//! Each method is a set of `terms`. They share the sampling of beams, the lattice of unknowns, and the
//! solver, whose every step is over all poses and all grid values at once.

mod batch;
mod checks;
#[cfg(test)]
mod derivatives;
mod lattice;
mod occupancy;
mod recording;
mod samples;
mod sdf_ba;
mod sdf_slam;
mod stage;
mod submap;
mod terms;
mod tile;

pub use checks::Unrefined;
pub use recording::refine_recording;
pub use submap::refine_submap;
pub use tile::{KeyframeTile, tile_size};

use crate::geometry::Pose;
use crate::settings::{Method, RefineSettings};
use batch::ScanBatch;
use stage::GridStage;

/// Metres, for a sensor of this usual range.
fn finest_cell<const D: usize>(range: f64, settings: &RefineSettings) -> f64 {
    settings.resolution_or(if D == 2 { (range / 250.0).max(0.1) } else { (range / 80.0).max(0.15) })
}

/// Runs one stage of a method.
fn run_stage<const D: usize, const N: usize>(
    method: Method,
    settings: &RefineSettings,
    stage: &GridStage,
    batch: &ScanBatch<D, N>,
    poses: &mut [Pose<D>],
) -> Result<(), Unrefined> {
    match method {
        Method::None => Ok(()),
        Method::Occupancy => stage.run(&settings.occupancy, batch, poses),
        Method::Sdf if D == 2 => stage.run(&settings.sdf_slam, batch, poses),
        Method::Sdf => stage.run(&settings.sdf_ba, batch, poses),
    }
}
