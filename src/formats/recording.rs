//! Finds out what an input is, and opens it.

use std::path::{Path, PathBuf};

use super::error::{FormatError, InFile};
use super::{ScanStream, bag, carmen, cloud, file, folder, nav2, whole};
use crate::settings::InputSettings;
use crate::submap::{FinishedGrid, WholeCloud};

/// What one robot recorded.
pub struct Recording {
    /// The input's file stem.
    pub name: String,
    /// Its scans or its map.
    pub content: Content,
    /// All that it is read from, such as the image that a map's YAML file names.
    pub files: Vec<PathBuf>,
}

impl Recording {
    fn new(path: &Path, content: Content, files: Vec<PathBuf>) -> Self {
        Self { name: name_of(path), content, files }
    }

    fn of_scans(path: &Path, stream: ScanStream) -> Self {
        let files = stream.files().to_vec();
        Self::new(path, Content::Scans(stream), files)
    }
}

/// Scans, or a map that was made from them elsewhere.
#[expect(clippy::large_enum_variant, reason = "there is one for each input")]
pub enum Content {
    /// A log, a bag or a folder of scans.
    Scans(ScanStream),
    /// A nav2 map.
    Grid(FinishedGrid),
    /// The points of a whole site.
    Cloud(WholeCloud),
}

/// Opens the recording of one robot. Its kind and dimension are detected.
pub fn open(path: &Path, settings: &InputSettings) -> Result<Recording, FormatError> {
    let (topics, mut recordings): (Vec<_>, Vec<_>) = open_by_topic(path, settings)?.into_iter().unzip();
    let several = || {
        format!("holds several robots ({}); pick one with --set input.scan_topic=TOPIC", topics.join(", "))
    };
    recordings.pop().filter(|_| recordings.is_empty()).ok_or_else(several).in_file(path)
}

/// Like [`open`], but a bag may hold several robots. These are named by their namespaces.
pub fn open_all(path: &Path, settings: &InputSettings) -> Result<Vec<Recording>, FormatError> {
    let (topics, recordings): (Vec<_>, Vec<_>) = open_by_topic(path, settings)?.into_iter().unzip();
    let name = |topic: &String| {
        let parts: Vec<&str> = topic.split('/').skip(1).collect();
        let is_own = |length: &usize| {
            let starts_alike =
                |other: &&String| other.split('/').skip(1).take(*length).eq(parts[..*length].iter().copied());
            topics.iter().filter(starts_alike).count() == 1
        };
        let length = (1..parts.len()).find(is_own).unwrap_or(parts.len());
        if topics.len() == 1 { name_of(path) } else { parts[..length].join("_") }
    };
    let named = |(topic, recording)| Recording { name: name(topic), ..recording };
    Ok(topics.iter().zip(recordings).map(named).collect())
}

/// Each robot's recording, with its scan topic if it comes from a bag.
fn open_by_topic(path: &Path, settings: &InputSettings) -> Result<Vec<(String, Recording)>, FormatError> {
    path.metadata().in_file(path)?;
    let listing = bag::Listing::of(path)?;
    if !listing.parts.is_empty() {
        let robots = bag::open(path, &listing, settings)?.into_iter();
        return Ok(robots.map(|(topic, stream)| (topic, Recording::of_scans(path, stream))).collect());
    }
    let refused = |cause| Err(FormatError::new(path, cause));
    let recording = match file::extension(path).as_str() {
        _ if path.is_dir() => Recording::of_scans(path, folder::open(path, settings)?),
        _ if path.ends_with(bag::METADATA) => {
            return refused("this describes a ROS 2 bag, but none of its files is beside it");
        }
        "yaml" | "yml" => {
            let (grid, image) = nav2::read(path)?;
            grid.check_work(settings).in_file(path)?;
            Recording::new(path, Content::Grid(grid), vec![path.to_owned(), image])
        }
        "pgm" | "png" | "bmp" => return refused("an image has no scale; give the map's YAML file"),
        "g2o" => return refused("a pose graph has no scans; `fleetmap graph` takes it"),
        kind if cloud::EXTENSIONS.contains(&kind) => {
            match folder::expect_cloud(path).and_then(|()| whole::read(path, settings))? {
                Some(cloud) => Recording::new(path, Content::Cloud(cloud), vec![path.to_owned()]),
                None => Recording::of_scans(path, folder::open_file(path, settings)?),
            }
        }
        _ => Recording::of_scans(path, carmen::open(path, settings)?),
    };
    Ok(vec![(String::new(), recording)])
}

/// A folder's name, or a file's without its extensions for format and packing.
fn name_of(path: &Path) -> String {
    let path = bag::bag_of(path);
    let name = if path.is_dir() {
        let named = path.file_name().map(Into::into);
        named.or_else(|| Some(path.canonicalize().ok()?.file_name()?.to_owned()))
    } else if matches!(file::extension(&path).as_str(), "gz" | "bz2" | "zstd" | "zst" | "active") {
        path.with_extension("").file_stem().map(Into::into)
    } else {
        path.file_stem().map(Into::into)
    };
    name.map_or_else(|| "robot".to_owned(), |name| name.to_string_lossy().into_owned())
}
