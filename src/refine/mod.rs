//! Joint optimisation of poses and a grid.

mod settings;

pub use settings::RefineSettings;
