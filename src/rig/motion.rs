//! Predicts the first sensor's motion from the wheels, the inertial sensor and the path so far, and learns which to believe.

use super::check_up::NOTABLE_TURN;
use super::history::{BASELINE, History};
use super::inertial::Inertial;
use super::wheels::{Level, Waypoint, WheelModel, Wheels};
use crate::geometry::{ImuSample, Matrix, Pose, Stamp, SweepPath, Vector};
use crate::registration::{Innovation, Predictor};

/// The weight of one scan in a mean error.
const MEMORY: f64 = 0.002;
/// Metres of a step: up to which the wheels report nothing, and from which the scans say that the robot moves.
const STILL: [f64; 2] = [0.002, 0.015];
/// Metres from the axis of a turn on the spot, within which the sensor is taken to sit for both.
const LEVER: f64 = 0.4;
/// After so many such steps in a row the robot is being carried, or is pushed with its wheels locked.
const CARRIED_AFTER: u32 = 3;
/// Of a carried robot's last step, the share that is expected again. So one that is put down where the scans fix nothing stops.
const MOMENTUM: f64 = 0.95;

/// The mean squared errors of the inertial sensor's predictions, and of those that it would replace.
#[derive(Clone, Copy, Default)]
struct Contest([f64; 2]);

impl Contest {
    fn add(&mut self, errors: [f64; 2]) {
        (0..2).for_each(|side| self.0[side] += MEMORY * (errors[side].powi(2) - self.0[side]));
    }

    /// A few errors of some millimetres or milliradians decide nothing.
    fn is_lost_by(&self, factor: f64) -> bool {
        self.0[0] > factor * self.0[1] + MEMORY * 1e-4
    }

    fn is_won(&self) -> bool {
        Self([self.0[1], self.0[0]]).is_lost_by(1.5)
    }
}

/// The steps onto the latest scan that were on offer.
#[derive(Clone, Copy, Default)]
struct Offers {
    /// By the wheels, or else at constant velocity.
    plain: Pose<3>,
    inertial: Option<Pose<3>>,
    /// Whether the wheels report no shift.
    is_still: bool,
    /// What was reported for the scan's true time, with its plane.
    odometry: Option<(Pose<3>, Level)>,
}

pub(super) struct Motion {
    is_planar: bool,
    pub wheels: Wheels,
    pub inertial: Inertial,
    turns: Contest,
    shifts: Contest,
    reported: History,
    tracked: History,
    /// The last scan's time and pose, and the step onto it.
    last: Option<(Stamp, Pose<3>, Pose<3>)>,
    offers: Offers,
    /// It waits for the velocity after it. One from before alone would share the error of its pose, and fake a delay.
    waypoint: Option<(Stamp, Waypoint)>,
    /// The steps in a row that the wheels have missed.
    missed: u32,
    /// Fading sums of the metres of the last few steps: by the wheels, and by the scans.
    lately: [f64; 2],
}

impl Motion {
    pub fn new(is_planar: bool, remembered: WheelModel) -> Self {
        Self {
            is_planar,
            wheels: Wheels::new(remembered),
            inertial: Inertial::default(),
            turns: Contest::default(),
            shifts: Contest::default(),
            reported: History::default(),
            tracked: History::default(),
            last: None,
            offers: Offers::default(),
            waypoint: None,
            missed: 0,
            lately: [0.0; 2],
        }
    }

    pub fn last_pose(&self) -> Option<Pose<3>> {
        self.last.map(|(_, pose, _)| pose)
    }

    pub fn last_step(&self) -> Pose<3> {
        self.last.map(|(.., step)| step).unwrap_or_default()
    }

