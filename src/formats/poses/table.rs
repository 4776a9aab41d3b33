//! Reads a table of poses.

use std::f64::consts::TAU;
use std::path::Path;

use nalgebra::Rotation3;

use super::columns::{Columns, Shape};
use super::{NOT_A_QUATERNION, NOT_A_ROTATION, pose_of_matrix, pose_of_quaternion, stamps_of};
use crate::formats::FormatError;
use crate::formats::text::{Line, TextReader};
use crate::geometry::{Pose, Stamp};

/// The poses of a file, with what else it has.
#[derive(Default)]
pub struct PoseTable {
    pub poses: Vec<Pose<3>>,
    pub stamps: Option<Vec<Stamp>>,
    pub indices: Option<Vec<f64>>,
    /// How it was read, in words.
    pub layout: &'static str,
    /// Whether it has the matrices of KITTI, one to a row.
    pub is_kitti: bool,
    pub warning: Option<FormatError>,
}

/// Only the columns that are used must hold a number.
struct Row {
    line: usize,
    values: Vec<Result<f64, Box<FormatError>>>,
}

impl Row {
    fn of(line: &Line) -> Self {
        let values = line.fields().map(|field| line.finite(field).map_err(Box::new)).collect();
        Self { line: line.number, values }
    }

    fn get(&self, column: usize) -> Result<f64, FormatError> {
        self.values[column].clone().map_err(|fault| *fault)
    }

    /// A column that the table lacks reads as 0.
    fn all<const K: usize>(&self, columns: [Option<usize>; K]) -> Result<[f64; K], FormatError> {
        let mut values = [0.0; K];
        for (value, column) in values.iter_mut().zip(columns) {
            *value = column.map_or(Ok(0.0), |column| self.get(column))?;
        }
        Ok(values)
    }
}

fn read_rows(path: &Path) -> Result<(Columns, Vec<Row>), FormatError> {
    let (mut reader, mut headings, mut rows) = (TextReader::open(path)?, Vec::new(), Vec::<Row>::new());
    while let Some(line) = reader.next_line()? {
        let found = line.fields().count();
        match rows.first().map(|first| first.values.len()) {
            None if line.is_heading() => headings.push(line.fields().collect::<Vec<_>>().join(" ")),
            Some(width) if width != found => {
                return Err(
                    line.error(format_args!("expected {width} numbers as in the rows above, found {found}"))
                );
            }
            _ => rows.push(Row::of(&line)),
        }
    }
    reader.expect_whole()?;
    let first = rows.first().ok_or_else(|| FormatError::new(path, "holds no pose"))?;
    headings.reverse();
    headings.extend(reader.comments_above(first.line).map(str::to_owned));
    let columns = Columns::of(&headings, first.values.len());
    Ok((columns.map_err(|cause| FormatError::on_line(path, first.line, cause))?, rows))
}

pub fn read(path: &Path) -> Result<PoseTable, FormatError> {
    let (columns, rows) = read_rows(path)?;
    let fault = |row: &Row, cause: &str| FormatError::on_line(path, row.line, cause);
    let poses: Result<Vec<_>, _> = match columns.shape {
        Shape::Quaternion(position, rotation) => {
            let pose = |row: &Row| {
                pose_of_quaternion(row.all(position)?, row.all(rotation.map(Some))?)
                    .ok_or_else(|| fault(row, NOT_A_QUATERNION))
            };
            rows.iter().map(pose).collect()
        }
        Shape::Angles(position, angles, unit) => {
            let pose = |row: &Row| {
                let [roll, pitch, yaw] = row.all(angles)?.map(|angle| angle * unit.unwrap_or(1.0));
                if unit.is_none() && [roll, pitch, yaw].iter().any(|angle| angle.abs() > TAU + 0.01) {
                    return Err(fault(
                        row,
                        "an angle is over 2π, so it may be in degrees; name its column yaw[deg] or yaw[rad]",
                    ));
                }
                let rotation = Rotation3::from_euler_angles(roll, pitch, yaw).into_inner();
                Ok(Pose { rotation, translation: row.all(position)?.into() })
            };
            rows.iter().map(pose).collect()
        }
        Shape::Matrix(first) => {
            let pose = |row: &Row| {
                let values = row.all::<12>(std::array::from_fn(|at| Some(first + at)))?;
                pose_of_matrix(&values).ok_or_else(|| fault(row, NOT_A_ROTATION))
            };
            rows.iter().map(pose).collect()
        }
        Shape::MatrixRow => {
            let height =
                if rows.get(3).is_some_and(|row| row.values == [0.0, 0.0, 0.0, 1.0].map(Ok)) { 4 } else { 3 };
            let pose = |rows: &[Row]| {
                let values: Vec<_> =
                    rows.iter().map(|row| row.all([0, 1, 2, 3].map(Some))).collect::<Result<_, _>>()?;
                let cause = "the rows from here are no matrix of a pose; if each is a pose, name the columns above them";
                pose_of_matrix(values.as_flattened()).ok_or_else(|| fault(&rows[0], cause))
            };
            rows.chunks(height).map(pose).collect()
        }
    };
    let poses = poses?;
    let time = |row: &Row| {
        row.all([columns.stamp, columns.nanoseconds]).map(|[time, fraction]| time + fraction / 1e9)
    };
    let times = columns.stamp.map(|_| rows.iter().map(time).collect::<Result<Vec<_>, _>>()).transpose()?;
    let is_doubtful =
        matches!(columns.shape, Shape::Quaternion(..)) && !columns.is_named && looks_w_first(&poses);
    let doubt = "is read as TUM, with w last, by which the sensor turns over; if w is first, say so above the rows: `# time x y z qw qx qy qz`";
    Ok(PoseTable {
        poses,
        stamps: times.as_deref().map(stamps_of),
        indices: columns.index.and_then(|column| rows.iter().map(|row| row.get(column).ok()).collect()),
        layout: columns.describe(),
        is_kitti: matches!(columns.shape, Shape::Matrix(0)),
        warning: is_doubtful.then(|| FormatError::new(path, doubt)),
    })
}

/// Whether the sensor lies on its side or its back somewhere, and would always stand upright if w came first.
fn looks_w_first(poses: &[Pose<3>]) -> bool {
    let upright = |pose: &Pose<3>| {
        let [_, x, y, _] = pose.quaternion();
        1.0 - 2.0 * (x * x + y * y) > 0.8
    };
    poses.iter().any(|pose| pose.rotation[(2, 2)] < 0.3) && poses.iter().all(upright)
}
