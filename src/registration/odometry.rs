//! Scan-to-map odometry: a Kalman filter whose prediction is the robot's own odometry or its inertial sensor, or constant
//! velocity where it has neither, and whose measurement is a match to the last few keyframes.

use std::collections::VecDeque;

use super::calibration::{Calibration, Velocity};
use super::clock::Clock;
use super::closeness::Contrast;
use super::coasting::Coasting;
use super::local_map::{LocalMap, MotionPrior, ScanFit, SensorState, Viewpoint};
use super::motion::MotionNoise;
use super::trust::Trust;
use crate::geometry::{Matrix, Pose, Scale, Stamp, Vector, diagonal, embed_information, voxel_centroids};
use crate::graph::Estimate;

/// The gain of a match over the prediction that neither chance nor a wrong normal explains.
const CLEAR_GAIN: f64 = 0.2;
/// Metres that the scans must bear out before the odometry may overrule a better match.
const PROOF: f64 = 1.0;
/// The share of seen-through surfaces that no passer-by explains; and the same after a pause or a leap, when
/// nothing vouches for the prediction.
const CLASH: [f64; 2] = [0.3, 0.12];
/// Ordinary scans are more familiar than this.
const FAMILIAR: f64 = 0.8;
/// The share by which any robot may change its speed from one scan to the next, however steadily it has driven so far.
const SURGE: f64 = 0.05;
/// The variances, per metre or radian, that a carried laser adds to its match. It tilts, and then sees other things.
const TILTED: [f64; 2] = [0.02, 0.002];
/// Metres that no robot moves from one scan to the next.
const ABSURD_STEP: f64 = 1000.0;

/// How a scan contradicts the local map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clash {
    /// Surfaces have appeared or vanished, but not both: the ground, a crowd, a cover or a door.
    Blocked,
    /// Both, or the scan follows a pause in which the robot may have been moved.
    Elsewhere,
}

/// How the robot's odometry failed at a scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OdometryFault {
    /// It leapt, and the robot did not.
    Jump,
    /// The scan puts the robot far from where it does.
    Slip,
}

/// The pose of one scan.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tracked<const D: usize> {
    pub local_from_sensor: Pose<D>,
    /// The share of the scan that the map explains, over what is usual for this robot.
    pub familiarity: f64,
    pub fault: Option<OdometryFault>,
    /// If there is one, the pose is only the prediction.
    pub clash: Option<Clash>,
    /// `None` if the scan had no part in the pose.
    pub innovation: Option<Innovation>,
}

/// How a scan differed from the prediction, for twists of the first sensor.
#[derive(Clone, Copy, Debug)]
pub struct Innovation {
    /// From the predicted pose to the matched one.
    pub correction: Pose<3>,
    /// The information of the prediction, and that of the scan alone.
    pub prior: Matrix<6>,
    pub scan: Matrix<6>,
    /// How far the scans are trusted over the odometry, up to 1.
    pub share: f64,
}

/// Where a prediction comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Predictor {
    Odometry,
    /// Constant velocity.
    Steady,
    /// An inertial sensor, with no odometry.
    Inertial,
    /// The last step again, for a robot that moves while its wheels stand still.
    Carried,
}

/// What is known of the first sensor's motion up to a scan, before that is matched.
#[derive(Clone, Copy, Debug)]
pub struct Guess<const D: usize> {
    pub time: Stamp,
    pub viewpoint: Viewpoint<D>,
    /// As the robot gave it.
    pub odometry: Option<Pose<D>>,
    /// From the scan before. Without one, the last step is repeated.
    pub step: Option<(Predictor, Pose<D>)>,
    /// The pose, if it is the run's first scan.
    pub start: Pose<D>,
}

/// A step that was predicted, and the match from there.
struct Attempt<const D: usize, const N: usize> {
    predictor: Predictor,
    step: Pose<D>,
    prior: MotionPrior<D, N>,
    fit: ScanFit<D, N>,
}

