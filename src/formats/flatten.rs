//! Makes planar scans of 3D ones, and of those of a laser that is not level.

use std::f64::consts::{PI, TAU};

use fastrand::Rng;

use crate::geometry::{Dimension, Eigen, Moments, Point, Pose, Scan, Vector, point_of, vector_of};
use crate::settings::InputSettings;

/// The directions of a flattened scan.
const BEARINGS: usize = 720;
/// Metres. Points this near a plane lie on it, and points this far behind the nearest hit the same thing.
const THICKNESS: f64 = 0.06;
/// The cosine of the steepest tilt of a sensor against the floor.
const STEEPEST_TILT: f64 = 0.7;
/// Metres. One ring of a laser also spans a plane, but that passes through the sensor.
const LOWEST_SENSOR: f64 = 0.12;
const SAMPLE_POINTS: usize = 600;
const TRIALS: usize = 120;

/// What is done to each of a robot's scans, as decided by the first that has points.
pub enum Shaper {
    Planar,
    Spatial,
    Flattened(Box<Flattener>),
}

impl Shaper {
    /// For scans that come in with this dimension.
    pub fn new(dimension: Dimension, settings: &InputSettings) -> Self {
        match dimension {
            Dimension::Two => Self::Planar,
            Dimension::Three if settings.flatten => Self::Flattened(Box::new(Flattener::new(settings))),
            Dimension::Three => Self::Spatial,
        }
    }

    /// `None` for a scan that says nothing.
    pub fn for_scans_like(scan: &Scan, settings: &InputSettings) -> Option<Self> {
        let dimension = if is_planar(&scan.points) { Dimension::Two } else { Dimension::Three };
        (!scan.is_empty()).then(|| Self::new(dimension, settings))
    }

    /// Of the scans that come out.
    pub fn dimension(&self) -> Dimension {
        if matches!(self, Self::Spatial) { Dimension::Three } else { Dimension::Two }
    }

    pub fn shape(&mut self, mut scan: Scan) -> Scan {
        match self {
            Self::Planar => project(&mut scan),
            Self::Spatial => {}
            Self::Flattened(flattener) => scan = flattener.flatten(scan),
        }
        // Absurd numbers in a damaged file can overflow when they are transformed.
        for ends in [&mut scan.points, &mut scan.no_returns] {
            ends.retain(|end| end.iter().all(|value| value.is_finite()));
        }
        scan.odom_from_sensor = scan.odom_from_sensor.filter(Pose::is_finite);
        scan
    }

    /// Takes the robot's odometry frame to the one that shaped scans are posed in.
    pub fn upright_from_odom(&self) -> Pose<3> {
        match self {
            Self::Flattened(flattener) => flattener.upright_from_odom.unwrap_or_default(),
            _ => Pose::identity(),
        }
    }

    pub(super) fn lacks_floor(&self) -> bool {
        matches!(self, Self::Flattened(flattener) if flattener.floor.is_none())
    }
}

/// Whether all points lie in the sensor's xy plane.
pub(super) fn is_planar(points: &[Point]) -> bool {
    points.iter().all(|point| point[2].abs() < 1e-3)
}

/// Projects a planar scan and its pose on the ground. This mirrors the scan of a laser that hangs upside down.
pub(super) fn project(scan: &mut Scan) {
    let Some(odom_from_sensor) = scan.odom_from_sensor else { return };
    if odom_from_sensor.rotation[(2, 2)] != 1.0 || odom_from_sensor.translation.z != 0.0 {
        let level = odom_from_sensor.convert::<2>().convert();
        let turn = level.between(&odom_from_sensor).rotation;
        scan.ends_mut().for_each(|point| *point = point_of(&(turn * vector_of(point)).xy()));
        scan.fixes.iter_mut().for_each(|fix| fix.antenna = turn * fix.antenna);
        scan.odom_from_sensor = Some(level);
    }
}

/// A plane below the sensor, in the sensor's frame.
#[derive(Clone, Copy)]
struct Floor {
    up: Vector<3>,
    sensor_height: f64,
}

impl Floor {
    /// `None` unless the plane could be a floor, given roughly where up is.
    fn through(point: &Vector<3>, normal: &Vector<3>, rough_up: &Vector<3>) -> Option<Self> {
        let up = normal.try_normalize(1e-9)? * normal.dot(rough_up).signum();
        let floor = Self { up, sensor_height: -up.dot(point) };
        (up.dot(rough_up) > STEEPEST_TILT && floor.sensor_height > LOWEST_SENSOR).then_some(floor)
    }

    fn height(&self, point: &Vector<3>) -> f64 {
        self.up.dot(point) + self.sensor_height
    }

    /// Points on the plane count for it, and points beneath it against.
    fn support(&self, points: &[Vector<3>]) -> f64 {
        let vote = |height: f64| f64::from(height.abs() < THICKNESS) - f64::from(height < -3.0 * THICKNESS);
        points.iter().map(|point| vote(self.height(point))).sum()
    }

    fn refitted(self, points: &[Vector<3>], thickness: f64) -> Self {
        let mut moments = Moments::<3>::default();
        points
            .iter()
            .filter(|point| self.height(point).abs() < thickness)
            .for_each(|point| moments.push(point));
        let fitted = Self::through(&moments.mean(), &Eigen::of(&moments.scatter()).vector(0), &self.up);
        fitted.filter(|_| moments.count > 10.0).unwrap_or(self)
    }
}

