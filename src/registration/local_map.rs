//! The last few keyframes as one cloud, and the matching of a scan to it.
//!
//! Minimises `Σ ρ((n · (T p - q))²) + ‖log(prior⁻¹ T)‖²`: point-to-plane distances and a motion prior.

use std::collections::VecDeque;

use super::audit::{Audit, AuditPoint, AuditResult};
use super::calibration::{Bend, Calibration, Velocity};
use super::closeness::{Closeness, closeness, closeness_of_squares};
use super::information::PlaneInformation;
use super::posts::post_at;
use super::surface::WideSurfel;
use super::{Surfel, Visibility};
use crate::geometry::lanes::{self, LANES, Lanes, Wide, WidePose, dot, minus, splat, total};
use crate::geometry::{KdTree, Matrix, Pose, Scale, Vector, read_ahead, voxel_centroids};
use crate::solver::cauchy;

/// A scan's points share their errors (timing, calibration, the map's own), so together they count as at
/// most this many independent ones: in 2D, and in 3D. With fewer, a steady error of the odometry leaks through.
const INDEPENDENT_POINTS: [f64; 2] = [300.0, 1500.0];

const UNFITTED: u32 = u32::MAX;

/// Where a scan fits best.
#[derive(Clone, Copy, Debug)]
pub(super) struct ScanFit<const D: usize, const N: usize> {
    pub pose: Pose<D>,
    /// From the scan alone.
    pub information: Matrix<N>,
    /// The share of the scan that lies on the map's surfaces.
    pub agreement: f64,
}

impl<const D: usize, const N: usize> ScanFit<D, N> {
    /// A pose that the scan has no part in.
    pub fn none(pose: Pose<D>) -> Self {
        Self { pose, information: Matrix::zeros(), agreement: 0.0 }
    }
}

/// Shares of the surfaces that both a scan and the map could see.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Conflict {
    /// The scan's stand where the map was free.
    pub appeared: f64,
    /// The map's are seen through.
    pub vanished: f64,
}

impl Conflict {
    pub fn least(&self) -> f64 {
        self.appeared.min(self.vanished)
    }

    pub fn most(&self) -> f64 {
        self.appeared.max(self.vanished)
    }
}

/// A belief about the pose before the scan is seen.
pub(super) struct MotionPrior<const D: usize, const N: usize> {
    pub pose: Pose<D>,
    pub information: Matrix<N>,
}

/// Where a scan was taken, and how the sensor moved meanwhile.
#[derive(Clone, Copy)]
pub(super) struct SensorState<const D: usize> {
    pub pose: Pose<D>,
    /// By the robot's odometry, less its jumps: as reported, and as calibrated.
    pub odometry: Option<[Pose<D>; 2]>,
    pub velocity: Velocity<D>,
    pub viewpoint: Viewpoint<D>,
}

/// One of a robot's sensors. All poses and points are in the frame of the first.
#[derive(Clone, Copy, Debug)]
pub struct Viewpoint<const D: usize> {
    pub sensor: usize,
    /// Where its beams start.
    pub origin: Vector<D>,
}

impl<const D: usize> Viewpoint<D> {
    pub fn first() -> Self {
        Self { sensor: 0, origin: Vector::zeros() }
    }

    /// The frame at its origin that has the first sensor's axes, given that sensor's pose.
    pub fn on(&self, pose: &Pose<D>) -> Pose<D> {
        *pose * Pose::from_translation(self.origin)
    }
}

struct MapKeyframe<const D: usize> {
    viewpoint: Viewpoint<D>,
    pose: Pose<D>,
    odometry: Option<[Pose<D>; 2]>,
    /// In the map's frame, before calibration.
    points: Vec<(Vector<D>, Bend<D>)>,
}

pub(super) struct LocalMap<const D: usize> {
    keyframes: VecDeque<MapKeyframe<D>>,
    /// The map is kept about this point, because the tree is single precision.
    origin: Vector<D>,
    points: Vec<Vector<D>>,
    tree: KdTree<D>,
    /// Fitted when first matched: most points never are.
    surfels: Vec<Surfel<D>>,
    /// For each point, the place of its surfel.
    numbers: Vec<u32>,
}

