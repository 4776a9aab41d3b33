//! Files in and out.

mod bag;
mod carmen;
pub mod cloud;
mod error;
mod file;
mod fixes;
mod flatten;
mod folder;
pub mod g2o;
pub mod geojson;
mod mirrors;
pub mod nav2;
mod pending;
pub mod ply;
pub mod poses;
mod recording;
pub(crate) mod ros;
mod stream;
pub mod text;
pub mod warp;
mod whole;

pub use error::FormatError;
pub(crate) use error::InFile;
pub(crate) use file::checksum;
pub use flatten::Shaper;
pub use recording::{Content, Recording, open, open_all};
pub use stream::ScanStream;
