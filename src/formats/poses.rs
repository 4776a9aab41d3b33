//! Trajectories in the TUM and KITTI formats, and lists of times.

use std::io::Write;
use std::path::Path;

use super::text::TextReader;
use super::{FormatError, file};
use crate::geometry::{Matrix, Pose, Stamp, Vector};

/// Rows of numbers, all of one length, with their line numbers.
struct Table {
    /// The last heading and the last comment above the first row, in lower case. Either may name the columns.
    headings: [String; 2],
    rows: Vec<(usize, Vec<f64>)>,
}

impl Table {
    fn read(path: &Path, widths: &[usize], expected: &str) -> Result<Self, FormatError> {
        let mut reader = TextReader::open(path)?;
        let mut table = Self { headings: Default::default(), rows: Vec::new() };
        while let Some(line) = reader.next_line()? {
            if table.rows.is_empty() && line.is_heading() {
                table.headings[0] = line.fields().collect::<Vec<_>>().join(" ").to_lowercase();
                continue;
            }
            let mut row = Vec::new();
            line.finite_numbers(0, &mut row)?;
            let (found, first) = (row.len(), table.rows.first().map_or(row.len(), |first| first.1.len()));
            if !widths.contains(&found) {
                return Err(line.error(format_args!("expected {expected}, found {found} numbers")));
            } else if found != first {
                return Err(line.error(format_args!("{found} numbers, but the rows above have {first}")));
            }
            table.rows.push((line.number, row));
            if table.rows.len() == 1 {
                table.headings[1] = reader.comment().to_lowercase();
            }
        }
        reader.expect_whole()?;
        if table.rows.is_empty() {
            return Err(FormatError::new(path, format_args!("holds no row of {expected}")));
        }
        Ok(table)
    }

    /// Where the stamp, x, y, z, qx, qy, qz and qw are. A heading may put them in another order than TUM's.
    fn tum_columns(&self) -> [usize; 8] {
        self.headings.iter().find_map(|heading| named_columns(heading)).unwrap_or([0, 1, 2, 3, 4, 5, 6, 7])
    }

    fn stamps(&self, column: usize) -> Vec<Stamp> {
        stamps_of(&self.rows.iter().map(|(_, row)| row[column]).collect::<Vec<_>>())
    }
}

/// `None` unless the heading names each of TUM's eight columns once.
fn named_columns(heading: &str) -> Option<[usize; 8]> {
    let words = heading.split([' ', '\t', ',', ';']).filter(|word| !word.starts_with(['[', '(']));
    let names: Vec<String> = words
        .map(|word| {
            word.chars().take_while(|c| !"[(".contains(*c)).filter(char::is_ascii_alphabetic).collect()
        })
        .filter(|name: &String| !name.is_empty())
        .collect();
    let role = |name: &String| {
        let rotation = ["q", "rot", "ori"].iter().any(|start| name.starts_with(start));
        match name.chars().last().and_then(|axis| "xyzw".find(axis)) {
            Some(axis) if rotation => 4 + axis,
            Some(axis @ ..3) => 1 + axis,
            _ => 0,
        }
    };
    let found: Option<Vec<usize>> = (0..8).map(|i| names.iter().position(|name| role(name) == i)).collect();
    found.filter(|_| names.len() == 8)?.try_into().ok()
}

/// The stamps of one recording, from numbers in a unit that is not stated.
pub(super) fn stamps_of(values: &[f64]) -> Vec<Stamp> {
    let unit = ticks_per_second(values);
    values.iter().map(|value| Stamp::from_seconds(value / unit)).collect()
}

/// Tells seconds from milli-, micro- and nanoseconds: by which gives a date of our time, else by the steps.
fn ticks_per_second(stamps: &[f64]) -> f64 {
    let mut steps: Vec<f64> = stamps.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    steps.sort_by(f64::total_cmp);
    let step = steps.get(steps.len() / 2).copied().unwrap_or(0.0);
    let largest = stamps.iter().fold(0.0, |largest, stamp| stamp.abs().max(largest));
    let is_date = |unit: &f64| (5e8..5e9).contains(&(largest / unit)) && step / unit < 1e3;
    let otherwise = if step >= 1e6 || largest >= 9e9 { 1e9 } else { 1.0 };
    [1.0, 1e3, 1e6, 1e9].into_iter().find(is_date).unwrap_or(otherwise)
}