impl<const D: usize> LocalMap<D> {
    /// Of each sensor.
    const KEYFRAMES: usize = 16;

    pub fn new() -> Self {
        let (keyframes, tree) = (VecDeque::new(), KdTree::new(&[]));
        Self {
            keyframes,
            origin: Vector::zeros(),
            points: Vec::new(),
            tree,
            surfels: Vec::new(),
            numbers: Vec::new(),
        }
    }

    /// Whether it has nothing that this sensor saw.
    pub fn lacks(&self, sensor: usize) -> bool {
        self.keyframes_of(sensor).all(|keyframe| keyframe.points.is_empty())
    }

    fn keyframes_of(&self, sensor: usize) -> impl DoubleEndedIterator<Item = &MapKeyframe<D>> {
        self.keyframes.iter().filter(move |keyframe| keyframe.viewpoint.sensor == sensor)
    }

    /// `points` are as the sensor gave them. The whole map is redrawn with the calibration's `amounts`.
    pub fn insert(&mut self, points: &[Vector<D>], sensor: &SensorState<D>, amounts: &Vector<2>, voxel: f64) {
        let SensorState { pose, odometry, velocity, viewpoint } = *sensor;
        // Those of a sensor that has fallen silent leave with the others.
        while self.keyframes_of(viewpoint.sensor).count() == Self::KEYFRAMES {
            self.keyframes.pop_front();
        }
        let placed = viewpoint.on(&pose);
        let points =
            points.iter().map(|point| (placed.apply(point), pose.rotation * velocity.bend(point))).collect();
        self.keyframes.push_back(MapKeyframe { viewpoint, pose, odometry, points });
        let origin = pose.translation;
        let placed = self.keyframes.iter().flat_map(|keyframe| {
            keyframe
                .points
                .iter()
                .inspect(|&point| read_ahead(point))
                .map(move |(point, bend)| point - origin + bend * amounts)
        });
        let count = self.keyframes.iter().map(|keyframe| keyframe.points.len()).sum();
        self.origin = origin;
        self.points = voxel_centroids(placed.take(count), voxel);
        self.tree = KdTree::new(&self.points);
        self.surfels.clear();
        self.numbers = vec![UNFITTED; self.points.len()];
    }

    /// For each point of a scan from `pose`, the nearest surfel within `reach` metres.
    fn nearest(&mut self, scan: &[Vector<D>], pose: &Pose<D>, reach: f64) -> Vec<Option<Surfel<D>>> {
        let Self { points, tree, numbers, surfels, .. } = self;
        let found = tree.nearest_of(scan.iter().map(|point| pose.apply(point)), reach);
        let mut new = Vec::new();
        for &index in found.iter().flatten() {
            if numbers[index as usize] == UNFITTED {
                numbers[index as usize] = (surfels.len() + new.len()) as u32;
                new.push(index);
            }
        }
        Surfel::fit(points, tree, &new, |surfel| surfels.push(surfel));
        found.into_iter().map(|index| Some(surfels[numbers[index? as usize] as usize])).collect()
    }

    /// Compares a scan, at its tracked pose and its odometry's, with the keyframe half the map's length back.
    pub fn audit<const N: usize>(
        &mut self,
        scan: &[Vector<D>],
        sensor: &SensorState<D>,
        calibration: &Calibration,
        scale: &Scale,
    ) -> Option<AuditResult<N>> {
        let (pose, amounts) = (self.centred(sensor.pose), calibration.amounts());
        let probe = |(point, surface): (&Vector<D>, Option<Surfel<D>>)| {
            let surface = surface.filter(Surfel::is_flat)?;
            Some(AuditPoint { surface, point: *point, bend: sensor.velocity.bend(point) })
        };
        let probes: Vec<_> =
            scan.iter().zip(self.nearest(scan, &pose, 3.0 * scale.voxel)).filter_map(probe).collect();
        let earlier = self.keyframes_of(sensor.viewpoint.sensor).rev().take(Self::KEYFRAMES / 2).last();
        let earlier = earlier.filter(|_| !probes.is_empty())?;
        let points = earlier.points.iter().map(|(point, bend)| (point - self.origin + bend * amounts, *bend));
        let by_odometry = earlier.odometry.zip(sensor.odometry).map(|(then, now)| {
            [0, 1].map(|kind| self.centred(earlier.pose * then[kind].between(&now[kind])))
        });
        Some(Audit::new(probes, points.collect(), calibration.withheld(), *scale).run(pose, by_odometry))
    }

