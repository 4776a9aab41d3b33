//! What a range sensor delivers.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Fix, Matrix, Pose, Stamp, SweepPath, Vector};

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

/// Whether all points lie in the xy plane.
pub fn is_planar(points: &[Point]) -> bool {
    points.iter().all(|point| point[2].abs() < 1e-3)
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

/// One reading of an inertial sensor, along the axes of the robot's first range sensor.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ImuSample {
    /// On the clock of the scans.
    pub stamp: Stamp,
    /// Radians a second.
    pub rate: Vector<3>,
    /// The specific force in m/s², which points up at rest. Zero for a gyro alone.
    pub force: Vector<3>,
    /// Where the inertial sensor sits.
    pub position: Vector<3>,
}

/// What a scan's source has found out about its sensor, and has already allowed for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Allowances {
    /// Seconds by which the stamp is late against the odometry.
    pub delay: f64,
    /// A laser's last beam was its earliest.
    pub is_reversed: bool,
    /// Whether left and right have been swapped. `None` if the source has not looked.
    pub is_mirrored: Option<bool>,
    /// Metres at which a second publisher of the odometry lies, whose poses are left out.
    pub rival_odometry: f64,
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
    /// The satellite fixes since the scan before. Their antenna is in the first sensor's frame.
    pub fixes: Vec<Fix>,
    /// Seconds from the stamp to each point, or none.
    pub times: Vec<f32>,
    /// One for each point in the sensor's own unit, or none.
    pub intensities: Vec<f32>,
    /// Tells the sensors of one robot apart.
    pub sensor: String,
    /// Where it sits against the robot's first sensor, whose poses the trajectory has.
    pub first_from_sensor: Pose<3>,
    /// Against gravity by the sensor's mount, in its frame. A robot with no odometry starts level by it.
    pub up: Option<Vector<3>>,
    /// The inertial readings since the scan before, up to this one's last point.
    pub imu: Vec<ImuSample>,
    /// How the odometry has the sensor move meanwhile.
    pub(crate) path: Option<SweepPath>,
    pub(crate) allowances: Allowances,
}

impl Scan {
    /// Seconds. Point times that span more are in another unit, or wrong.
    pub(crate) const LONGEST_SWEEP: f64 = 0.6;

    /// A scan of these returns, with the sensor's pose by the robot's own odometry if it has any.
    pub fn new(stamp: Stamp, points: Vec<Point>, odom_from_sensor: Option<Pose<3>>) -> Self {
        Self { stamp, points, odom_from_sensor, ..Self::default() }
    }

    /// Whether it says nothing at all.
    pub(crate) fn is_empty(&self) -> bool {
        self.points.is_empty() && self.no_returns.is_empty()
    }

    /// When it was taken, by the odometry's clock.
    pub(crate) fn time(&self) -> Stamp {
        self.stamp.after(-self.allowances.delay)
    }

    /// Drops points, with their times and intensities.
    pub(crate) fn retain(&mut self, keeps: impl Fn(&Point) -> bool) {
        if self.points.iter().all(&keeps) {
            return;
        }
        for values in [&mut self.times, &mut self.intensities] {
            let mut points = self.points.iter();
            values.retain(|_| points.next().is_some_and(&keeps));
        }
        self.points.retain(keeps);
    }

    /// Moves each point to where the sensor would have seen it at the stamp.
    #[doc(hidden)]
    pub fn deskew(&mut self) {
        let times = std::mem::take(&mut self.times);
        let Some(path) = self.path.take() else { return };
        let is_planar = self.is_planar();
        for (point, time) in self.points.iter_mut().zip(times) {
            let moved = path.apply(&vector_of(point), time);
            *point = if is_planar { point_of(&moved.xy()) } else { point_of(&moved) };
        }
    }

    /// Whether all points lie in the sensor's xy plane.
    pub(crate) fn is_planar(&self) -> bool {
        is_planar(&self.points)
    }

    /// Gives the sensor other axes. Its odometry and its mount are the caller's to change.
    pub(crate) fn turn(&mut self, new_from_old: &Matrix<3>) {
        self.ends_mut().for_each(|end| *end = point_of(&(new_from_old * vector_of(end))));
        let turn = Pose { rotation: *new_from_old, ..Pose::identity() };
        self.path = self.path.take().map(|path| path.seen_from(&turn));
        self.up = self.up.map(|up| new_from_old * up);
    }

    /// The same for the first sensor, in whose frame the fixes and the inertial readings are.
    pub(crate) fn turn_first(&mut self, new_from_old: &Matrix<3>) {
        let readings = self.imu.iter_mut().flat_map(|it| [&mut it.rate, &mut it.force, &mut it.position]);
        let antennas = self.fixes.iter_mut().map(|fix| &mut fix.antenna);
        readings.chain(antennas).for_each(|vector| *vector = new_from_old * *vector);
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
