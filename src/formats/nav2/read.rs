//! Loads a map as nav2's map_server does.

use std::path::{Path, PathBuf};

use yaml_rust2::{Yaml, YamlLoader};

use super::{UNKNOWN_SHADE, image};
use crate::formats::FormatError;
use crate::formats::text::{number, read_to_string};
use crate::geometry::Pose;
use crate::submap::FinishedGrid;

/// Reads the YAML file at `path` and the image that it names, and says where that was found. Each cell is occupied,
/// free or unknown.
pub fn read(path: &Path) -> Result<(FinishedGrid, PathBuf), FormatError> {
    let file = MapFile::read(path)?;
    let resolution = file.number("resolution", None, 1e-4..=100.0)?;
    let origin = file.origin()?;
    let occupied = file.number("occupied_thresh", Some(0.65), 0.0..=1.0)?;
    let free = file.number("free_thresh", Some(0.196), 0.0..=occupied)?;
    let negate = match file.values["negate"] {
        Yaml::Boolean(negate) => negate,
        _ => file.number("negate", Some(0.0), 0.0..=1.0)? != 0.0,
    };
    let mode = file.values["mode"].as_str().unwrap_or("trinary").to_lowercase();
    if !matches!(mode.as_str(), "trinary" | "scale" | "raw") {
        return Err(file.fault("mode", "must be trinary, scale or raw"));
    }
    let image_path = file.image()?;
    let image = image::read(&image_path)?;

    // Many saved maps say `free_thresh: 0.25`, which would make their unknown cells free.
    let unknown = if negate { 255 - UNKNOWN_SHADE } else { UNKNOWN_SHADE };
    let is_extreme = |shade: u8| !(2..254).contains(&shade);
    let keeps_unknown = mode == "trinary"
        || image.shades.iter().flatten().all(|&shade| is_extreme(shade) || shade == unknown);
    let cell = |shade: u8| {
        let occupancy = match mode.as_str() {
            "raw" if shade > 100 => return -1,
            "raw" => f64::from(shade) / 100.0,
            _ if keeps_unknown && shade == unknown => return -1,
            _ => f64::from(if negate { shade } else { 255 - shade }) / 255.0,
        };
        if occupancy > occupied { 100 } else { -i8::from(occupancy >= free && occupancy > 0.0) }
    };
    let cell_of: [i8; 256] = std::array::from_fn(|shade| cell(shade as u8));
    let shades = image.shades.chunks(image.width).rev().flatten();
    let cells: Vec<i8> = shades.map(|shade| shade.map_or(-1, |shade| cell_of[usize::from(shade)])).collect();
    if !cells.contains(&100) {
        return Err(FormatError::new(
            path,
            "no cell of the map is occupied; check `negate` and `occupied_thresh`",
        ));
    }
    let grid = FinishedGrid {
        submap_from_grid: origin,
        resolution,
        width: image.width as u32,
        height: image.height as u32,
        cells,
    };
    Ok((grid, image_path))
}

struct MapFile<'a> {
    path: &'a Path,
    text: String,
    values: Yaml,
}

impl<'a> MapFile<'a> {
    fn read(path: &'a Path) -> Result<Self, FormatError> {
        let text = read_to_string(path)?.replace(['\t', '\u{a0}'], " ");
        let documents = YamlLoader::load_from_str(&text)
            .map_err(|error| FormatError::on_line(path, error.marker().line(), error.info()))?;
        let values = documents.into_iter().next().unwrap_or(Yaml::Null);
        if values["image"].is_badvalue() {
            return Err(FormatError::new(path, "has no `image`, so it is no nav2 map"));
        }
        Ok(Self { path, text, values })
    }

    fn fault(&self, key: &str, cause: impl std::fmt::Display) -> FormatError {
        match self.text.lines().position(|line| line.trim_start().starts_with(key)) {
            Some(index) => FormatError::on_line(self.path, index + 1, format_args!("`{key}` {cause}")),
            None => FormatError::new(self.path, format_args!("`{key}` is missing")),
        }
    }

    fn number(
        &self,
        key: &str,
        default: Option<f64>,
        range: std::ops::RangeInclusive<f64>,
    ) -> Result<f64, FormatError> {
        let value = if self.values[key].is_badvalue() { default } else { number_of(&self.values[key]) };
        let cause = || format!("must be a number from {} to {}", range.start(), range.end());
        value.filter(|value| range.contains(value)).ok_or_else(|| self.fault(key, cause()))
    }

    fn origin(&self) -> Result<Pose<3>, FormatError> {
        let numbers: Option<Vec<f64>> =
            self.values["origin"].as_vec().and_then(|list| list.iter().map(number_of).collect());
        match numbers.as_deref() {
            // map_saver writes a yaw of nan for a grid whose quaternion was left at zero.
            Some(&[x, y, yaw]) if (x + y).is_finite() && !yaw.is_infinite() => {
                Ok(Pose::planar(x, y, if yaw.is_nan() { 0.0 } else { yaw }))
            }
            _ => Err(self.fault("origin", "must be three numbers: [x, y, yaw]")),
        }
    }

    /// A map that was copied from a robot may still name its image by the path that it had there.
    fn image(&self) -> Result<PathBuf, FormatError> {
        let stated =
            self.values["image"].as_str().ok_or_else(|| self.fault("image", "must be a file name"))?;
        let (folder, name) = (
            self.path.parent().unwrap_or(Path::new("")),
            stated.rsplit(['/', '\\']).next().unwrap_or(stated),
        );
        let in_any_case = || {
            let mut files = crate::formats::file::entries(&Path::new(".").join(folder)).ok()?.into_iter();
            files.find(|file| file.file_name().is_some_and(|found| found.eq_ignore_ascii_case(name)))
        };
        let found = [folder.join(stated), folder.join(name)]
            .into_iter()
            .find(|file| file.is_file())
            .or_else(in_any_case);
        found.ok_or_else(|| {
            self.fault("image", format_args!("names {stated}, which is neither there nor beside this file"))
        })
    }
}

fn number_of(value: &Yaml) -> Option<f64> {
    match value {
        Yaml::Integer(whole) => Some(*whole as f64),
        Yaml::String(text) => number(text.trim()),
        _ => value.as_f64(),
    }
}
