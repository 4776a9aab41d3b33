//! Tables of poses, and lists of times.

mod columns;
mod names;
mod table;
mod times;

use std::io::Write;
use std::path::Path;

pub(super) use table::{PoseTable, read};
pub use times::read_times;
pub(super) use times::{date, stamps_of};

use super::{FormatError, file};
use crate::geometry::{Matrix, Pose, Stamp, Vector};

/// Reads a table of poses that has stamps, such as rows of `stamp x y z qx qy qz qw`.
pub fn read_tum(path: &Path) -> Result<Vec<(Stamp, Pose<3>)>, FormatError> {
    let PoseTable { poses, stamps, .. } = read(path)?;
    let stamps = stamps
        .ok_or_else(|| FormatError::new(path, "has no stamps; expected rows of stamp x y z qx qy qz qw"))?;
    Ok(stamps.into_iter().zip(poses).collect())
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