pub struct Odometry<const D: usize, const N: usize> {
    map: LocalMap<D>,
    /// The last scan's pose, with its covariance relative to the last keyframe.
    state: Estimate<D, N>,
    /// The last scan, as it was matched.
    scan: Vec<Vector<D>>,
    viewpoint: Viewpoint<D>,
    /// The tracked pose and the odometry of the last few scans, oldest first.
    recent: VecDeque<(Pose<D>, Option<Pose<D>>)>,
    /// The last scan by the odometry's steps as reported and as calibrated, with the tracked ones where it jumped or had none.
    continuous: [Pose<D>; 2],
    last_step: Pose<D>,
    /// By [`Predictor`].
    noises: [MotionNoise<D, N>; 4],
    coasting: Coasting<D, N>,
    trust: Trust,
    /// Metres of the odometry's steps that the scans have borne out.
    proven: f64,
    /// By sensor.
    usual_agreements: Vec<f64>,
    /// Whether there was a pause or a leap that no scan has borne out since.
    unconfirmed: bool,
    /// That of the last scan.
    clash: Option<Clash>,
    /// `None` if the sensor is taken as it is.
    calibration: Option<Calibration>,
    clock: Clock,
    velocity: Velocity<D>,
}

impl<const D: usize, const N: usize> Odometry<D, N> {
    const MATCHED_POINTS: usize = if D == 2 { 1200 } else { 1500 };
    const FEWEST_POINTS: usize = 4 * N;
    const RECENT: usize = 4;

    /// With `calibrate`, what bends a 3D sensor's scans is learned on the way.
    pub fn new(calibrate: bool) -> Self {
        Self {
            map: LocalMap::new(),
            state: Estimate::certain(Pose::identity()),
            scan: Vec::new(),
            viewpoint: Viewpoint::first(),
            recent: VecDeque::new(),
            continuous: [Pose::identity(); 2],
            last_step: Pose::identity(),
            noises: std::array::from_fn(|_| MotionNoise::new()),
            coasting: Coasting::new(),
            trust: Trust::new::<D>(),
            proven: 0.0,
            usual_agreements: Vec::new(),
            unconfirmed: false,
            clash: None,
            calibration: (calibrate && D == 3).then(Calibration::default),
            clock: Clock::default(),
            velocity: Velocity::of(&Pose::identity(), 1.0),
        }
    }

    /// Forgets the local map, but not what was learned about the robot. The next scan will lie at `pose`.
    pub fn start_again(&mut self, pose: Pose<D>) {
        self.forget_map();
        (self.state.pose, self.last_step) = (pose, Pose::identity());
        self.recent = VecDeque::from([(pose, None)]);
    }

    /// Goes on from the present pose with an empty map.
    pub fn forget_map(&mut self) {
        (self.map, self.unconfirmed, self.clash) = (LocalMap::new(), false, None);
    }

    fn amounts(&self) -> Vector<2> {
        self.calibration.unwrap_or_default().amounts()
    }

    /// A point of the last scan, corrected by what has been learned about the sensor.
    pub fn calibrated(&self, point: &Vector<D>) -> Vector<D> {
        point + self.velocity.bend(point) * self.amounts()
    }

    fn usual_agreement(&self) -> f64 {
        self.usual_agreements[self.viewpoint.sensor]
    }

    /// Whether the last scan has enough points, and something to be matched to.
    fn can_match(&self) -> bool {
        self.scan.len() >= Self::FEWEST_POINTS && !self.map.lacks(self.viewpoint.sensor)
    }

    /// Takes the next scan, whose `points` are from its own origin. With too few it follows the prediction.
    pub fn track(&mut self, guess: &Guess<D>, points: &[Vector<D>], scale: &Scale) -> Tracked<D> {
        let Guess { time, viewpoint, odometry, step, start } = *guess;
        let reported = self.recent.back().and_then(|&(_, before)| Some(before?.between(&odometry?)));
        let (predictor, step) = step.unwrap_or((Predictor::Steady, self.last_step));
        self.clock.tick(time);
        (self.viewpoint, self.velocity) = (viewpoint, Velocity::of(&step, self.clock.interval()));
        self.usual_agreements.resize(self.usual_agreements.len().max(viewpoint.sensor + 1), 0.5);
        // The bends are those of one sensor, about its own axes.
        self.calibration.take_if(|_| viewpoint.sensor > 0);
        let thinned = voxel_centroids(points.iter().copied(), 0.7 * scale.voxel);
        let stride = thinned.len().div_ceil(Self::MATCHED_POINTS).max(1);
        self.scan =
            thinned.iter().step_by(stride).map(|point| self.calibrated(point) + viewpoint.origin).collect();
        let tracked = if self.recent.is_empty() {
            self.state.pose = start;
            Tracked { local_from_sensor: start, ..Tracked::default() }
        } else {
            self.advance(predictor, step, odometry, scale)
        };
        let jumped = tracked.fault == Some(OdometryFault::Jump);
        if jumped {
            self.velocity = Velocity::of(&self.last_step, self.clock.interval());
        }
        let steps = [reported, (predictor == Predictor::Odometry).then_some(step)];
        for (pose, step) in self.continuous.iter_mut().zip(steps) {
            *pose = (*pose * step.filter(|_| !jumped).unwrap_or(self.last_step)).renormalised();
        }
        if self.recent.len() == Self::RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back((self.state.pose, odometry));
        tracked
    }