/// Turns one robot's 3D scans into what a level 2D laser at the same place would see: the nearest obstacle
/// on each bearing, within a band of heights above the floor. The floor is found in the scans themselves.
pub struct Flattener {
    band: std::ops::Range<f64>,
    floor: Option<Floor>,
    /// Stands the odometry's frame upright. Fixed when the floor is first seen.
    upright_from_odom: Option<Pose<3>>,
    random: Rng,
}

impl Flattener {
    fn new(settings: &InputSettings) -> Self {
        let band = settings.flatten_from..settings.flatten_from + settings.flatten_band;
        Self { band, floor: None, upright_from_odom: None, random: Rng::with_seed(0) }
    }

    /// Until the floor has been seen, the sensor is taken to be level.
    fn flatten(&mut self, mut scan: Scan) -> Scan {
        let mut fixes = std::mem::take(&mut scan.fixes);
        let hangs = scan.odom_from_sensor.is_some_and(|pose| pose.rotation[(2, 2)] < -STEEPEST_TILT);
        let rough_up = Vector::<3>::z() * if hangs { -1.0 } else { 1.0 };
        self.floor = self.find_floor(&scan.points, &rough_up).or(self.floor);
        let floor =
            self.floor.unwrap_or(Floor { up: rough_up, sensor_height: self.band.start + 2.0 * THICKNESS });
        let level_from_sensor = Pose::levelling(&floor.up);
        let heading = Pose::planar(0.0, 0.0, level_from_sensor.yaw());
        let level_from_sensor = heading.between(&level_from_sensor);

        let odom_from_sensor = scan.odom_from_sensor.map(|odom_from_sensor| {
            let up = odom_from_sensor.rotation * floor.up;
            // A frame that is upright but for noise stays as it is, since corrections refer to it.
            let upright = if up.z > 0.995 { Pose::identity() } else { Pose::levelling(&up) };
            self.upright_from_odom = self.upright_from_odom.or(self.floor.map(|_| upright));
            let upright_from_sensor = self.upright_from_odom.unwrap_or_default() * odom_from_sensor;
            (upright_from_sensor * level_from_sensor.inverse()).convert::<2>().convert()
        });
        let in_band =
            scan.points.iter().map(vector_of).filter(|point| self.band.contains(&floor.height(point)));
        let points = nearest_by_bearing(in_band.map(|point| level_from_sensor.apply(&point).xy()));
        fixes.iter_mut().for_each(|fix| fix.antenna = level_from_sensor.apply(&fix.antenna));
        Scan { fixes, ..Scan::new(scan.stamp, points, odom_from_sensor) }
    }

    /// RANSAC, in which the previous floor has a head start.
    fn find_floor(&mut self, points: &[Point], rough_up: &Vector<3>) -> Option<Floor> {
        let random = &mut self.random;
        let sample: Vec<Vector<3>> =
            (0..SAMPLE_POINTS).map(|_| random.choice(points).map(vector_of)).collect::<Option<_>>()?;
        let up = self.floor.map_or(*rough_up, |floor| floor.up);
        let low: Vec<_> = sample.iter().filter(|point| self.floor.is_none() || up.dot(point) < 0.0).collect();
        let trials = if self.floor.is_some() { TRIALS } else { 40 * TRIALS };
        let guesses = (0..trials).filter_map(|_| {
            let (a, b, c) = (*random.choice(&low)?, *random.choice(&low)?, *random.choice(&low)?);
            Floor::through(a, &(b - a).cross(&(c - a)), rough_up).map(|floor| (floor, floor.support(&sample)))
        });
        let previous = self.floor.map(|floor| (floor, 1.5 * floor.support(&sample)));
        let (best, support) = guesses.chain(previous).max_by(|a, b| a.1.total_cmp(&b.1))?;
        let is_enough = support > 0.04 * SAMPLE_POINTS as f64;
        is_enough.then(|| {
            [2.0, 1.0, 0.5].iter().fold(best, |floor, share| floor.refitted(&sample, share * THICKNESS))
        })
    }
}

/// Averages over the nearest surface, since the single nearest point would be biased by the range noise.
fn nearest_by_bearing(points: impl Iterator<Item = Vector<2>>) -> Vec<Point> {
    let bearing =
        |point: &Vector<2>| ((point.y.atan2(point.x) + PI) / TAU * BEARINGS as f64) as usize % BEARINGS;
    let points: Vec<_> = points.map(|point| (bearing(&point), point.norm(), point)).collect();
    let mut nearest = [f64::INFINITY; BEARINGS];
    for &(bearing, range, _) in &points {
        nearest[bearing] = nearest[bearing].min(range);
    }
    let mut sums = vec![(Vector::<2>::zeros(), 0.0); BEARINGS];
    for (bearing, _, point) in
        points.into_iter().filter(|&(bearing, range, _)| range < nearest[bearing] + THICKNESS)
    {
        sums[bearing] = (sums[bearing].0 + point, sums[bearing].1 + 1.0);
    }
    sums.into_iter().filter(|sum| sum.1 > 0.0).map(|(sum, count)| point_of(&(sum / count))).collect()
}
