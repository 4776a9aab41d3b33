//! A robot's range sensors, and what is done to each scan before it is matched.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::body::Body;
use super::motion::Motion;
use super::mount::Mount;
use super::wheels::WheelModel;
use super::{CheckUp, MirrorCheck};
use crate::geometry::{Allowances, Point, Pose, Scan, Vector, vector_of};
use crate::registration::{Guess, OdometryFault, Tracked, Viewpoint};
use crate::settings::Settings;

/// The sensors of one robot. Scans of further ones are not used.
pub const MOST_SENSORS: usize = 16;
/// The cosine of the angle from which an accelerometer overrules the stated mount on which way is up.
const OTHER_WAY_UP: f64 = 0.9;

/// What a robot remembers of itself from one run to the next.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Learned {
    wheels: WheelModel,
    /// By sensor, whether it is mirrored.
    mirrored: BTreeMap<String, bool>,
    /// By sensor, the seconds by which its stamps are late, and whether its sweep is reversed.
    timings: BTreeMap<String, (f64, bool)>,
}

impl Learned {
    /// A longer delay is that of another clock, which the next boot may set right.
    #[cfg(feature = "ros2")]
    pub fn timing_of(&self, sensor: &str) -> (f64, bool) {
        let (delay, is_reversed) = self.timings.get(sensor).copied().unwrap_or_default();
        (if delay.abs() < super::wheels::LONGEST_DELAY { delay } else { 0.0 }, is_reversed)
    }
}

/// A scan that is ready to be matched. Its points are from its own origin, along the first sensor's axes.
#[derive(Clone)]
pub struct Prepared<const D: usize> {
    pub scan: Scan,
    pub guess: Guess<D>,
    /// Where the first sensor is in the odometry's frame, as far as that is known.
    pub odom_from_first: Option<Pose<3>>,
    /// More of the robot's body has been found.
    pub has_masked_more: bool,
    /// Its sensor has just turned out to be mirrored, so the scans before it are wrong.
    pub follows_a_mirror: bool,
}

struct Sensor<const D: usize> {
    name: String,
    is_mirrored: bool,
    mirror: MirrorCheck,
    body: Body<D>,
    /// `None` for the first.
    mount: Option<Mount>,
    allowances: Allowances,
}

pub struct Rig<const D: usize> {
    /// What the user has said: that lasers are mirrored, and their timing.
    stated: Allowances,
    min_range: f64,
    deskews: bool,
    calibrates: bool,
    remembered: Learned,
    sensors: Vec<Sensor<D>>,
    /// The sensors of the last two scans, the latest first.
    latest: [usize; 2],
    motion: Motion,
    /// The sum of the predicted steps.
    reckoned: Pose<D>,
}

impl<const D: usize> Rig<D> {
    pub fn new(Settings { input, mapping, .. }: &Settings, mut remembered: Learned) -> Self {
        if !(mapping.calibrate && remembered.wheels.is_plausible()) {
            remembered.wheels = WheelModel::default();
        }
        Self {
            stated: Allowances {
                delay: input.scan_delay,
                is_reversed: input.reverse_sweep,
                is_mirrored: Some(input.mirror),
                rival_odometry: 0.0,
            },
            min_range: mapping.min_range,
            deskews: input.deskew,
            calibrates: mapping.calibrate,
            sensors: Vec::new(),
            latest: [0; 2],
            motion: Motion::new(D == 2, remembered.wheels),
            remembered,
            reckoned: Pose::identity(),
        }
    }

    pub fn sensors(&self) -> usize {
        self.sensors.len()
    }

    /// The place of a scan's sensor among them.
    fn enrol(&mut self, scan: &mut Scan) -> usize {
        if let Some(known) = self.sensors.iter().position(|sensor| sensor.name == scan.sensor) {
            return known;
        } else if self.sensors.len() == MOST_SENSORS {
            (scan.points, scan.no_returns) = Default::default();
            return 0;
        }
        let remembered = self.remembered.mirrored.get(&scan.sensor).copied();
        let is_mirrored = scan.allowances.is_mirrored.or(remembered).or(self.stated.is_mirrored);
        self.sensors.push(Sensor {
            name: scan.sensor.clone(),
            is_mirrored: D == 2 && is_mirrored == Some(true),
            mirror: MirrorCheck::default(),
            body: Body::default(),
            mount: (scan.first_from_sensor != Pose::identity()).then(Mount::default),
            allowances: scan.allowances,
        });
        self.sensors.len() - 1
    }