    /// How a scan lies on the map's surfaces from `pose`.
    pub fn closeness(&mut self, scan: &[Vector<D>], pose: &Pose<D>, scale: &Scale) -> Closeness {
        let (pose, reach) = (self.centred(*pose), 3.0 * (Self::finest(scale) + scale.voxel));
        let on_surface = |(point, surfel): (&Vector<D>, Option<Surfel<D>>)| {
            surfel.map(|surfel| {
                closeness(surfel.normal().dot(&(pose.apply(point) - surfel.point())), scale.noise)
            })
        };
        scan.iter().zip(self.nearest(scan, &pose, reach)).map(on_surface).collect()
    }

    /// How a scan from `pose` clashes with its sensor's last few keyframes.
    pub fn conflict(
        &self,
        scan: &[Vector<D>],
        from: &Viewpoint<D>,
        pose: &Pose<D>,
        scale: &Scale,
    ) -> Conflict {
        let margin = 3.0 * scale.voxel;
        let recent = || self.keyframes_of(from.sensor).rev().step_by(2).take(2);
        let before = Visibility::new(
            recent().map(|keyframe| {
                let sensor = keyframe.viewpoint.on(&keyframe.pose);
                let sensor_from_map = sensor.inverse();
                (sensor, keyframe.points.iter().map(move |(point, _)| sensor_from_map.apply(point)))
            }),
            margin,
        );
        let beams = scan.iter().map(|point| point - from.origin);
        let now = Visibility::new([(from.on(pose), beams)].into_iter(), margin);
        let placed: Vec<_> = scan.iter().map(|point| pose.apply(point)).collect();
        let share = |points: &mut dyn Iterator<Item = &Vector<D>>, free: &Visibility<D>| {
            let (mut through, mut seen) = (0.0, 20.0);
            for point in points {
                through += f64::from(free.sees_through(point));
                seen += f64::from(free.reaches(point));
            }
            through / seen
        };
        Conflict {
            appeared: share(&mut placed.iter(), &before),
            vanished: share(
                &mut recent().take(1).flat_map(|keyframe| &keyframe.points).map(|(point, _)| point),
                &now,
            ),
        }
    }

    fn centred(&self, pose: Pose<D>) -> Pose<D> {
        Pose { translation: pose.translation - self.origin, ..pose }
    }

    /// The width, in metres, of the robust loss once a match has settled.
    fn finest(scale: &Scale) -> f64 {
        scale.noise * if D == 2 { 2.5 } else { 1.5 }
    }

    /// To surfaces; and to posts, in a planar scan that has little else.
    fn matches(&mut self, scan: &[Vector<D>], pose: &Pose<D>, reach: f64) -> [Vec<Matches<D>>; 2] {
        let found = self.nearest(scan, pose, reach);
        let (mut points, mut posts) = (Vec::new(), Vec::new());
        let rough = found.iter().flatten().filter(|surfel| !surfel.is_flat()).count();
        if D == 2 && 2 * rough > found.iter().flatten().count() {
            for (point, found) in scan.iter().zip(&found) {
                let planes = found.and_then(|surfel| post_at(&surfel.point(), &self.points, &self.tree));
                for plane in planes.into_iter().flatten() {
                    points.push(*point);
                    posts.push(Some(plane));
                }
            }
        }
        [side_by_side(scan, &found), side_by_side(&points, &posts)]
    }