    /// Where the sensor truly is in the odometry's frame at the latest scan, and the turn from its stated mount.
    pub fn odometry(&self) -> Option<[Pose<3>; 2]> {
        let (pose, level) = self.offers.odometry?;
        // A slight turn is left in, so that tf lays the scans of a sound robot exactly on the map.
        let found = self.wheels.model.mount_turn();
        let turn = level.turn(found * (2.0 * found.abs() / NOTABLE_TURN - 1.0).clamp(0.0, 1.0));
        Some([pose * turn, turn])
    }

    /// Whether the wheels have lately driven, and the scans have all but stood still.
    pub fn is_stuck(&self) -> bool {
        self.lately[0] > 0.08 && self.lately[1] < 0.4 * self.lately[0]
    }

    /// Odometry is taken until the gyro has proved better. Constant velocity is taken only once that has.
    fn takes_gyro(&self) -> bool {
        if self.offers.odometry.is_some() { self.turns.is_won() } else { !self.turns.is_lost_by(1.5) }
    }

    /// Whether the inertial sensor's turns are far from those of the scans.
    pub fn imu_is_wrong(&self) -> bool {
        self.turns.is_lost_by(10.0)
    }

    /// The step onto a scan. `is_regular` if one sensor takes them all: stamps then tell less than the last step does.
    pub fn predict(
        &mut self,
        time: Stamp,
        odometry: Option<Pose<3>>,
        readings: &[ImuSample],
        is_regular: bool,
    ) -> Option<(Predictor, Pose<3>)> {
        self.inertial.add(readings);
        self.inertial.advance(time);
        let odometry = odometry.map(|pose| {
            self.reported.push(time, pose);
            let delay = Some(self.wheels.model.delay()).filter(|&delay| delay != 0.0);
            (delay.and_then(|delay| self.reported.at(time.after(-delay))).unwrap_or(pose), Level::of(&pose))
        });
        let before = std::mem::replace(&mut self.offers, Offers { odometry, ..Offers::default() }).odometry;
        let (then, pose, last_step) = self.last?;
        let by_wheels = before
            .zip(odometry)
            .map(|((from, _), (to, level))| self.wheels.corrected(&from.between(&to), &level));
        let steady = || Pose::exp(&(self.tracked.velocity() * time.seconds_since(then).clamp(-1.0, 1.0)));
        self.offers.plain = by_wheels.unwrap_or_else(|| if is_regular { last_step } else { steady() });
        self.offers.is_still =
            by_wheels.is_some_and(|step| step.translation.norm() < STILL[0] + LEVER * step.angle());
        let is_carried = self.offers.is_still && self.missed >= CARRIED_AFTER;
        if is_carried {
            self.offers.plain.translation = last_step.translation * MOMENTUM;
        }
        self.offers.inertial = self.inertial.pose_at(time).map(|now| pose.between(&now));
        let step = self.blended(&self.offers.plain, self.offers.inertial);
        match by_wheels {
            Some(_) if is_carried => Some((Predictor::Carried, step)),
            Some(_) => Some((Predictor::Odometry, step)),
            None if step != self.offers.plain => Some((Predictor::Inertial, step)),
            None => (!is_regular).then_some((Predictor::Steady, step)),
        }
    }

    /// A step with the gyro's turn. An accelerometer's shift is taken only for want of odometry, and only in 3D.
    fn blended(&self, plain: &Pose<3>, inertial: Option<Pose<3>>) -> Pose<3> {
        let Some(inertial) = inertial.filter(|_| self.takes_gyro()) else { return *plain };
        let shifts = self.offers.odometry.is_none() && !self.is_planar && !self.shifts.is_lost_by(1.5);
        let step =
            Pose { translation: if shifts { inertial.translation } else { plain.translation }, ..inertial };
        if self.is_planar { step.convert::<2>().convert() } else { step }
    }

