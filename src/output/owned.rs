//! Which files of an output folder are ours: those that its report lists, as long as nobody has changed them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Component, Path, PathBuf};

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use crate::formats::checksum;

pub const REPORT: &str = "report.json";

/// What tells a file from any other of its name.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FileMark {
    pub bytes: u64,
    pub crc32: u32,
}

impl FileMark {
    pub fn of(path: &Path) -> std::io::Result<Self> {
        checksum(&[path]).map(|(bytes, crc32)| Self { bytes, crc32 })
    }
}

/// What is needed of a report.
#[derive(Deserialize)]
struct Listed {
    #[serde(rename = "version")]
    _version: String,
    maps: Vec<IgnoredAny>,
    #[serde(default)]
    files: BTreeMap<String, FileMark>,
}

/// The folders between `dir` and the file `name` in it.
pub fn folders_of<'a>(name: &'a str, dir: &'a Path) -> impl Iterator<Item = PathBuf> + 'a {
    let folders = Path::new(name).ancestors().skip(1).filter(|folder| !folder.as_os_str().is_empty());
    folders.map(|folder| dir.join(folder))
}

/// The files in `dir` that `report` vouches for, by their paths from there. `None` if it is no report of ours, or
/// has maps and no checksums. We make no links, so nothing that is reached through one is ours.
pub fn vouched_for(report: &Path, dir: &Path) -> Option<BTreeSet<String>> {
    let Listed { maps, files, .. } = serde_json::from_slice(&fs::read(report).ok()?).ok()?;
    if report.is_symlink() || (files.is_empty() && !maps.is_empty()) {
        return None;
    }
    let is_unchanged = |name: &str, mark: &FileMark| {
        Path::new(name).components().all(|part| matches!(part, Component::Normal(_)))
            && !folders_of(name, dir).chain([dir.join(name)]).any(|path| path.is_symlink())
            && FileMark::of(&dir.join(name)).is_ok_and(|found| found == *mark)
    };
    Some(files.into_iter().filter(|(name, mark)| is_unchanged(name, mark)).map(|(name, _)| name).collect())
}
