//! Saved maps as nav2 keeps them: a YAML file and an image.

mod image;
mod read;
mod write;

pub use read::read;
pub use write::write;

const OCCUPIED_SHADE: u8 = 0;
const UNKNOWN_SHADE: u8 = 205;
const FREE_SHADE: u8 = 254;