    /// The path during the latest scan, which has these point `times`. `stated` is the path by its source's odometry.
    pub fn sweep(&self, time: Stamp, times: &[f32], stated: Option<SweepPath>) -> Option<SweepPath> {
        let origin = self.inertial.pose_at(time).filter(|_| self.takes_gyro());
        let velocity = match self.offers.odometry {
            Some(_) => self.reported.velocity(),
            None => origin.map(|_| self.tracked.velocity())?,
        };
        let path = stated.or_else(|| SweepPath::over(times, |seconds| Pose::exp(&(velocity * seconds))))?;
        Some(path.changed(|seconds, step| {
            let plain = self.offers.odometry.map_or(*step, |(_, level)| self.wheels.corrected(step, &level));
            let inertial =
                origin.and_then(|origin| Some(origin.between(&self.inertial.pose_at(time.after(seconds))?)));
            self.blended(&plain, inertial)
        }))
    }

    /// Takes the latest scan's pose. `is_sound` unless the odometry or the scan failed there.
    pub fn learn(
        &mut self,
        time: Stamp,
        sensor: usize,
        pose: Pose<3>,
        innovation: Option<Innovation>,
        is_sound: bool,
    ) {
        let step = self.last_pose().map(|last| last.between(&pose)).unwrap_or_default();
        self.last = Some((time, pose, step));
        self.tracked.push(time, pose);
        self.missed = match self.offers.is_still {
            true if step.translation.norm() > STILL[1] + LEVER * step.angle() => {
                (self.missed + 1).min(3 * CARRIED_AFTER)
            }
            true => self.missed.saturating_sub(1),
            false => 0,
        };
        let by_wheels = self.offers.odometry.filter(|_| is_sound).map_or(step, |_| self.offers.plain);
        for (sum, step) in self.lately.iter_mut().zip([by_wheels, step]) {
            *sum = 0.7 * *sum + step.translation.norm();
        }
        let velocity = self.tracked.velocity();
        if let Some(inertial) = self.offers.inertial.filter(|_| innovation.is_some()) {
            let inertial = if self.is_planar { inertial.convert::<2>().convert() } else { inertial };
            let errors = [inertial, self.offers.plain].map(|offer| offer.between(&step));
            self.turns.add(errors.map(|error| error.angle()));
            self.shifts.add(errors.map(|error| error.translation.norm()));
        }
        let covariance = innovation.and_then(|innovation| self.covariance_of(&innovation.scan));
        self.inertial.correct(time, &pose, covariance, &velocity.xyz());
        match (self.offers.odometry.filter(|_| is_sound && self.missed < CARRIED_AFTER), innovation) {
            (Some((odometry, level)), Some(Innovation { scan, share, .. })) => {
                let is_due = |(then, _): &mut (Stamp, Waypoint)| time.seconds_since(*then).abs() >= BASELINE;
                if let Some((_, before)) = self.waypoint.take_if(is_due) {
                    self.wheels.pass(Waypoint { velocity: (before.velocity + velocity) / 2.0, ..before });
                }
                let now = Waypoint {
                    sensor,
                    tracked: pose,
                    information: scan,
                    velocity,
                    odometry,
                    level,
                    trust: share,
                };
                self.waypoint.get_or_insert((time, now));
            }
            _ => self.interrupt(),
        }
    }

    fn interrupt(&mut self) {
        self.waypoint = None;
        self.wheels.interrupt();
    }

    pub fn start_again(&mut self, pose: Pose<3>) {
        self.last = self.last.map(|(time, ..)| (time, pose, Pose::identity()));
        self.tracked.clear();
        self.interrupt();
        self.inertial.start_again();
    }

    /// For odometry that has leapt.
    pub fn forget_odometry(&mut self) {
        self.reported.clear();
    }

    /// A planar robot keeps its height, roll and pitch to a few centimetres and degrees.
    fn covariance_of(&self, information: &Matrix<6>) -> Option<Matrix<6>> {
        let least =
            Vector::from_fn(|axis, _| if self.is_planar && (2..5).contains(&axis) { 1e3 } else { 1e-2 });
        Some((information + Matrix::from_diagonal(&least)).cholesky()?.inverse())
    }
}
