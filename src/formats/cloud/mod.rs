//! Files that hold one point cloud: PCD, PLY and KITTI's `.bin`.

mod pcd;
mod ply;
mod scalar;

use std::path::Path;

pub(super) use scalar::{Column, Scalar};

use super::error::{FormatError, InFile};
use super::file;
use super::text::{Line, TextReader};
use crate::geometry::Point;

pub(super) const EXTENSIONS: [&str; 3] = ["pcd", "ply", "bin"];
const AXES: [&str; 3] = ["x", "y", "z"];

/// A precision in which coordinates are kept.
pub(super) trait Coordinate: Copy + Default + Into<f64> {
    fn of(value: f64) -> Self;
}

impl Coordinate for f32 {
    fn of(value: f64) -> Self {
        value as Self
    }
}

impl Coordinate for f64 {
    fn of(value: f64) -> Self {
        value
    }
}

/// The finite points of a file, whose extension tells its format.
pub fn read(path: &Path) -> Result<Vec<Point>, FormatError> {
    read_with_viewpoint(path).map(|cloud| cloud.0)
}

/// For coordinates that may be as large as those of UTM.
pub(super) fn read_precisely(path: &Path) -> Result<Vec<[f64; 3]>, FormatError> {
    read_with_viewpoint(path).map(|cloud| cloud.0)
}

/// Also says whether the file puts its sensor elsewhere than at the origin.
pub(super) fn read_with_viewpoint<T: Coordinate>(path: &Path) -> Result<(Vec<[T; 3]>, bool), FormatError> {
    let (mut points, has_viewpoint) = match file::extension(path).as_str() {
        "pcd" => pcd::read(TextReader::open(path)?)?,
        "ply" => (ply::read(TextReader::open(path)?)?, false),
        _ => (read_kitti(path)?, false),
    };
    points.retain(|point: &[T; 3]| point.iter().all(|&value| value.into().is_finite()));
    Ok((points, has_viewpoint))
}

/// Rows of x, y, z and reflectance.
fn read_kitti<T: Coordinate>(path: &Path) -> Result<Vec<[T; 3]>, FormatError> {
    let bytes = std::fs::read(path).in_file(path)?;
    if bytes.len() % 16 != 0 {
        let cause = format!("{} bytes are not a whole number of KITTI points of 16 bytes", bytes.len());
        return Err(FormatError::new(path, cause));
    }
    let columns =
        [0, 4, 8].map(|offset| Column { scalar: Scalar::F32, offset, stride: 16, big_endian: false });
    gather(&bytes, columns, bytes.len() / 16).in_file(path)
}

/// Reads `count` points, once it is known that `bytes` hold them.
pub(super) fn gather<T: Coordinate>(
    bytes: &[u8],
    columns: [Column; 3],
    count: usize,
) -> Result<Vec<[T; 3]>, String> {
    let held = columns.iter().map(|column| column.rows_in(bytes)).fold(count, usize::min);
    if held < count {
        return Err(cut_off(held, count));
    }
    Ok((0..count).map(|row| columns.map(|column| T::of(column.get(bytes, row)))).collect())
}

/// Reads `count` lines of `width` numbers, with x, y and z at `positions`.
fn gather_text<T: Coordinate>(
    reader: &mut TextReader,
    positions: [usize; 3],
    width: usize,
    count: usize,
) -> Result<Vec<[T; 3]>, FormatError> {
    let mut points = Vec::new();
    while points.len() < count {
        let Some(line) = reader.next_line()? else {
            return Err(FormatError::new(reader.path(), cut_off(points.len(), count)));
        };
        let (mut point, mut found) = ([T::default(); 3], 0);
        for field in line.fields() {
            if let Some(axis) = positions.iter().position(|&position| position == found) {
                point[axis] = T::of(line.number(field)?);
            }
            found += 1;
        }
        if found != width {
            return Err(line.error(format_args!("expected {width} numbers, found {found}")));
        }
        points.push(point);
    }
    Ok(points)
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
