//! Calibrates the odometry against the scans.
//!
//! Over a short stretch, let `m` be the sensor's true motion on the level, as (x, y, turn), and `o` what the odometry
//! reports. The model is `o = A m + d Δv`. The matrix `A` holds the wheels' scale and the mount's turn as one complex factor,
//! the mount's lever, the veer and the scale of turns. `d` is the scans' delay, and `Δv` the change in velocity. It minimises
//! `Σ ρ(‖o - A m - d Δv‖²)` over the latest stretches, under Cauchy's loss, each weighted by the wheels' noise and by how well
//! the scans fixed its two ends. Since `m` is the better known, it is the regressor.

use std::collections::VecDeque;

use nalgebra::SMatrix;
use serde::{Deserialize, Serialize};

use crate::geometry::{Matrix, Pose, Vector, project_information};
use crate::solver::cauchy;

const COUNT: usize = 8;
/// The deviations of the terms of a [`WheelModel`] before anything is seen. A mount may be turned any way.
const PRIOR: [f64; COUNT] = [1.0, 1.0, 0.3, 0.3, 0.05, 0.05, 0.05, 0.2];
/// Changes under these are not worth making, or likelier an error of scan matching.
const SLIGHT: [f64; COUNT] = [1e-3, 1e-3, 0.01, 0.01, 1e-4, 1e-4, 2e-3, 0.01];
/// A change is made by half at this many deviations.
const SIGNIFICANT: f64 = 3.0;
/// Metres and radians of one stretch, and how many stretches are kept.
const STRETCH: f64 = 0.4;
const KEPT: usize = 400;
/// The wheels' variance per metre or radian before any is seen, and how many stretches that counts as.
const FIRST_NOISE: (f64, f64) = (4e-4, 2.0);
/// The share of a step by which a prediction misleads scan matching.
const GROSS: f64 = 0.3;
/// Seconds. A longer delay is another clock.
pub const LONGEST_DELAY: f64 = 0.8;

/// The factor's real and imaginary part, the lever's x and y, the veer per metre of x and of y, the turns' scale, the delay.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct WheelModel([f64; COUNT]);

impl Default for WheelModel {
    fn default() -> Self {
        Self([1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0])
    }
}

impl WheelModel {
    fn matrix(&self) -> Matrix<3> {
        let [a, b, lever_x, lever_y, veer_x, veer_y, turns, _] = self.0;
        Matrix::<3>::new(a, -b, lever_x, b, a, lever_y, veer_x, veer_y, turns)
    }

    /// Reported metres for each true one.
    pub fn scale(&self) -> f64 {
        self.0[0].hypot(self.0[1])
    }

    /// Radians by which the sensor is turned to the left of its stated mount.
    pub fn mount_turn(&self) -> f64 {
        self.0[1].atan2(self.0[0])
    }

    /// Reported radians for each metre driven straight.
    pub fn veer(&self) -> f64 {
        self.0[4].hypot(self.0[5])
    }

    /// Reported radians for each true one.
    pub fn turn_scale(&self) -> f64 {
        self.0[6]
    }

    /// Seconds by which the scans' stamps are late.
    pub fn delay(&self) -> f64 {
        self.0[7]
    }

    /// Odometry that stands still, or turns the wrong way, is broken and not miscalibrated.
    pub fn is_plausible(&self) -> bool {
        let is_a_scale = |scale: f64| (0.2..5.0).contains(&scale);
        is_a_scale(self.scale())
            && is_a_scale(self.turn_scale())
            && self.delay().abs() < LONGEST_DELAY
            && self.0[2..6].iter().all(|term| term.abs() < 2.0)
            && self.matrix().determinant() > 0.01
    }
}

/// The plane that a robot drives in, as its sensor has it.
#[derive(Clone, Copy, Default)]
pub(super) struct Level(Pose<3>);

impl Level {
    pub fn of(odom_from_sensor: &Pose<3>) -> Self {
        Self(Pose::levelling(&odom_from_sensor.rotation.row(2).transpose()))
    }

