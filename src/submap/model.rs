//! Submaps, as agents make them and the engine takes them.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::TiedFix;
use crate::geometry::{Dimension, Matrix, Point, Pose, Stamp, Vector};

/// Keyframe points are multiples of this many metres, so that packing them loses nothing.
pub const POINT_QUANTUM: f32 = 1.0 / 128.0;
/// Of an intensity's 23 bits of fraction. What is left is finer than any sensor repeats.
const DROPPED_BITS: u32 = 18;
/// The information of a step between two keyframes of a whole cloud. No sensor measures so well.
pub(super) const EXACT: f64 = 1e16;
/// The same for the keyframes that gather what cannot be seen from any floor.
pub(super) const ALOFT: f64 = 1e17;

/// One robot's unbroken stretch of odometry. Ids are random.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RunId(pub u64);

impl fmt::Display for RunId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// Names a submap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SubmapId {
    /// The run that it is a part of.
    pub run: RunId,
    /// Counts from 0 within the run, without gaps.
    pub sequence: u32,
}

impl fmt::Display for SubmapId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.run, self.sequence)
    }
}

/// A scan that is kept.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Keyframe {
    /// At the origin of its beams. On a robot with several sensors, all keyframes have the axes of the first.
    pub submap_from_sensor: Pose<3>,
    /// In the sensor's frame.
    pub points: Vec<Point>,
    /// One for each point, or none.
    pub intensities: Vec<f32>,
    /// How well the step from the run's previous keyframe is known, for a twist in this sensor's frame.
    /// `None` stands for ordinary scan matching. On a submap's first keyframe, zero says that the step is unknown.
    pub step_information: Option<Matrix<6>>,
}

impl Keyframe {
    /// One after an ordinary step, with no intensities.
    pub fn new(submap_from_sensor: Pose<3>, points: Vec<Point>) -> Self {
        Self { submap_from_sensor, points, ..Self::default() }
    }

    /// The same with only some of its points.
    pub(crate) fn filtered(&self, keeps: impl Fn(&Point) -> bool) -> Self {
        let kept = Vec::from_iter((0..self.points.len()).filter(|&index| keeps(&self.points[index])));
        Self {
            points: kept.iter().map(|&index| self.points[index]).collect(),
            intensities: kept.iter().filter_map(|&index| self.intensities.get(index).copied()).collect(),
            ..*self
        }
    }
}

/// An intensity as a whole number: its exponent and six significant bits. One that is negative or not finite is 0.
pub fn intensity_code(intensity: f32) -> u16 {
    let usable = if intensity.is_finite() && intensity > 0.0 { intensity.min(1e30) } else { 0.0 };
    ((usable.to_bits() + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS) as u16
}

/// Undoes [`intensity_code`].
pub fn intensity_of(code: u16) -> f32 {
    f32::from_bits(u32::from(code.min(intensity_code(1e30))) << DROPPED_BITS)
}

/// Where one input scan was taken. Keyframes have such a row too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ScanPose {
    pub stamp: Stamp,
    /// An index into the submap's keyframes.
    pub keyframe: u32,
    pub keyframe_from_sensor: Pose<3>,
}

/// A sector in which a keyframe's beams met nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Opening {
    /// An index into the submap's keyframes.
    pub keyframe: u32,
    /// Radians in the sensor's frame: where it starts, and how far it goes on counter-clockwise.
    pub bearing: f32,
    pub width: f32,
    /// Metres.
    pub range: f32,
}

/// A saved 2D occupancy map, in the submap's frame.
#[derive(Clone, Debug, PartialEq)]
pub struct FinishedGrid {
    /// The grid's frame is at the outer corner of cell (0, 0), with x along a row.
    pub submap_from_grid: Pose<3>,
    /// Metres per cell.
    pub resolution: f64,
    pub width: u32,
    pub height: u32,
    /// Row-major from the lowest y: -1 is unknown, 0 free, 100 occupied.
    pub cells: Vec<i8>,
}

