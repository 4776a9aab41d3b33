//! Occupancy, TSDF, cloud and mesh of a map, by region.

mod settings;

pub use settings::ProductSettings;