    fn planar(&self, twist: &Vector<6>) -> Vector<3> {
        let [shift, turn] = [0, 3].map(|start| self.0.rotation * twist.fixed_rows::<3>(start));
        Vector::from([shift.x, shift.y, turn.z])
    }

    fn spatial(&self, planar: &Vector<3>) -> Vector<6> {
        let [shift, turn] =
            [planar.xy().push(0.0), Vector::z() * planar.z].map(|it| self.0.rotation.tr_mul(&it));
        Vector::from_iterator(shift.iter().chain(&turn).copied())
    }

    /// The covariance on the level of a pose with this information.
    fn covariance(&self, information: &Matrix<6>) -> Matrix<3> {
        let turn = crate::geometry::adjoint::<3, 6>(&self.0);
        let inverse = (information + Matrix::identity() * 1e-2).cholesky().map(|factor| factor.inverse());
        project_information(&(turn * inverse.unwrap_or(Matrix::identity() * 1e2) * turn.transpose()))
    }

    /// A turn about the vertical.
    pub fn turn(&self, radians: f64) -> Pose<3> {
        Pose::exp(&self.spatial(&(Vector::z() * radians)))
    }
}

/// A scan that was matched, with the odometry of its time.
#[derive(Clone, Copy)]
pub(super) struct Waypoint {
    pub sensor: usize,
    pub tracked: Pose<3>,
    /// Of the match alone.
    pub information: Matrix<6>,
    /// Twist per second, by the scans.
    pub velocity: Vector<6>,
    pub odometry: Pose<3>,
    pub level: Level,
    /// How far the scans are trusted over the odometry, up to 1.
    pub trust: f64,
}

struct Stretch {
    reported: Vector<3>,
    /// Takes the model's terms to what would be reported.
    rows: SMatrix<f64, 3, COUNT>,
    /// Metres and radians.
    size: f64,
    /// Of the true motion.
    covariance: Matrix<3>,
    trust: f64,
}

pub(super) struct Wheels {
    /// What is believed where the stretches say nothing.
    settled: WheelModel,
    pub model: WheelModel,
    /// The best fit, significant or not.
    fitted: Vector<COUNT>,
    /// The variance per metre or radian that the fit leaves.
    noise: Vector<3>,
    stretches: VecDeque<Stretch>,
    /// The stretches that there have ever been.
    count: usize,
    start: Option<Waypoint>,
}

impl Wheels {
    pub fn new(remembered: WheelModel) -> Self {
        Self {
            settled: remembered,
            model: remembered,
            fitted: remembered.0.into(),
            noise: Vector::repeat(FIRST_NOISE.0),
            stretches: VecDeque::new(),
            count: 0,
            start: None,
        }
    }

    /// The true step, given a reported one.
    pub fn corrected(&self, step: &Pose<3>, level: &Level) -> Pose<3> {
        let inverse = self.model.matrix().try_inverse().filter(|_| self.model != WheelModel::default());
        inverse.map_or(*step, |inverse| {
            let twist = step.log::<6>();
            let reported = level.planar(&twist);
            Pose::exp(&(twist + level.spatial(&(inverse * reported - reported))))
        })
    }

    /// For a step that the odometry or the scans got wrong.
    pub fn interrupt(&mut self) {
        self.start = None;
    }