/// A few metres of one run: keyframes, or a saved grid.
#[derive(Clone, Debug, PartialEq)]
pub struct Submap {
    pub id: SubmapId,
    pub robot: String,
    pub dimension: Dimension,
    /// The submap by the agent's scan matching. The steps between submaps come from this.
    pub local_from_submap: Pose<3>,
    /// The submap placed so that its last keyframe lies where the robot's own odometry had it.
    /// Corrections are for this frame.
    pub odom_from_submap: Pose<3>,
    /// Empty if there is a grid.
    pub keyframes: Vec<Keyframe>,
    /// One row for each input scan, in order. Empty if there is a grid.
    pub scans: Vec<ScanPose>,
    pub grid: Option<FinishedGrid>,
    /// The sectors in which a 2D laser got no return.
    pub openings: Vec<Opening>,
    pub fixes: Vec<TiedFix>,
    /// Against gravity in the submap's frame, if an inertial sensor has measured that.
    pub up: Option<Vector<3>>,
}

/// A guess that two submaps overlap. It is verified like any other loop.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub from: SubmapId,
    pub to: SubmapId,
    /// The pose of submap `to` in the frame of `from`; `None` has it searched for.
    pub relative: Option<Pose<3>>,
}

impl Submap {
    /// `submap_from_sensor` at its first keyframe. A saved grid stands at its own frame.
    #[doc(hidden)]
    pub fn start(&self) -> Pose<3> {
        self.keyframes.first().map(|keyframe| keyframe.submap_from_sensor).unwrap_or_default()
    }

    /// The same at its last scan.
    #[doc(hidden)]
    pub fn end(&self) -> Pose<3> {
        let at = |scan: &ScanPose| {
            Some(self.keyframes.get(scan.keyframe as usize)?.submap_from_sensor * scan.keyframe_from_sensor)
        };
        self.scans
            .last()
            .and_then(at)
            .or(self.keyframes.last().map(|last| last.submap_from_sensor))
            .unwrap_or_default()
    }

    /// The direction against gravity in the submap's frame, as far as the robot knows it.
    pub(crate) fn rough_up(&self) -> Vector<3> {
        self.up.unwrap_or_else(|| self.local_from_submap.rotation.row(2).transpose())
    }

    /// Whether the step onto it is unknown. The wire leaves a trace of information in a matrix of zeros.
    pub(crate) fn follows_a_cut(&self) -> bool {
        self.keyframes
            .first()
            .and_then(|first| first.step_information)
            .is_some_and(|matrix| matrix.amax() < 1e-12)
    }

    /// The first and the last keyframe whose step is uncertain by a decimetre, and by a good part of its length.
    pub(crate) fn unfixed(&self) -> Option<[usize; 2]> {
        let axes = if self.dimension == Dimension::Two { 2 } else { 3 };
        let is_unfixed = |&index: &usize| {
            let [before, now] = [index.saturating_sub(1), index].map(|index| &self.keyframes[index]);
            let length = before.submap_from_sensor.between(&now.submap_from_sensor).translation.norm();
            let covariance =
                now.step_information.and_then(|it| (it + Matrix::identity() * 1e-6).try_inverse());
            covariance
                .is_some_and(|it| it.diagonal().rows(0, axes).sum() > f64::max(0.1, 0.25 * length).powi(2))
        };
        let first = usize::from(self.id.sequence == 0 || self.follows_a_cut());
        let mut found = (first..self.keyframes.len()).filter(is_unfixed);
        found.next().map(|first| [first, found.next_back().unwrap_or(first)])
    }

    /// Whether its keyframes stand where a robot has stood, or could.
    pub(crate) fn is_on_floors(&self) -> bool {
        let information = self.keyframes.first().and_then(|first| first.step_information);
        information.is_none_or(|matrix| matrix[(0, 0)] < ALOFT / 2.0)
    }

    /// Whether it is a piece of a whole cloud.
    pub(crate) fn is_of_a_cloud(&self) -> bool {
        let information = self.keyframes.first().and_then(|first| first.step_information);
        self.scans.is_empty() && information.is_some_and(|matrix| matrix[(0, 0)] > EXACT / 2.0)
    }

