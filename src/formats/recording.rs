//! Finds out what an input is, and opens it.

use std::path::Path;

use super::{FormatError, InputSettings, ScanStream, carmen, cloud, file, folder};
use crate::submap::FinishedGrid;

/// What one robot recorded.
pub struct Recording {
    /// The input's file stem.
    pub name: String,
    /// Its scans or its map.
    pub content: Content,
}

/// Scans, or a map that was made from them elsewhere.
pub enum Content {
    /// A log, a bag or a folder of scans.
    Scans(ScanStream),
    /// A nav2 map.
    Grid(FinishedGrid),
}

/// Opens the recording of one robot. Its kind and dimension are detected.
pub fn open(path: &Path, settings: &InputSettings) -> Result<Recording, FormatError> {
    let stream = if path.is_dir() {
        folder::open(path, settings)?
    } else if cloud::EXTENSIONS.contains(&file::extension(path).as_str()) {
        folder::open_file(path, settings)?
    } else {
        carmen::open(path, settings)?
    };
    Ok(Recording { name: name_of(path), content: Content::Scans(stream) })
}

/// Like [`open`], but a bag may hold several robots.
pub fn open_all(path: &Path, settings: &InputSettings) -> Result<Vec<Recording>, FormatError> {
    Ok(vec![open(path, settings)?])
}

/// A folder's name, or a file's without its extensions for format and packing.
fn name_of(path: &Path) -> String {
    let name = if path.is_dir() {
        let named = path.file_name().map(Into::into);
        named.or_else(|| Some(path.canonicalize().ok()?.file_name()?.to_owned()))
    } else if matches!(file::extension(path).as_str(), "gz" | "bz2") {
        path.with_extension("").file_stem().map(Into::into)
    } else {
        path.file_stem().map(Into::into)
    };
    name.map_or_else(|| "robot".to_owned(), |name| name.to_string_lossy().into_owned())
}
