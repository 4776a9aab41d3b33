//! Makes planar scans of 3D ones, and of those of a laser that is not level.

use std::collections::BTreeMap;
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
        let dimension = if scan.is_planar() { Dimension::Two } else { Dimension::Three };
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
        let is_finite = |end: &Point| end.iter().all(|value| value.is_finite());
        scan.retain(is_finite);
        scan.no_returns.retain(is_finite);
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
        matches!(self, Self::Flattened(flattener) if flattener.floors.is_empty())
    }
}

/// Projects a planar scan and its pose on the ground. This mirrors the scan of a laser that hangs upside down.
pub(super) fn project(scan: &mut Scan) {
    let own = scan.odom_from_sensor.unwrap_or(scan.first_from_sensor);
    let first = own * scan.first_from_sensor.inverse();
    let is_level = |pose: &Pose<3>| pose.rotation[(2, 2)] == 1.0 && pose.translation.z == 0.0;
    if is_level(&own) && is_level(&first) {
        return;
    }
    let [own_level, first_level] = [own, first].map(|pose| pose.convert::<2>().convert::<3>());
    scan.turn(&own_level.between(&own).rotation);
    scan.turn_first(&first_level.between(&first).rotation);
    scan.ends_mut().for_each(|end| end[2] = 0.0);
    scan.odom_from_sensor = scan.odom_from_sensor.map(|_| own_level);
    if scan.first_from_sensor != Pose::identity() {
        scan.first_from_sensor = first_level.between(&own_level);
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
    /// By sensor, and that of the one whose scan is being flattened.
    floors: BTreeMap<String, Floor>,
    floor: Option<Floor>,
    /// Stands the odometry's frame upright. Fixed when the floor is first seen.
    upright_from_odom: Option<Pose<3>>,
    random: Rng,
}

impl Flattener {
    fn new(settings: &InputSettings) -> Self {
        let band = settings.flatten_from..settings.flatten_from + settings.flatten_band;
        Self {
            band,
            floors: BTreeMap::new(),
            floor: None,
            upright_from_odom: None,
            random: Rng::with_seed(0),
        }
    }

    /// Until the floor has been seen, the sensor is taken to be level.
    fn flatten(&mut self, mut scan: Scan) -> Scan {
        scan.deskew();
        let hangs = scan.odom_from_sensor.is_some_and(|pose| pose.rotation[(2, 2)] < -STEEPEST_TILT);
        let by_mount = scan.up.filter(|up| up.z.abs() < STEEPEST_TILT && scan.odom_from_sensor.is_none());
        let rough_up = by_mount.unwrap_or(Vector::<3>::z() * if hangs { -1.0 } else { 1.0 });
        self.floor = self.floors.get(&scan.sensor).copied();
        self.floor = self.find_floor(&scan.points, &rough_up).or(self.floor);
        self.floors.extend(self.floor.map(|floor| (scan.sensor.clone(), floor)));
        let floor =
            self.floor.unwrap_or(Floor { up: rough_up, sensor_height: self.band.start + 2.0 * THICKNESS });
        let [level_from_sensor, level_from_first] = [floor.up, scan.first_from_sensor.rotation * floor.up]
            .map(|up| {
                let levelling = Pose::levelling(&up);
                Pose::planar(0.0, 0.0, levelling.yaw()).between(&levelling)
            });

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
        scan.turn_first(&level_from_first.rotation);
        if scan.first_from_sensor != Pose::identity() {
            let mount = level_from_first * scan.first_from_sensor * level_from_sensor.inverse();
            scan.first_from_sensor = mount.convert::<2>().convert();
        }
        scan.allowances.is_mirrored = Some(false);
        Scan { points, odom_from_sensor, intensities: Vec::new(), up: None, ..scan }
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