    fn advance(
        &mut self,
        predictor: Predictor,
        step: Pose<D>,
        odometry: Option<Pose<D>>,
        scale: &Scale,
    ) -> Tracked<D> {
        let (last, mut fault) = (self.state.pose, None);
        let mut attempt = self.follow(predictor, step, odometry, scale);
        let sudden = self.is_sudden(&attempt.step);
        if sudden {
            let steady = self.follow(Predictor::Steady, self.last_step, None, scale);
            if self.has_jumped(&attempt, &steady, scale) {
                (attempt, fault) = (steady, Some(OdometryFault::Jump));
            }
        }
        self.unconfirmed |= sudden || self.clock.pause().is_some();
        let Attempt { predictor, step, prior, mut fit } = attempt;
        let is_slip = self.vet(predictor, &prior, &mut fit, scale);
        let familiarity = fit.agreement / self.usual_agreement();
        let clash = self.clash(&fit.pose, familiarity, is_slip, scale);
        self.clash = clash;
        if clash.is_some() {
            fit = ScanFit::none(prior.pose);
        }

        let (correction, share) = (prior.pose.between(&fit.pose), self.trust.share());
        let surge = diagonal::<D, N>([(SURGE * step.translation.norm()).powi(2), 0.0]);
        let noise = self.noises[predictor as usize].covariance(&step)
            + surge * f64::from(matches!(predictor, Predictor::Steady | Predictor::Carried));
        self.noises[predictor as usize].learn(&step, &correction.log(), &fit.information);
        if predictor == Predictor::Odometry && is_slip && clash.is_none() {
            fault = Some(OdometryFault::Slip);
        } else if predictor == Predictor::Odometry {
            let ahead = Vector::<N>::from_fn(|axis, _| if axis < D { step.translation[axis] } else { 0.0 });
            let (metres, is_fixed) = (ahead.norm(), ahead.dot(&(fit.information * ahead)) > 100.0);
            self.proven += metres * f64::from(is_fixed && correction.translation.norm() < 0.3 * metres);
            fit.pose = prior.pose.interpolate(&fit.pose, share);
        }
        self.state = Estimate::measured(fit.pose, &(prior.information + fit.information));
        self.coasting.step(
            (predictor != Predictor::Odometry).then_some(noise),
            &prior.information,
            &fit.information,
        );
        self.last_step = last.between(&fit.pose);
        if predictor == Predictor::Carried && D == 2 {
            let size = self.last_step.translation.norm() + self.last_step.angle();
            self.coasting.loosen(diagonal::<D, N>(TILTED) * size);
        }
        if (sudden && familiarity < 0.5)
            || (self.clock.pause().is_some()
                && familiarity < FAMILIAR
                && !self.map.lacks(self.viewpoint.sensor))
        {
            // Nothing bears the step out, so loops must be free to fix it.
            self.state.covariance += diagonal::<D, N>([step.translation.norm_squared() + 0.25, 0.25]);
        }
        if fit.agreement > 0.0 {
            self.usual_agreements[self.viewpoint.sensor] += 0.1 * (fit.agreement - self.usual_agreement());
            self.unconfirmed = false;
        }
        let innovation = (fit.information != Matrix::<N>::zeros()).then(|| Innovation {
            correction: correction.convert(),
            prior: embed_information(&prior.information),
            scan: embed_information(&fit.information),
            share,
        });
        Tracked { local_from_sensor: fit.pose, familiarity, fault, clash, innovation }
    }

