//! The stages of the engine.

use super::schema::section;

section! {
    /// The stages of the engine.
    pub struct MergeSettings {
        /// Verify rejected loops again from the optimised poses.
        recall: bool = true,
        /// Adjust the keyframes around loops to shared planes (in 2D, lines).
        bundle_adjustment: bool = true,
        /// Spread what bundle adjustment found over the whole map.
        last_graph: bool = true,
        /// Move submaps so that their grids agree.
        joining: bool = true,
        /// The field whose agreement moves the submaps: `occupancy` or `tsdf`. Both can be served either way.
        joining_field: JoiningField = JoiningField::Tsdf,
        /// The robots whose saved grids must not bend, with commas between them. "*" stands for all.
        rigid: String = String::new(),
    }
}

impl MergeSettings {
    pub(crate) fn holds_rigid(&self, robot: &str) -> bool {
        self.rigid.split(',').map(str::trim).any(|name| name == "*" || name == robot)
    }
}

/// The grid that submap joining compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum JoiningField {
    /// Occupancy evidence, weighted by hit counts.
    Occupancy,
    /// Truncated signed distance, weighted by fusion weights.
    Tsdf,
}

impl super::schema::Setting for JoiningField {}
