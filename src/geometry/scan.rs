//! What a range sensor delivers.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Fix, Pose, Stamp, Vector};

/// A point near its own frame's origin, in metres. In 2D, z is 0.
pub type Point = [f32; 3];

/// The first `D` coordinates of a point.
#[inline]
pub fn vector_of<const D: usize>(point: &Point) -> Vector<D> {
    Vector::from_fn(|axis, _| f64::from(point[axis]))
}

/// Undoes [`vector_of`].
#[inline]
pub fn point_of<const D: usize>(vector: &Vector<D>) -> Point {
    std::array::from_fn(|axis| if axis < D { vector[axis] as f32 } else { 0.0 })
}

/// Whether a robot or a site maps a plane or a volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Dimension {
    /// Planar scans, and poses of x, y and yaw.
    #[serde(rename = "2D")]
    Two,
    /// Point clouds, and poses with six degrees of freedom.
    #[serde(rename = "3D")]
    Three,
}

impl fmt::Display for Dimension {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Two { "2D" } else { "3D" })
    }
}

/// One sweep of a range sensor.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Scan {
    /// When it was taken.
    pub stamp: Stamp,
    /// Where beams ended, in the sensor's frame.
    pub points: Vec<Point>,
    /// The sensor's pose by the robot's own odometry, if it has any.
    pub odom_from_sensor: Option<Pose<3>>,
    /// For each beam of a 2D laser that had no return, how far it would have seen. In the sensor's frame.
    pub no_returns: Vec<Point>,
    /// The satellite fixes since the scan before.
    pub fixes: Vec<Fix>,
}

impl Scan {
    /// A scan of these returns, with the sensor's pose by the robot's own odometry if it has any.
    pub fn new(stamp: Stamp, points: Vec<Point>, odom_from_sensor: Option<Pose<3>>) -> Self {
        Self { stamp, points, odom_from_sensor, ..Self::default() }
    }

    /// Whether it says nothing at all.
    pub(crate) fn is_empty(&self) -> bool {
        self.points.is_empty() && self.no_returns.is_empty()
    }

    /// The ends of all beams.
    pub(crate) fn ends_mut(&mut self) -> impl Iterator<Item = &mut Point> {
        self.points.iter_mut().chain(&mut self.no_returns)
    }

    /// Swaps left and right.
    pub(crate) fn mirror(&mut self) {
        self.ends_mut().for_each(|end| end[1] = -end[1]);
    }
}