    fn is_sudden(&self, step: &Pose<D>) -> bool {
        let leap = self.last_step.between(step);
        let abrupt = leap.translation.norm() > 1.0 + self.last_step.translation.norm() || leap.angle() > 0.7;
        (abrupt && self.recent.len() > 1) || step.translation.norm() > ABSURD_STEP
    }

    /// After a sudden step, either scans were lost while the robot drove on, or the odometry jumped. The scan decides,
    /// and where it cannot, the clock.
    fn has_jumped(&self, reported: &Attempt<D, N>, steady: &Attempt<D, N>, scale: &Scale) -> bool {
        let correction = reported.prior.pose.between(&reported.fit.pose);
        let elsewhere = correction.translation.norm() > 0.5 || correction.angle() > 0.35;
        let fair = 0.5 * self.usual_agreement();
        if steady.fit.agreement > (if elsewhere { 0.9 } else { 1.4 } * reported.fit.agreement).max(fair) {
            return true;
        }
        let (metres, before) = (reported.step.translation.norm(), self.last_step.translation.norm());
        let had_time =
            self.clock.pause().is_some_and(|scans| metres < scans * (2.0 * before).max(scale.stride));
        let is_blank = self.scan.len() < Self::FEWEST_POINTS && !self.map.lacks(self.viewpoint.sensor);
        let is_huge = metres > (2.0 * scale.reach).max(10.0 * before);
        metres > ABSURD_STEP || (reported.fit.agreement < fair && !had_time && (is_blank || is_huge))
    }

    fn follow(
        &mut self,
        predictor: Predictor,
        step: Pose<D>,
        odometry: Option<Pose<D>>,
        scale: &Scale,
    ) -> Attempt<D, N> {
        let covariance = self.noises[predictor as usize].covariance(&step);
        let predicted = self.state.then(&Estimate { pose: step, covariance });
        let prior = MotionPrior { pose: predicted.pose.renormalised(), information: predicted.information() };
        if !self.can_match() {
            return Attempt { predictor, step, fit: ScanFit::none(prior.pose), prior };
        }
        let doubt = (1.5 * predicted.spread(scale.reach / 2.0)).min(scale.reach / 10.0);
        let mut fit = self.map.fit(&self.scan, prior.pose, doubt, &prior, scale);
        if fit.agreement < 0.8 * self.usual_agreement() {
            fit = self.search(fit, &prior, odometry, scale);
        }
        Attempt { predictor, step, prior, fit }
    }

    /// Tries other starts for a scan that fits worse than usual.
    fn search(
        &mut self,
        mut best: ScanFit<D, N>,
        prior: &MotionPrior<D, N>,
        odometry: Option<Pose<D>>,
        scale: &Scale,
    ) -> ScanFit<D, N> {
        // Odometry that runs ahead of the scans or behind them is right again over a few of them.
        let caught_up = self.recent.front().and_then(|&(pose, then)| Some(pose * then?.between(&odometry?)));
        // Headings are what predictions get badly wrong, and what matching cannot pull in from afar.
        let turns = [0.15, -0.15, 0.35, -0.35, 0.6, -0.6].into_iter();
        let turned = turns.take(if best.agreement < 0.6 * self.usual_agreement() { 6 } else { 2 * (3 - D) });
        let others = [self.state.pose * self.last_step, self.state.pose].into_iter().take(4 - D);
        for start in caught_up
            .into_iter()
            .chain(others)
            .chain(turned.map(|yaw| prior.pose * Pose::planar(0.0, 0.0, yaw)))
        {
            let other = self.map.fit(&self.scan, start, scale.reach / 25.0, prior, scale);
            if other.agreement > 1.1 * best.agreement + 0.02 {
                best = other;
            }
            if best.agreement > 0.9 * self.usual_agreement() {
                break;
            }
        }
        best
    }