    pub fn pass(&mut self, end: Waypoint) {
        let start = self.start.get_or_insert(end);
        let moved = end.level.planar(&start.tracked.between(&end.tracked).log());
        let size = moved.xy().norm() + moved.z.abs();
        // The first ones are short, since a mount may be so wrong that the scans cannot follow for long.
        if size < STRETCH * f64::min(1.0, (1 + self.count) as f64 / 4.0) {
            return;
        }
        // An error in their mounts would pass for motion.
        if start.sensor != end.sensor {
            self.start.take_if(|_| size > 3.0 * STRETCH);
            return;
        }
        let (start, level) = (std::mem::replace(start, end), &end.level);
        let covariance = level.covariance(&start.information) + level.covariance(&end.information);
        let trust = start.trust.min(end.trust);
        // One that the scans hardly fix would only push out those that they do.
        if trust == 0.0 || covariance.diagonal().min() > FIRST_NOISE.0 {
            return;
        }
        // Where the scans say less than the wheels, the poses only repeat the prediction.
        let covariance = covariance + covariance * covariance / (FIRST_NOISE.0 * STRETCH);
        let change = self.model.matrix() * level.planar(&(end.velocity - start.velocity));
        let (x, y, turn) = (moved.x, moved.y, moved.z);
        #[rustfmt::skip]
        let rows = SMatrix::from([
            [x, y, 0.0], [-y, x, 0.0], [turn, 0.0, 0.0], [0.0, turn, 0.0],
            [0.0, 0.0, x], [0.0, 0.0, y], [0.0, 0.0, turn], change.into(),
        ]);
        // The waypoints' odometry allows for the present delay already.
        let reported =
            level.planar(&start.odometry.between(&end.odometry).log()) + change * self.model.delay();
        // Wheels that report next to nothing were not on the ground.
        if moved.xy().norm() > 0.5 * turn.abs() + 5.0 * reported.xy().norm() {
            return;
        }
        self.stretches.drain(..self.stretches.len().saturating_sub(KEPT - 1));
        self.stretches.push_back(Stretch { reported, rows, size, covariance, trust });
        self.count += 1;
        if self.count.is_multiple_of(1 + self.stretches.len() / 16) {
            self.fit();
        }
        if self.count.is_multiple_of(KEPT / 2) {
            self.settled = self.model;
        }
    }

    fn fit(&mut self) {
        const ROUNDS: usize = 4;
        let (settled, mut deviations) = (Vector::from(self.settled.0), Vector::from(PRIOR));
        for _ in 0..ROUNDS {
            let mut hessian = Matrix::from_diagonal(&Vector::from(PRIOR.map(|deviation| deviation.powi(-2))));
            let mut gradient = hessian * (settled - self.fitted);
            let (mut squares, mut counts) =
                (Vector::<3>::repeat(FIRST_NOISE.0 * FIRST_NOISE.1), Vector::<3>::repeat(FIRST_NOISE.1));
            for Stretch { reported, rows, size, covariance, trust } in &self.stretches {
                let (error, wheels) = (reported - rows * self.fitted, self.noise * *size);
                let Some(weights) = (covariance + Matrix::from_diagonal(&wheels)).try_inverse() else {
                    continue;
                };
                let robust = trust * cauchy(error.dot(&(weights * error)), 12.0).1;
                let weighted = rows.tr_mul(&weights) * robust;
                hessian += weighted * rows;
                gradient += weighted * error;
                let shares = wheels.component_mul(&weights.diagonal());
                squares += (weights * error).component_mul(&wheels).map(|own| own * own) * (robust / size);
                counts += shares * robust;
            }
            let Some(factor) = hessian.cholesky() else { return };
            self.fitted += factor.solve(&gradient);
            (self.noise, deviations) =
                (squares.component_div(&counts), factor.inverse().diagonal().map(f64::sqrt));
        }
        let model = WheelModel(std::array::from_fn(|term| {
            let change = self.fitted[term] - settled[term];
            let odds = (change / (SIGNIFICANT * deviations[term].hypot(SLIGHT[term]))).powi(4);
            // Half as significant is nothing, so that odometry which is right stays exactly as it is.
            settled[term] + if odds > 1.0 / 16.0 { change * odds / (1.0 + odds) } else { 0.0 }
        }));
        let before = self.model;
        self.model = if model.is_plausible() { model } else { self.settled };
        // What was tracked against so wrong a prediction is only a rough guide.
        if (self.model.matrix() - before.matrix()).fixed_view::<2, 1>(0, 0).norm() > GROSS {
            for Stretch { covariance, size, .. } in &mut self.stretches {
                *covariance += Matrix::identity() * (0.5 * GROSS * *size).powi(2);
            }
        }
    }
}