    /// Matches from `start`, which may be `doubt` metres off at the scan's points.
    pub fn fit<const N: usize>(
        &mut self,
        scan: &[Vector<D>],
        start: Pose<D>,
        doubt: f64,
        prior: &MotionPrior<D, N>,
        scale: &Scale,
    ) -> ScanFit<D, N> {
        let prior = MotionPrior { pose: self.centred(prior.pose), information: prior.information };
        let mut fit = ScanFit::none(self.centred(start));
        let finest = Self::finest(scale);
        let mut softness = doubt.max(finest);
        // The matches hold until the pose has come some way since they were found.
        let (mut matches, mut way) = (Default::default(), f64::INFINITY);
        for _ in 0..16 {
            let before = fit.pose;
            let reach = 3.0 * (softness + scale.voxel);
            if way > scale.noise / 3.0 {
                (matches, way) = (self.matches(scan, &before, reach), 0.0);
            }
            for _ in 0..2 {
                fit = improve(&matches, fit.pose, softness, reach, &prior, scale.noise);
            }
            fit.agreement /= scan.len() as f64;
            let step = before.between(&fit.pose);
            let moved = step.translation.norm() + step.angle() * scale.reach / 2.0;
            way += moved;
            if softness <= finest && moved < 0.2 * scale.noise {
                break;
            }
            softness = moved.clamp(softness / 3.0, softness).max(finest);
        }
        fit.pose.translation += self.origin;
        fit
    }
}

/// Points of a scan, each with its surfel of the map.
type Matches<const D: usize> = (Wide<D>, WideSurfel<D>);

fn side_by_side<const D: usize>(scan: &[Vector<D>], found: &[Option<Surfel<D>>]) -> Vec<Matches<D>> {
    let mut blocks =
        vec![([Lanes::ZERO; D], WideSurfel::NONE); found.iter().flatten().count().div_ceil(LANES)];
    let pairs = scan.iter().zip(found).filter_map(|(point, found)| Some((point, found.as_ref()?)));
    for (place, (point, surfel)) in pairs.enumerate() {
        let (points, surfels) = &mut blocks[place / LANES];
        lanes::set(points, place % LANES, point.cast().into());
        surfels.set(place % LANES, surfel);
    }
    blocks
}

/// One Gauss-Newton step, with the matches that are within `reach`. The agreement is a count here, not yet a share.
fn improve<const D: usize, const N: usize>(
    [matches, posts]: &[Vec<Matches<D>>; 2],
    pose: Pose<D>,
    softness: f64,
    reach: f64,
    prior: &MotionPrior<D, N>,
    noise: f64,
) -> ScanFit<D, N> {
    let (mut planes, mut agreement) = (PlaneInformation::<D, N>::default(), Lanes::ZERO);
    let share = splat(f64::min(1.0, INDEPENDENT_POINTS[D - 2] / (matches.len() * LANES) as f64));
    let (back, [softness, reach, noise]) =
        (WidePose::of(&pose.inverse()), [softness, reach, noise].map(|metres| splat(metres * metres)));
    for (block, (point, surfel)) in matches.iter().chain(posts).enumerate() {
        let (offset, normal) = (minus(point, &back.apply(&surfel.point)), back.turn(&surfel.normal));
        let (residual, near) = (dot(&normal, &offset), surfel.present & dot(&offset, &offset).simd_lt(reach));
        if block < matches.len() {
            agreement += near & closeness_of_squares(residual * residual, noise);
        }
        // Foliage and other round things seem to shift as the sensor passes them. A volume has planes enough without them.
        let (counts, blur) = (if D == 3 { near & surfel.flat() } else { near }, surfel.blur(&offset));
        let robust = (softness + blur) / (softness + blur + residual * residual);
        planes.add(
            point,
            &normal,
            surfel.wobble,
            residual,
            counts & (share * robust * robust / (noise + blur)),
        );
    }
    let (information, gradient) = planes.debiased();
    let surprise: Vector<N> = prior.pose.between(&pose).log();
    // Wheels slip now and then, far beyond their usual error.
    let belief = prior.information * cauchy(surprise.dot(&(prior.information * surprise)), 4.0 * N as f64).1;
    let step = (information + belief).cholesky().map(|factor| -factor.solve(&(gradient + belief * surprise)));
    let pose = step.filter(|step| step.sum().is_finite()).map_or(pose, |step| pose.retract(&step));
    ScanFit { pose, information, agreement: total(agreement) }
}