    /// A match that leaves the prediction by more than its noise must explain the scan clearly better, or the prediction
    /// stands. Says whether it leaves it and does so.
    fn vet(
        &mut self,
        predictor: Predictor,
        prior: &MotionPrior<D, N>,
        fit: &mut ScanFit<D, N>,
        scale: &Scale,
    ) -> bool {
        let correction = prior.pose.between(&fit.pose);
        let (twist, moved) =
            (correction.log::<N>(), correction.translation.norm() + correction.angle() * scale.reach / 2.0);
        let is_far = moved > 3.0 * scale.voxel && twist.dot(&(prior.information * twist)) > 16.0 * N as f64;
        let is_trusted = predictor == Predictor::Odometry && self.trust.share() < 1.0;
        if !(is_far || (is_trusted && moved > 2.0 * scale.noise)) {
            return false;
        }
        let [fitted, predicted] =
            [&fit.pose, &prior.pose].map(|pose| self.map.closeness(&self.scan, pose, scale));
        let resolves_a_clash = || {
            let [fitted, predicted] = [&fit.pose, &prior.pose]
                .map(|pose| self.map.conflict(&self.scan, &self.viewpoint, pose, scale).most());
            predicted > CLASH[1] && fitted < 0.5 * predicted
        };
        let contrast = Contrast::of(&fitted, &predicted);
        let agreement = predicted.iter().flatten().sum::<f64>() / predicted.len() as f64;
        // A mount that has yet to prove itself may be so far turned that the telling points have no surface near them.
        // That leaves the step's length as it is.
        let [reported, found] =
            [&prior.pose, &fit.pose].map(|pose| self.state.pose.between(pose).translation.norm());
        let is_turned =
            is_far && predictor == Predictor::Odometry && (found - reported).abs() < 0.5 * reported;
        let is_unproven = is_turned && self.proven < PROOF;
        let is_better = contrast.gain(N) > CLEAR_GAIN + 2.0 / contrast.points().sqrt()
            || (is_unproven && fit.agreement > 1.1 * agreement);
        let holds =
            fit.agreement > 0.5 * self.usual_agreement() && (is_better || (is_far && resolves_a_clash()));
        if is_far && !holds {
            *fit = ScanFit { agreement, ..ScanFit::none(prior.pose) };
        }
        holds
    }

    /// A scan may fit badly because it shows something new. It clashes only if it also contradicts the map's free space.
    /// After a clash, the map must be recognised beyond doubt.
    fn clash(&self, pose: &Pose<D>, familiarity: f64, is_slip: bool, scale: &Scale) -> Option<Clash> {
        if !self.can_match() {
            return self.clash;
        }
        // A robot that is elsewhere can always slide into some corridor of the map.
        let is_familiar = familiarity > if self.unconfirmed || self.clash.is_some() { FAMILIAR } else { 0.6 };
        if is_familiar {
            return self.clash.filter(|&clash| clash == Clash::Elsewhere && is_slip);
        }
        let (conflict, limit) = (
            self.map.conflict(&self.scan, &self.viewpoint, pose, scale),
            CLASH[usize::from(self.unconfirmed)],
        );
        let kind =
            if self.unconfirmed || conflict.least() > limit { Clash::Elsewhere } else { Clash::Blocked };
        let is_mild = conflict.most() < CLASH[1] && familiarity > 0.5 && self.clash == Some(Clash::Blocked);
        if conflict.most() > limit { Some(kind) } else { self.clash.filter(|_| !is_mild) }
    }

    /// Adds the scan that was just tracked to the map. Returns the information of the step from the
    /// keyframe before.
    pub fn keep(&mut self, points: &[Vector<D>], scale: &Scale) -> Matrix<N> {
        let has_odometry = self.recent.back().is_some_and(|(_, odometry)| odometry.is_some());
        let odometry = has_odometry.then_some(self.continuous);
        let sensor = SensorState {
            pose: self.state.pose,
            odometry,
            velocity: self.velocity,
            viewpoint: self.viewpoint,
        };
        for round in 0..self.calibration.as_mut().map_or(1, Calibration::begin_keyframe) {
            let before = self.calibration.unwrap_or_default();
            let Some(finding) = self.map.audit::<N>(&self.scan, &sensor, &before, scale) else {
                break;
            };
            finding.odometry.filter(|_| round == 0).inspect(|contrast| self.trust.learn(contrast, N));
            self.calibration.iter_mut().for_each(|calibration| calibration.learn(&finding.bends));
            let change = self.amounts() - before.amounts();
            self.scan.iter_mut().for_each(|point| *point += self.velocity.bend(point) * change);
        }
        self.map.insert(points, &sensor, &self.amounts(), scale.voxel);
        self.state.covariance += self.coasting.take();
        let information = self.state.information();
        self.state.covariance = Matrix::zeros();
        information
    }
}
