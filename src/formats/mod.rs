//! Files in and out.

mod settings;

pub use settings::InputSettings;
