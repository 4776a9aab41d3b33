//! Files in and out.

mod carmen;
mod error;
mod file;
pub mod g2o;
pub mod nav2;
pub mod ply;
pub mod poses;
mod recording;
mod settings;
mod stream;
pub mod text;

pub use error::FormatError;
pub use recording::{Content, Recording, open, open_all};
pub use settings::InputSettings;
pub use stream::ScanStream;
