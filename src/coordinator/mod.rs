//! The base station's side: store, worker and services.

mod settings;

pub use settings::CoordinatorSettings;