    pub fn prepare(&mut self, mut scan: Scan) -> Prepared<D> {
        let (number, time) = (self.enrol(&mut scan), scan.time());
        let (is_regular, sensor) = (self.sensors.len() == 1, &mut self.sensors[number]);
        (self.latest, sensor.allowances) = ([number, self.latest[0]], scan.allowances);
        scan.retain(|point| vector_of::<3>(point).norm_squared() >= self.min_range.powi(2));
        let follows_a_mirror = D == 2 && sensor.unmirror(&mut scan);

        let stated = Some(scan.first_from_sensor).filter(Pose::is_finite).unwrap_or_default();
        let odometry = scan.odom_from_sensor.filter(Pose::is_finite).map(|pose| pose * stated.inverse());
        let odometry = odometry.map(|pose| pose.convert::<D>().convert());
        let mount = sensor.mount.map_or(stated, |mount| mount.correction * stated);
        let path = scan.path.take().map(|path| path.seen_from(&stated));
        if mount != Pose::identity() {
            scan.turn(&mount.rotation);
        }
        let viewpoint = Viewpoint { sensor: number, origin: mount.convert::<D>().translation };

        let step = self.motion.predict(time, odometry, &scan.imu, is_regular);
        let step = step.map(|(predictor, step)| (predictor, step.convert::<D>()));
        let start = odometry.unwrap_or_else(|| levelled(scan.up, self.motion.inertial.rough_up())).convert();
        let moved = step.map_or(self.motion.last_step().convert(), |(_, step)| step);
        self.reckoned = (self.reckoned * moved).renormalised();
        let expected = self.motion.last_pose().map_or(start, |last| last.convert() * moved);
        if let Some(ahead) = moved.translation.try_normalize(1e-6).filter(|_| self.motion.is_stuck()) {
            sensor.body.suspect(&scan, &ahead);
        }
        let has_masked_more =
            sensor.body.mask(&mut scan, [expected, self.reckoned].map(|pose| viewpoint.on(&pose)));

        if self.deskews && scan.times.len() == scan.points.len() {
            let path = self.motion.sweep(time, &scan.times, path);
            scan.path = path.map(|path| path.seen_from(&Pose::from_translation(-mount.translation)));
        }
        scan.deskew();
        let guess = Guess { time, viewpoint, odometry: odometry.map(|pose| pose.convert()), step, start };
        let odom_from_first = self.motion.odometry().map(|[pose, _]| pose);
        Prepared { scan, guess, odom_from_first, has_masked_more, follows_a_mirror }
    }

    /// Takes the match of the scan that was prepared last.
    pub fn learn(&mut self, guess: &Guess<D>, tracked: &Tracked<D>) {
        let has_jumped = tracked.fault == Some(OdometryFault::Jump);
        if has_jumped {
            self.motion.forget_odometry();
        }
        let is_sound = self.calibrates && !has_jumped;
        let pose = tracked.local_from_sensor.convert();
        self.motion.learn(guess.time, self.latest[0], pose, tracked.innovation, is_sound);
        let Some(innovation) = tracked.innovation.filter(|_| is_sound && self.latest[0] != self.latest[1])
        else {
            return;
        };
        for (number, sign) in self.latest.into_iter().zip([1.0, -1.0]) {
            self.sensors[number].mount.iter_mut().for_each(|mount| mount.learn(&innovation, sign));
        }
    }

    /// After an unknown step, the last scan has come to lie at `pose`.
    pub fn start_again(&mut self, pose: Pose<3>) {
        self.motion.start_again(pose);
    }

