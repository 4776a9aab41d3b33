//! Which files of an output folder are ours: those that its report lists, as long as nobody has changed them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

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

/// As much of a report as every version has.
#[derive(Deserialize)]
struct Listed {
    #[serde(rename = "version")]
    _version: String,
    dimension: Option<String>,
    maps: Vec<ListedMap>,
    files: Option<BTreeMap<String, FileMark>>,
}

#[derive(Deserialize)]
struct ListedMap {
    runs: Vec<ListedRun>,
}

#[derive(Deserialize)]
struct ListedRun {
    trajectory: String,
}

impl Listed {
    /// What version 0.1.0 wrote, whose reports list no files.
    fn implied(&self) -> Vec<String> {
        let names = ["map.yaml", "map.pgm", "map.png", "graph.g2o", "cloud.ply", "mesh.ply"];
        let names = &names[..if self.dimension.as_deref() == Some("3D") { 6 } else { 4 }];
        let of_map = |(number, map): (usize, &ListedMap)| {
            let trajectories = map.runs.iter().map(|run| run.trajectory.clone());
            Vec::from_iter(names.iter().map(|name| format!("map-{number}/{name}")).chain(trajectories))
        };
        self.maps.iter().enumerate().flat_map(of_map).collect()
    }
}

/// The folders between `dir` and the file `name` in it.
pub fn folders_of<'a>(name: &'a str, dir: &'a Path) -> impl Iterator<Item = PathBuf> + 'a {
    let folders = Path::new(name).ancestors().skip(1).filter(|folder| !folder.as_os_str().is_empty());
    folders.map(|folder| dir.join(folder))
}

/// The files in `dir` that `report` vouches for, by their paths from there. `None` if it is no report of ours.
/// We make no links, so nothing that is reached through one is ours.
pub fn vouched_for(report: &Path, dir: &Path) -> Option<BTreeSet<String>> {
    /// The coarsest file times, those of FAT.
    const TICK: Duration = Duration::from_secs(2);
    let listed: Listed = serde_json::from_slice(&fs::read(report).ok()?).ok()?;
    let written = report.symlink_metadata().ok().filter(fs::Metadata::is_file)?.modified().ok()?;
    let plain_file = |name: &str| {
        let stays_within = Path::new(name).components().all(|part| matches!(part, Component::Normal(_)))
            && !folders_of(name, dir).any(|folder| folder.is_symlink());
        dir.join(name).symlink_metadata().ok().filter(|file| stays_within && file.is_file())
    };
    Some(match &listed.files {
        Some(files) => {
            let is_unchanged = |(name, mark): &(&String, &FileMark)| {
                plain_file(name).is_some() && FileMark::of(&dir.join(name)).is_ok_and(|found| found == **mark)
            };
            files.iter().filter(is_unchanged).map(|(name, _)| name.clone()).collect()
        }
        None => {
            let is_older = |name: &String| {
                plain_file(name)
                    .and_then(|file| file.modified().ok())
                    .is_some_and(|time| time <= written + TICK)
            };
            listed.implied().into_iter().filter(is_older).collect()
        }
    })
}
