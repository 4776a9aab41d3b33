//! Joint optimisation of poses and a grid.

use serde::{Deserialize, Serialize};

use super::schema::{Setting, section};

/// A joint optimiser.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    /// Leave the poses alone.
    None,
    /// Occupancy-SLAM.
    Occupancy,
    /// SDF SLAM in 2D, SDF-BA in 3D.
    Sdf,
}

impl Setting for Method {}

section! {
    /// Joint optimisation of poses and a grid.
    pub struct RefineSettings {
        /// How an agent refines each 2D submap: "occupancy", "sdf" or "none".
        submaps_2d: Method = Method::None,
        /// How an agent refines each 3D submap: "occupancy", "sdf" or "none".
        submaps_3d: Method = Method::None,
        /// How the keyframes of all robots in a 2D map are refined together: "occupancy", "sdf" or "none".
        fleet_2d: Method = Method::Sdf,
        /// The same in a 3D map.
        fleet_3d: Method = Method::None,
        /// A submap keeps its poses unless refinement lowers its cost by this share at the first step.
        submap_least_gain: f64 = 0.1 => 0.0..=1.0,
        /// Metres per cell in the finest stage. 0 derives it from the sensor's range.
        resolution: f64 = 0.0 => 0.0..=10.0,
        /// Stages of `fleetmap refine`. Each has cells half as large as the one before.
        stages: u32 = 4 => 1..=8,
        /// The most iterations in a stage of `fleetmap refine`.
        iterations: usize = 20 => 1..=1000,
        /// `fleetmap refine` optimises only scans this many metres, or radians, apart. 0 takes all.
        keyframe_spacing: f64 = 0.0 => 0.0..=100.0,
        /// `fleetmap refine` adds this many scans at a time, optimising after each addition. 0 is one batch.
        increment: usize = 0 => 0..=1_000_000,
        /// Weight of the odometry term. 0 leaves it out.
        odometry_weight: f64 = 1.0 => 0.0..=1e9,
        /// Occupancy-SLAM.
        occupancy: OccupancySettings = Default::default(),
        /// SDF SLAM, in 2D.
        sdf_slam: SdfSlamSettings = Default::default(),
        /// SDF-BA, in 3D.
        sdf_ba: SdfBaSettings = Default::default(),
    }
}

impl RefineSettings {
    pub(crate) fn resolution_or(&self, derived: f64) -> f64 {
        if self.resolution > 0.0 { self.resolution.max(0.005) } else { derived }
    }
}

section! {
    /// Weights of Occupancy-SLAM's terms.
    pub struct OccupancySettings {
        /// Evidence sampled along beams must match the map.
        observation_weight: f64 = 1.0 => 0.0..=1e9,
        /// Neighbouring vertices must be alike.
        smoothing_weight: f64 = 0.01 => 0.0..=1e9,
    }
}

section! {
    /// Weights of SDF SLAM's terms.
    pub struct SdfSlamSettings {
        /// The distance must be zero where a beam ends.
        scan_weight: f64 = 1.0 => 0.0..=1e9,
        /// Samples along a beam must lie at their distance from the surface.
        beam_weight: f64 = 1.0 => 0.0..=1e9,
        /// The distance must grow by a metre per metre along the normal.
        eikonal_weight: f64 = 0.2 => 0.0..=1e9,
    }
}

section! {
    /// Weights of SDF-BA's terms.
    pub struct SdfBaSettings {
        /// The distance must be zero where a beam ends.
        surface_weight: f64 = 1.0 => 0.0..=1e9,
        /// The distance must be zero at the surface point that each vertex points to.
        space_weight: f64 = 0.1 => 0.0..=1e9,
        /// Ray-surface-space consistency: samples along a beam must lie at their distance from its surface.
        ray_weight: f64 = 1.0 => 0.0..=1e9,
        /// Each vertex must be the mean of its neighbours.
        laplacian_weight: f64 = 0.02 => 0.0..=1e9,
    }
}
