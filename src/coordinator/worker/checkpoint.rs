//! The checkpoint file, as JSON under zstd. It only saves time: all of it can be rebuilt from the store.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::files::{self, FileError};
use crate::merge::Checkpoint;

pub const FILE: &str = "checkpoint";

#[derive(Serialize, Deserialize)]
pub struct Saved {
    /// How many inputs it covers.
    pub records: usize,
    /// All else that it depends on: the program's version, the settings, and which inputs those are.
    pub origin: String,
    pub engine: Checkpoint,
}

impl Saved {
    /// `origin_of` gives today's origin for a number of inputs. The error says why the file is of no use.
    pub fn read(path: &Path, origin_of: impl Fn(usize) -> Option<String>) -> Result<Self, &'static str> {
        let bytes = files::read_checked(path).map_err(|_| "it is damaged")?;
        let saved = zstd::decode_all(&bytes[..]).ok().and_then(|json| serde_json::from_slice(&json).ok());
        saved
            .filter(|saved: &Self| origin_of(saved.records).as_ref() == Some(&saved.origin))
            .ok_or("it was made by another version, with other settings or of other input")
    }

    pub fn write(&self, path: &Path) -> Result<(), FileError> {
        let json = serde_json::to_vec(self).map_err(|error| FileError::unusable(path, error))?;
        files::replace_checked(path, &zstd::bulk::compress(&json, 1).map_err(FileError::io(path))?)
    }
}