    /// Whether it is a saved grid, or a piece of a whole cloud.
    pub(crate) fn is_of_a_saved_map(&self) -> bool {
        self.grid.is_some() || self.is_of_a_cloud()
    }

    /// How it contradicts itself, if it does.
    pub(super) fn fault(&self) -> Option<&'static str> {
        let keyframe_poses = self.keyframes.iter().map(|keyframe| &keyframe.submap_from_sensor);
        let scan_poses = self.scans.iter().map(|scan| &scan.keyframe_from_sensor);
        let mut poses = [&self.local_from_submap, &self.odom_from_submap]
            .into_iter()
            .chain(keyframe_poses)
            .chain(scan_poses);
        let mut coordinates = self.keyframes.iter().flat_map(|keyframe| keyframe.points.as_flattened());
        let mut informations = self.keyframes.iter().filter_map(|keyframe| keyframe.step_information);
        let bad_grid = self.grid.as_ref().is_some_and(|grid| {
            let sized = grid.cells.len() as u64 == u64::from(grid.width) * u64::from(grid.height);
            !(sized
                && (1e-3..=10.0).contains(&grid.resolution)
                && grid.submap_from_grid.is_finite()
                && self.dimension == Dimension::Two)
        });
        let faults = [
            (self.keyframes.is_empty() == self.grid.is_none(), "must hold either keyframes or a grid"),
            (bad_grid, "has a grid that is not 2D, or whose size or resolution is wrong"),
            (
                self.scans.iter().any(|scan| scan.keyframe as usize >= self.keyframes.len()),
                "has a scan whose keyframe is missing",
            ),
            (
                self.openings.iter().any(|opening| opening.keyframe as usize >= self.keyframes.len()),
                "has an opening whose keyframe is missing",
            ),
            (
                self.keyframes.iter().any(|it| ![0, it.points.len()].contains(&it.intensities.len())),
                "has a keyframe with more or fewer intensities than points",
            ),
            (
                self.up.is_some_and(|up| !(0.99..1.01).contains(&up.norm())),
                "has an up that is no unit vector",
            ),
            (!poses.all(|pose| pose.is_finite()), "has a pose that is not finite"),
            (!coordinates.all(|value| value.abs() < 1e4), "has a point that is not finite, or 10 km away"),
            (
                !informations.all(|matrix| matrix.sum().is_finite()),
                "has an information matrix that is not finite",
            ),
        ];
        faults.into_iter().find(|fault| fault.0).map(|fault| fault.1)
    }

    pub(super) fn without_points(&self) -> Self {
        let keyframes = self.keyframes.iter().map(|keyframe| Keyframe {
            step_information: keyframe.step_information,
            ..Keyframe::new(keyframe.submap_from_sensor, Vec::new())
        });
        Self {
            robot: self.robot.clone(),
            keyframes: keyframes.collect(),
            scans: self.scans.clone(),
            grid: self.grid.clone(),
            openings: Vec::new(),
            fixes: self.fixes.clone(),
            ..*self
        }
    }

    /// Without its points and fixes, and with only the last of its rows.
    pub(crate) fn head(&self) -> Self {
        Self { scans: Vec::from_iter(self.scans.last().copied()), fixes: Vec::new(), ..self.without_points() }
    }

    /// One with nothing in it yet, at the origin of its run.
    pub fn new(id: SubmapId, robot: &str, dimension: Dimension) -> Self {
        Self {
            id,
            robot: robot.to_owned(),
            dimension,
            local_from_submap: Pose::identity(),
            odom_from_submap: Pose::identity(),
            keyframes: Vec::new(),
            scans: Vec::new(),
            grid: None,
            openings: Vec::new(),
            fixes: Vec::new(),
            up: None,
        }
    }

    /// A saved map, as a run of one submap whose frame is that map's own.
    pub fn of_grid(robot: &str, run: RunId, grid: FinishedGrid) -> Self {
        Self { grid: Some(grid), ..Self::new(SubmapId { run, sequence: 0 }, robot, Dimension::Two) }
    }
}
