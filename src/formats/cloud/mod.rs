//! Files that hold one point cloud: PCD, PLY, the `.bin` of KITTI and nuScenes, and `.xyz`.

mod pcd;
mod ply;
mod scalar;

use std::path::Path;

use nalgebra::{RealField, convert};
pub(super) use scalar::{Column, Scalar};

use super::error::{FormatError, InFile};
use super::file;
use super::text::{Line, TextReader};
use crate::geometry::Point;

pub(super) const EXTENSIONS: [&str; 4] = ["pcd", "ply", "bin", "xyz"];
const AXES: [&str; 3] = ["x", "y", "z"];

/// The finite points of a file, and what else there is to say of it.
pub(super) struct Loaded<T> {
    pub points: Vec<[T; 3]>,
    /// Whether the file puts its sensor elsewhere than at the origin.
    pub has_viewpoint: bool,
    /// If its writer is known to stop early, and did.
    pub shortfall: Option<FormatError>,
}

impl<T> Loaded<T> {
    fn whole(points: Vec<[T; 3]>) -> Self {
        Self { points, has_viewpoint: false, shortfall: None }
    }

    fn if_whole(self) -> Result<Vec<[T; 3]>, FormatError> {
        self.shortfall.map_or(Ok(self.points), Err)
    }
}

/// The finite points of a file, whose extension tells its format.
pub fn read(path: &Path) -> Result<Vec<Point>, FormatError> {
    load(path)?.if_whole()
}

/// For coordinates that may be as large as those of UTM.
pub(super) fn read_precisely(path: &Path) -> Result<Vec<[f64; 3]>, FormatError> {
    load(path)?.if_whole()
}

pub(super) fn load<T: RealField>(path: &Path) -> Result<Loaded<T>, FormatError> {
    let mut loaded = match file::extension(path).as_str() {
        "pcd" => pcd::read(TextReader::open(path)?)?,
        "ply" => ply::read(TextReader::open(path)?)?,
        "xyz" => Loaded::whole(read_xyz(TextReader::open(path)?)?),
        _ => Loaded::whole(read_floats(path)?),
    };
    loaded.points.retain(|point: &[T; 3]| point.iter().all(T::is_finite));
    Ok(loaded)
}

/// Rows of x, y, z and reflectance. Those of nuScenes end with the ring, a small whole number.
fn read_floats<T: RealField>(path: &Path) -> Result<Vec<[T; 3]>, FormatError> {
    /// In fewer rows, every fifth number may be whole by chance.
    const TELLING: usize = 100;
    let bytes = std::fs::read(path).in_file(path)?;
    let (rows, rest) = bytes.as_chunks::<20>();
    let is_ring = |row: &[u8; 20]| {
        let ring = Scalar::F32.read(&row[16..], false);
        ring == f64::from(ring as u8)
    };
    let may_have_rings = rows.len() >= TELLING || file::name(path).to_lowercase().ends_with(".pcd.bin");
    let stride = if rest.is_empty() && may_have_rings && rows.iter().all(is_ring) { 20 } else { 16 };
    if bytes.len() % stride != 0 {
        let cause =
            format!("{} bytes are neither KITTI's points of 16 bytes nor nuScenes' of 20", bytes.len());
        return Err(FormatError::new(path, cause));
    }
    let columns = [0, 4, 8].map(|offset| Column { scalar: Scalar::F32, offset, stride, big_endian: false });
    gather(&bytes, columns, bytes.len() / stride).in_file(path)
}

/// Rows that start with x, y and z, unless a heading puts them elsewhere. The number of rows may stand above them.
fn read_xyz<T: RealField>(mut reader: TextReader) -> Result<Vec<[T; 3]>, FormatError> {
    let (mut points, mut axes, mut width) = (Vec::new(), [0, 1, 2], None);
    while let Some(line) = reader.next_line()? {
        let found = line.fields().count();
        if width.is_none() && (found == 1 || line.is_heading()) {
            axes = find_axes(line.fields()).unwrap_or(axes);
        } else {
            let width = *width.get_or_insert(found.max(1 + axes.into_iter().fold(0, usize::max)));
            points.push(text_point(&line, axes, width)?);
        }
    }
    reader.expect_whole().map(|()| points)
}

/// Reads `count` points, once it is known that `bytes` hold them.
pub(super) fn gather<T: RealField>(
    bytes: &[u8],
    columns: [Column; 3],
    count: usize,
) -> Result<Vec<[T; 3]>, String> {
    let held = columns.iter().map(|column| column.rows_in(bytes)).fold(count, usize::min);
    if held < count {
        return Err(cut_off(held, count));
    }
    let rows = 0..count;
    // Nearly all files are of this kind, and with the kind as a constant a number is one load.
    let as_usual = |column: Column| Column { scalar: Scalar::F32, big_endian: false, ..column };
    Ok(if columns.iter().all(|column| column.scalar == Scalar::F32 && !column.big_endian) {
        let read = |axis: usize, row| convert(as_usual(columns[axis]).get(bytes, row));
        rows.map(|row| [read(0, row), read(1, row), read(2, row)]).collect()
    } else {
        rows.map(|row| columns.map(|column| convert(column.get(bytes, row)))).collect()
    })
}

/// Reads `count` lines. `layout` says where x, y and z are in one, and how many numbers it should have.
fn gather_text<T: RealField>(
    reader: &mut TextReader,
    layout: impl Fn(&Line) -> ([usize; 3], usize),
    count: usize,
) -> Result<Vec<[T; 3]>, FormatError> {
    let mut points = Vec::new();
    while points.len() < count {
        let Some(line) = reader.next_line()? else {
            return Err(FormatError::new(reader.path(), cut_off(points.len(), count)));
        };
        let (positions, width) = layout(&line);
        points.push(text_point(&line, positions, width)?);
    }
    Ok(points)
}

fn text_point<T: RealField>(line: &Line, positions: [usize; 3], width: usize) -> Result<[T; 3], FormatError> {
    let (mut point, mut found) = ([0.0; 3], 0);
    for field in line.fields() {
        if let Some(axis) = positions.iter().position(|&position| position == found) {
            point[axis] = line.number(field)?;
        }
        found += 1;
    }
    if found != width {
        return Err(line.error(format_args!("expected {width} numbers, found {found}")));
    }
    Ok(point.map(convert))
}

fn cut_off(held: usize, count: usize) -> String {
    format!("the data is cut off after {held} of {count} points")
}

/// A count in a header.
fn count(line: &Line, field: &str) -> Result<usize, FormatError> {
    let fault = |_| line.error(format_args!("{} is not a count", super::text::quoted(field)));
    field.parse::<u32>().map(|count| count as usize).map_err(fault)
}

/// Where x, y and z are among the names of a point's fields.
pub(super) fn find_axes<'a>(names: impl Iterator<Item = &'a str> + Clone) -> Result<[usize; 3], String> {
    match AXES.map(|axis| names.clone().position(|name| name.eq_ignore_ascii_case(axis))) {
        [Some(x), Some(y), Some(z)] => Ok([x, y, z]),
        _ => Err("the points have no fields x, y and z".to_owned()),
    }
}
