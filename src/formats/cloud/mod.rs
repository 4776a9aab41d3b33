//! Files that hold one point cloud: PCD, PLY, the `.bin` of KITTI and nuScenes, and `.xyz`.

mod pcd;
mod ply;
mod scalar;

use std::path::Path;

use nalgebra::{RealField, convert, convert_unchecked};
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
    /// One for each point, or none.
    pub intensities: Vec<f32>,
    /// Whether the file puts its sensor elsewhere than at the origin.
    pub has_viewpoint: bool,
    /// If its writer is known to stop early, and did.
    pub shortfall: Option<FormatError>,
}

/// Where x, y, z and the intensity are among a point's fields. Where there is no intensity, x stands in for it.
type Fields = [usize; 4];

impl<T: RealField> Loaded<T> {
    fn of(rows: Vec<[T; 4]>, fields: Fields) -> Self {
        let (mut points, mut intensities) = (Vec::with_capacity(rows.len()), Vec::new());
        for [x, y, z, intensity] in rows.into_iter().filter(|row| row[..3].iter().all(T::is_finite)) {
            points.push([x, y, z]);
            intensities
                .extend((fields[3] != fields[0]).then(|| convert_unchecked::<T, f64>(intensity) as f32));
        }
        Self { points, intensities, has_viewpoint: false, shortfall: None }
    }

    pub fn if_whole(self) -> Result<Self, FormatError> {
        self.shortfall.clone().map_or(Ok(self), Err)
    }
}

/// The finite points of a file, whose extension tells its format.
pub fn read(path: &Path) -> Result<Vec<Point>, FormatError> {
    Ok(load(path)?.if_whole()?.points)
}

/// For coordinates that may be as large as those of UTM.
pub(super) fn read_precisely(path: &Path) -> Result<Vec<[f64; 3]>, FormatError> {
    Ok(load(path)?.if_whole()?.points)
}

pub(super) fn load<T: RealField>(path: &Path) -> Result<Loaded<T>, FormatError> {
    match file::extension(path).as_str() {
        "pcd" => pcd::read(TextReader::open(path)?),
        "ply" => ply::read(TextReader::open(path)?),
        "xyz" => read_xyz(TextReader::open(path)?),
        _ => Ok(Loaded::of(read_floats(path)?, [0, 1, 2, 3])),
    }
}

/// Rows of x, y, z and reflectance. Those of nuScenes end with the ring, a small whole number.
fn read_floats<T: RealField>(path: &Path) -> Result<Vec<[T; 4]>, FormatError> {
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
    let columns =
        [0, 4, 8, 12].map(|offset| Column { scalar: Scalar::F32, offset, stride, big_endian: false });
    gather(&bytes, columns, bytes.len() / stride).in_file(path)
}

/// Rows that start with x, y and z, unless a heading puts them elsewhere. The number of rows may stand above them.
fn read_xyz<T: RealField>(mut reader: TextReader) -> Result<Loaded<T>, FormatError> {
    let (mut points, mut axes, mut width) = (Vec::new(), [0, 1, 2, 0], None);
    while let Some(line) = reader.next_line()? {
        let found = line.fields().count();
        if width.is_none() && (found == 1 || line.is_heading()) {
            axes = find_fields(line.fields()).unwrap_or(axes);
        } else {
            let width = *width.get_or_insert(found.max(1 + axes.into_iter().fold(0, usize::max)));
            points.push(text_point(&line, axes, width)?);
        }
    }
    reader.expect_whole().map(|()| Loaded::of(points, axes))
}

/// Reads `count` points, once it is known that `bytes` hold them.
pub(super) fn gather<T: RealField, const K: usize>(
    bytes: &[u8],
    columns: [Column; K],
    count: usize,
) -> Result<Vec<[T; K]>, String> {
    let held = columns.iter().map(|column| column.rows_in(bytes)).fold(count, usize::min);
    if held < count {
        return Err(cut_off(held, count));
    }
    let rows = 0..count;
    // Nearly all files are of this kind, and with the kind as a constant a number is one load.
    let as_usual = |column: Column| Column { scalar: Scalar::F32, big_endian: false, ..column };
    Ok(if columns.iter().all(|column| column.scalar == Scalar::F32 && !column.big_endian) {
        let read = |axis: usize, row| convert(as_usual(columns[axis]).get(bytes, row));
        rows.map(|row| std::array::from_fn(|axis| read(axis, row))).collect()
    } else {
        rows.map(|row| columns.map(|column| convert(column.get(bytes, row)))).collect()
    })
}

/// Reads `count` lines. `layout` says where x, y and z are in one, and how many numbers it should have.
fn gather_text<T: RealField>(
    reader: &mut TextReader,
    layout: impl Fn(&Line) -> (Fields, usize),
    count: usize,
) -> Result<Vec<[T; 4]>, FormatError> {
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

fn text_point<T: RealField>(line: &Line, positions: Fields, width: usize) -> Result<[T; 4], FormatError> {
    let (mut point, mut found) = ([0.0; 4], 0);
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

/// The same for the strength of its return. CloudCompare puts `scalar_` before the name.
pub(super) fn find_intensity<'a>(names: impl Iterator<Item = &'a str> + Clone) -> Option<usize> {
    let known = ["intensity", "scalar_intensity", "reflectivity", "reflectance"];
    known.iter().find_map(|known| names.clone().position(|name| name.eq_ignore_ascii_case(known)))
}

fn find_fields<'a>(names: impl Iterator<Item = &'a str> + Clone) -> Result<Fields, String> {
    let [x, y, z] = find_axes(names.clone())?;
    Ok([x, y, z, find_intensity(names).unwrap_or(x)])
}