    /// Whether a point of a prepared scan lies on the robot's body, as that is known now.
    pub fn is_body(&self, sensor: usize, point: &Point) -> bool {
        self.sensors[sensor].body.covers(point)
    }

    /// Against gravity in the frame of scan matching, if an inertial sensor knows it well.
    pub fn up(&self) -> Option<Vector<3>> {
        self.motion.inertial.up().filter(|_| D == 3 && !self.motion.imu_is_wrong())
    }

    /// From the first sensor's true axes to those of its stated mount.
    pub fn mount_turn(&self) -> Pose<3> {
        self.motion.odometry().map(|[_, turn]| turn).unwrap_or_default()
    }

    pub fn learned(&self) -> Learned {
        let mut mirrored = self.remembered.mirrored.clone();
        let checked = self.sensors.iter().filter(|sensor| sensor.mirror.verdict().is_some());
        mirrored.extend(checked.map(|sensor| (sensor.name.clone(), sensor.is_mirrored)));
        let timings =
            self.sensors.iter().map(|it| (it.name.clone(), (it.allowances.delay, it.allowances.is_reversed)));
        let timings = timings.filter(|(_, timing)| *timing != (0.0, false)).collect();
        Learned { wheels: self.motion.wheels.model, mirrored, timings }
    }

    /// Whether a laser is mirrored, and the user has not said so.
    pub fn has_unstated_mirror(&self) -> bool {
        self.stated.is_mirrored == Some(false) && self.sensors.iter().any(|sensor| sensor.is_mirrored)
    }

    pub fn check_up(&self) -> CheckUp {
        let worst = |size: &dyn Fn(&Sensor<D>) -> f64| {
            self.sensors.iter().map(size).max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0)
        };
        let (wheels, mount) =
            (self.motion.wheels.model, |sensor: &Sensor<D>| sensor.mount.unwrap_or_default().correction);
        let allowed =
            |sensor: &Sensor<D>| Some(sensor.allowances.delay).filter(|&delay| delay != self.stated.delay);
        CheckUp {
            body_share: worst(&|sensor| sensor.body.found()[0]),
            body_reach: worst(&|sensor| sensor.body.found()[1]),
            mount_turn: wheels.mount_turn(),
            other_mount_turn: worst(&|sensor| mount(sensor).angle()),
            other_mount_shift: worst(&|sensor| mount(sensor).translation.norm()),
            distance_error: wheels.scale() - 1.0,
            turn_error: wheels.turn_scale() - 1.0,
            veer: wheels.veer(),
            scan_delay: worst(&|sensor| allowed(sensor).unwrap_or(0.0)) + wheels.delay(),
            reversed_sweep: !self.stated.is_reversed
                && self.sensors.iter().any(|it| it.allowances.is_reversed),
            rival_odometry: worst(&|sensor| sensor.allowances.rival_odometry),
            imu_contradicts: self.motion.imu_is_wrong(),
        }
    }
}

impl<const D: usize> Sensor<D> {
    /// Swaps left and right if the laser needs that. Says whether this scan has changed the verdict.
    fn unmirror(&mut self, scan: &mut Scan) -> bool {
        if self.is_mirrored != (scan.allowances.is_mirrored == Some(true)) {
            scan.mirror();
        }
        self.mirror.add(scan);
        let is_wrong = self.mirror.verdict() == Some(true);
        if is_wrong {
            scan.mirror();
            (self.is_mirrored, self.mirror, self.body) =
                (!self.is_mirrored, MirrorCheck::default(), Body::default());
        }
        is_wrong
    }
}

/// The first pose of a robot with no odometry: upright by its mount, unless its accelerometer clearly says otherwise.
fn levelled(by_mount: Option<Vector<3>>, by_force: Option<Vector<3>>) -> Pose<3> {
    let by_mount = by_mount.and_then(|up| up.try_normalize(1e-6)).unwrap_or_else(Vector::z);
    let up = by_force.filter(|up| up.dot(&by_mount) < OTHER_WAY_UP).unwrap_or(by_mount);
    if up.sum().is_finite() { Pose::levelling(&up) } else { Pose::identity() }
}