/// The poses of a file, and their stamps if its format has any.
pub(super) struct Trajectory {
    pub poses: Vec<Pose<3>>,
    pub stamps: Option<Vec<Stamp>>,
}

/// Reads TUM or KITTI rows.
pub(super) fn read(path: &Path) -> Result<Trajectory, FormatError> {
    let table = Table::read(path, &[8, 12, 16], "8 numbers (TUM) or 12 (KITTI)")?;
    if table.rows[0].1.len() == 8 {
        let (stamps, poses) = tum_rows(path, &table)?.into_iter().unzip();
        return Ok(Trajectory { poses, stamps: Some(stamps) });
    }
    let pose = |(line, row): &(usize, Vec<f64>)| {
        pose_of_matrix(row).ok_or_else(|| FormatError::on_line(path, *line, NOT_A_ROTATION))
    };
    Ok(Trajectory { poses: table.rows.iter().map(pose).collect::<Result<_, _>>()?, stamps: None })
}

/// Reads rows of `stamp x y z qx qy qz qw`.
pub fn read_tum(path: &Path) -> Result<Vec<(Stamp, Pose<3>)>, FormatError> {
    tum_rows(path, &Table::read(path, &[8], "8 numbers (stamp x y z qx qy qz qw)")?)
}

/// Reads one stamp a row.
pub fn read_times(path: &Path) -> Result<Vec<Stamp>, FormatError> {
    Ok(Table::read(path, &[1], "one stamp (with a decimal point, not a comma)")?.stamps(0))
}

fn tum_rows(path: &Path, table: &Table) -> Result<Vec<(Stamp, Pose<3>)>, FormatError> {
    let columns = table.tum_columns();
    let parse = |((line, row), stamp): (&(usize, Vec<f64>), Stamp)| {
        let [_, x, y, z, quaternion @ ..] = columns.map(|column| row[column]);
        let pose = pose_of_quaternion([x, y, z], quaternion);
        pose.map(|pose| (stamp, pose)).ok_or_else(|| FormatError::on_line(path, *line, NOT_A_QUATERNION))
    };
    table.rows.iter().zip(table.stamps(columns[0])).map(parse).collect()
}

pub(super) const NOT_A_QUATERNION: &str = "the quaternion (x y z w) does not have length 1";
pub(super) const NOT_A_ROTATION: &str = "the first three columns of the 3 × 4 matrix are not a rotation";

/// Forgives rounding, but not columns that hold something else.
pub(super) fn pose_of_quaternion(translation: [f64; 3], quaternion: [f64; 4]) -> Option<Pose<3>> {
    let is_unit = (Vector::from(quaternion).norm() - 1.0).abs() < 0.05;
    Pose::from_quaternion(translation, quaternion).filter(|_| is_unit)
}

/// From the rows of a 3 × 4 or 4 × 4 matrix.
pub(super) fn pose_of_matrix(values: &[f64]) -> Option<Pose<3>> {
    let values = values.get(..12)?;
    let matrix = Matrix::<3>::from_fn(|row, column| values[4 * row + column]);
    let is_rotation =
        (matrix.transpose() * matrix - Matrix::identity()).norm() < 0.05 && matrix.determinant() > 0.0;
    let translation = Vector::<3>::new(values[3], values[7], values[11]);
    is_rotation.then(|| Pose { translation, ..Pose::nearest_rotation(&matrix) })
}

/// Writes rows of `stamp x y z qx qy qz qw`.
pub fn write_tum(path: &Path, rows: impl IntoIterator<Item = (Stamp, Pose<3>)>) -> Result<(), FormatError> {
    file::create(path, |out| {
        rows.into_iter().try_for_each(|(stamp, pose)| {
            let [x, y, z]: [f64; 3] = pose.translation.into();
            let [qx, qy, qz, qw] = pose.quaternion();
            writeln!(out, "{stamp} {x:.6} {y:.6} {z:.6} {qx:.9} {qy:.9} {qz:.9} {qw:.9}")
        })
    })
}
