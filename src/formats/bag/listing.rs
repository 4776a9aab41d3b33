//! Which files make up a bag.

use std::path::{Path, PathBuf};

use yaml_rust2::YamlLoader;

use super::part::{Format, Part};
use crate::formats::FormatError;
use crate::formats::file::{entries, extension, name};
use crate::formats::text::read_to_string;

pub const METADATA: &str = "metadata.yaml";

pub struct Listing {
    /// In order. None if the input is no bag.
    pub parts: Vec<Part>,
    /// Whether [`METADATA`] says that they are one recording.
    pub is_stated: bool,
    pub warnings: Vec<FormatError>,
}

/// A bag's description stands for its folder.
pub fn bag_of(path: &Path) -> PathBuf {
    if path.ends_with(METADATA) { Path::new(".").join(path).with_file_name("") } else { path.to_owned() }
}

/// The name of a file before rosbag2 packed it, or the recorder closed it.
fn plain(file: &Path) -> PathBuf {
    if matches!(extension(file).as_str(), "zstd" | "zst" | "active") {
        file.with_extension("")
    } else {
        file.to_owned()
    }
}

/// Old versions of rosbag2 put the folder's name before each file's.
fn stated_names(metadata: &Path) -> Option<Vec<String>> {
    let documents = YamlLoader::load_from_str(&read_to_string(metadata).ok()?).ok()?;
    let paths = documents.first()?["rosbag2_bagfile_information"]["relative_file_paths"].as_vec()?;
    paths.iter().map(|path| Some(name(&plain(Path::new(path.as_str()?))))).collect()
}

impl Listing {
    pub fn of(path: &Path) -> Result<Self, FormatError> {
        let path = &*bag_of(path);
        let mut files = if path.is_dir() { entries(path)? } else { vec![path.to_owned()] };
        let is_named_as_bag =
            |file: &Path| matches!(extension(&plain(file)).as_str(), "bag" | "mcap" | "db3");
        files.retain(|file| is_named_as_bag(file) || (file == path && Format::of(file).is_some()));
        // `ros2 bag play` leaves its unpacked copy beside a packed file.
        let all = files.clone();
        files.retain(|file| !all.contains(&file.with_extension("")) || file.extension().is_none());

        let metadata = path.join(METADATA);
        let (names, mut warnings) = (stated_names(&metadata).unwrap_or_default(), Vec::new());
        let file_named = |wanted: &String| files.iter().find(|file| name(&plain(file)) == *wanted).cloned();
        let stated: Vec<_> = names.iter().filter_map(file_named).collect();
        let is_stated = !stated.is_empty();
        if is_stated {
            for name in names.iter().filter(|name| file_named(name).is_none()) {
                warnings.push(FormatError::new(&metadata, format!("lists {name}, which is missing")));
            }
            for file in files.iter().filter(|file| !stated.contains(file)) {
                warnings.push(FormatError::new(file, format!("not used: {METADATA} does not list it")));
            }
            files = stated;
        }
        Ok(Self { parts: files.into_iter().map(Part::new).collect::<Result<_, _>>()?, is_stated, warnings })
    }
}
