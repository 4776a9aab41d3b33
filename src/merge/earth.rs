//! Where a map lies on the Earth: the rigid motion that minimises `Σ ρ(‖(local_from_map · antenna - fix) / σ‖²)` under
//! Cauchy's loss, with a weak pull of the map's up towards the Earth's. `local` points east, north and up. If that leaves clearly
//! less, each run's fixes are also taken to be stamped late by some time, in which the antenna moved on.

use std::collections::BTreeMap;

use crate::geometry::{Geodetic, Matrix, Pose, Stamp, Vector, median, plane_row};
use crate::merge::ids::{KeyframeId, NodeId, NodePair};
use crate::merge::pose_graph::{Layout, PoseGraph};
use crate::merge::submaps::{SubmapStore, TIMING};
use crate::solver::cauchy;
use crate::submap::RunId;

/// The squared distance in standard deviations that one sound fix in several thousand exceeds.
const GATE: f64 = 20.0;
/// Fixes that scatter five times as far as they say they do are not of this map.
const MOST_SLACK: f64 = 25.0;
/// Radians: how far a map's up may be off, and the most that its heading on the Earth may be uncertain.
pub const TILT: f64 = 0.03;
const HEADING: f64 = 0.035;
/// More fixes than this add nothing to one rigid motion.
const FITTED: usize = 2000;
/// The nodes whose fixes place one among them: enough for a heading, and too few to have drifted.
const AROUND: usize = 7;
/// The deviation of a receiver's delay in seconds, and the share of the cost that delays must leave to be believed.
const DELAY: (f64, f64) = (0.3, 0.7);
/// If less than this share of the stated variance changes from one fix to the next, the receiver's errors are slow ones.
const FRESH: f64 = 0.4;
/// The seconds for which those last.
const LASTING: f64 = 60.0;

/// One fix.
#[derive(Clone, Copy)]
pub struct Sighting {
    /// The antenna is in its frame.
    pub keyframe: KeyframeId,
    pub antenna: Vector<3>,
    pub in_local: Vector<3>,
    /// Along each axis of `local`.
    pub sigma: Vector<3>,
    in_map: Vector<3>,
    run: RunId,
    stamp: Stamp,
    /// Of the antenna: in the keyframe's frame, and in the map's.
    velocities: [Vector<3>; 2],
}

impl Sighting {
    fn earlier_by(&mut self, seconds: f64) {
        self.antenna -= self.velocities[0] * seconds;
        self.in_map -= self.velocities[1] * seconds;
    }
}

/// The fixes of one map, and the motion that fits them.
#[derive(Clone)]
pub struct EarthFit<const D: usize> {
    pub root: NodeId,
    pub sightings: Vec<Sighting>,
    pub local_from_map: Pose<3>,
    /// The factor, at least 1, by which the fixes' variance exceeds what they state.
    pub slack: f64,
    /// How many fixes say no more than one fresh one would, since they share their errors.
    pub alike: f64,
    /// The seconds by which each run's fixes are stamped late. The sightings allow for them.
    pub delays: BTreeMap<RunId, f64>,
    earth_from_local: Pose<3>,
    /// In the map's frame.
    up: Vector<3>,
    heading_variance: f64,
    /// Fixes that were left out beforehand.
    unsound: usize,
}

impl<const D: usize> EarthFit<D> {
    /// One for each map that has fixes. `pose_of` gives `map_from_keyframe` of a keyframe.
    pub fn of_maps(
        submaps: &SubmapStore<D>,
        layout: &Layout<D>,
        pose_of: impl Fn(KeyframeId) -> Pose<D>,
    ) -> Vec<Self> {
        let fixed = submaps.iter().filter(|node| node.fixes.sound().len() + node.fixes.unsound() > 0);
        let maps = layout.by_map(fixed.map(|node| node.id));
        maps.into_iter().map(|(root, members)| Self::of(root, &members, submaps, &pose_of).timed()).collect()
    }

    fn of(
        root: NodeId,
        members: &[NodeId],
        submaps: &SubmapStore<D>,
        pose_of: impl Fn(KeyframeId) -> Pose<D>,
    ) -> Self {
        let fixes = || {
            members.iter().flat_map(|&node| submaps[node].fixes.sound().iter().map(move |fix| (node, fix)))
        };
        let middle =
            Vector::from_fn(|axis, _| median(fixes().map(|(_, fix)| fix.in_earth[axis])).unwrap_or(0.0));
        let earth_from_local = Geodetic::of(&middle).earth_from_local();
        let local_from_earth = earth_from_local.inverse();
        let sightings = fixes().map(|(node, fix)| {
            let keyframe = submaps[node].keyframe(fix.keyframe);
            let pose = pose_of(keyframe).convert::<3>();
            Sighting {
                keyframe,
                antenna: fix.antenna,
                in_local: local_from_earth.apply(&fix.in_earth),
                sigma: Vector::from([fix.sigma[0], fix.sigma[0], fix.sigma[1]]),
                in_map: pose.apply(&fix.antenna),
                run: submaps[node].run(),
                stamp: fix.stamp,
                velocities: [fix.velocity, pose.rotation * fix.velocity],
            }
        });
        let ups = members.iter().map(|&node| {
            pose_of(submaps[node].keyframe(submaps[node].middle())).convert::<3>().rotation * submaps[node].up
        });
        let up =
            ups.map(|up| up * up.z.signum()).sum::<Vector<3>>().try_normalize(1e-9).unwrap_or_else(Vector::z);
        let mut survey = Self {
            root,
            sightings: sightings.collect(),
            local_from_map: Pose::levelling(&up),
            slack: 1.0,
            alike: 1.0,
            delays: BTreeMap::new(),
            up,
            earth_from_local,
            heading_variance: f64::INFINITY,
            unsound: members.iter().map(|&node| submaps[node].fixes.unsound()).sum(),
        };
        if let Some(first) = first_guess(&Vec::from_iter(survey.sample().copied()), &survey.local_from_map) {
            survey.local_from_map = first;
            survey.fit();
        }
        survey
    }

    /// With the delays, if they are believed, and with how far the fixes share their errors.
    fn timed(self) -> Self {
        let mut timed =
            Self { delays: self.sightings.iter().map(|it| (it.run, 0.0)).collect(), ..self.clone() };
        timed.fit();
        let mut best =
            if self.has_heading() && timed.scatter() < DELAY.1 * self.scatter() { timed } else { self };
        best.alike = best.count_alike();
        best
    }

    fn sample(&self) -> impl Iterator<Item = &Sighting> {
        self.sightings.iter().step_by(self.sightings.len().div_ceil(FITTED).max(1))
    }

    /// The fixes' variance over what they state. The median of χ² is a little below its degrees of freedom.
    fn scatter(&self) -> f64 {
        median(self.sample().map(|sighting| self.cost(sighting))).unwrap_or(0.0) / D as f64
    }

    /// As for a first-order process with this variance and these changes from fix to fix.
    fn count_alike(&self) -> f64 {
        let pairs = || self.sightings.windows(2).filter(|pair| pair[0].run == pair[1].run);
        let change =
            |pair: &[Sighting]| (self.errors(&pair[1]) - self.errors(&pair[0])).rows(0, D).norm_squared();
        let fresh = median(pairs().map(change)).map_or(1.0, |square| square / (2.0 * D as f64));
        let period =
            median(pairs().map(|pair| pair[1].stamp.seconds_since(pair[0].stamp))).unwrap_or(LASTING);
        if fresh >= FRESH {
            return 1.0;
        }
        let variance = self.slack.max(self.understated());
        (2.0 * variance / fresh).min(LASTING / period.max(0.01)).max(1.0) * variance / self.slack
    }

    /// The usual stated variance, in m².
    fn stated(&self) -> f64 {
        median(self.sample().map(|sighting| sighting.sigma.x.powi(2))).unwrap_or(1.0)
    }

    /// A receiver with slow errors often understates them, and nothing in its fixes shows that. This is the most that it may
    /// have, in stated variances: more is refused as a contradiction.
    fn understated(&self) -> f64 {
        MOST_SLACK * (1.0 - TIMING * TIMING / self.stated())
    }

    fn errors(&self, sighting: &Sighting) -> Vector<3> {
        (self.local_from_map.apply(&sighting.in_map) - sighting.in_local).component_div(&sighting.sigma)
    }

    /// A 2D map has no heights.
    fn cost(&self, sighting: &Sighting) -> f64 {
        self.errors(sighting).rows(0, D).norm_squared()
    }

    pub fn agrees(&self, sighting: &Sighting) -> bool {
        self.cost(sighting) < GATE * self.slack
    }

    /// The motion, and the delays if it has any. Those are eliminated from each step.
    fn fit(&mut self) {
        for _ in 0..12 {
            self.slack = self.scatter().max(1.0);
            let (mut hessian, mut gradient) = (Matrix::<6>::identity() * 1e-9, Vector::<6>::zeros());
            // By run: a delay's coupling to the motion, its own curvature, and its gradient.
            let prior = |(&run, delay): (&RunId, &f64)| {
                (run, (Vector::<6>::zeros(), DELAY.0.powi(-2), delay / DELAY.0.powi(2)))
            };
            let mut delays: BTreeMap<_, _> = self.delays.iter().map(prior).collect();
            let mut add = |row: Vector<6>, residual: f64, weight: f64| {
                hessian += row * row.transpose() * weight;
                gradient += row * (residual * weight);
            };
            for sighting in self.sample() {
                let (at, errors) = (self.local_from_map.apply(&sighting.in_map), self.errors(sighting));
                let weight = cauchy(self.cost(sighting), GATE * self.slack / 2.0).1 / self.slack;
                let by_delay =
                    -(self.local_from_map.rotation * sighting.velocities[1]).component_div(&sighting.sigma);
                for axis in 0..3 {
                    let row = plane_row(&at, &Vector::ith(axis, 1.0)) / sighting.sigma[axis];
                    add(row, errors[axis], weight);
                    if let Some((coupling, curvature, slope)) = delays.get_mut(&sighting.run) {
                        *coupling += row * (weight * by_delay[axis]);
                        *curvature += weight * by_delay[axis].powi(2);
                        *slope += weight * by_delay[axis] * errors[axis];
                    }
                }
            }
            let (up, tilt) = (self.local_from_map.rotation * self.up, if D == 2 { 1e-7 } else { TILT });
            add(Vector::ith(4, 1.0), up.x, tilt.powi(-2));
            add(Vector::ith(3, -1.0), up.y, tilt.powi(-2));
            delays.values().for_each(|(coupling, curvature, slope)| add(*coupling, *slope, -1.0 / curvature));
            let Some(factor) = hessian.cholesky() else { return };
            let step = -factor.solve(&gradient);
            self.local_from_map = (Pose::exp(&step) * self.local_from_map).renormalised();
            self.heading_variance = factor.inverse()[(5, 5)];
            let change =
                |run: &RunId| delays.get(run).map_or(0.0, |(by, own, slope)| -(slope + by.dot(&step)) / own);
            self.delays.iter_mut().for_each(|(run, delay)| *delay += change(run));
            self.sightings.iter_mut().for_each(|sighting| sighting.earlier_by(change(&sighting.run)));
        }
    }

    /// Whether the fixes spread far enough to say which way the map is turned.
    pub fn has_heading(&self) -> bool {
        self.heading_variance < HEADING * HEADING
    }

    pub fn fits(&self) -> bool {
        self.slack <= MOST_SLACK && self.unsound <= self.sightings.len()
    }

    /// The error is the reason why it is not known.
    pub fn earth_from_map(&self) -> Result<Pose<3>, &'static str> {
        match (self.fits(), self.has_heading()) {
            (false, _) => {
                Err("they contradict the paths that were driven; check their stamps, sigma and input.antenna")
            }
            (_, false) => Err("they do not yet spread far enough to give a heading"),
            _ => Ok(self.earth_from_local * self.local_from_map),
        }
    }

    /// The variance along one axis, in m², of the map's own slow errors. It is what neighbouring fixes' errors have in
    /// common, as far as the receiver does not explain that. It is 0 if chance would.
    pub fn drift(&self) -> f64 {
        let used: Vec<_> = self.sightings.iter().filter(|sighting| self.agrees(sighting)).collect();
        let (errors, count) = (
            Vec::from_iter(used.iter().map(|sighting| self.errors(sighting))),
            (D * used.len()).max(1) as f64,
        );
        let mean = |lag: usize| {
            errors.windows(lag + 1).map(|pair| pair[0].rows(0, D).dot(&pair[lag].rows(0, D))).sum::<f64>()
                / count
        };
        let explained = if self.alike > 1.0 { self.understated() } else { 0.0 };
        // Each mean has a standard error of 1 / √count, and that of the squares √2 times that.
        let (shared, unexplained) =
            ((1..=3).map(mean).sum::<f64>() / 3.0, mean(0) - explained.max(1.0) + (8.0 / count).sqrt());
        let share = if shared > (3.0 / count).sqrt() { shared.min(unexplained).max(0.0) } else { 0.0 };
        share * self.stated()
    }

    /// The fixes that agree, and the others.
    pub fn counts(&self) -> [usize; 2] {
        let agreeing = self.sightings.iter().filter(|sighting| self.agrees(sighting)).count();
        [agreeing, self.sightings.len() - agreeing + self.unsound]
    }
}

/// Where a node lies on the Earth by the fixes around it, and the variance of that in m². A receiver's errors last for
/// minutes, so many fixes make it no surer than one.
fn earth_from_node<const D: usize, const N: usize>(
    node: NodeId,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Option<(Pose<3>, f64)> {
    let around = graph.network().around(node, AROUND).reached;
    if around.iter().all(|&other| submaps[other].fixes.middle().is_none()) {
        return None;
    }
    let survey = EarthFit::of(node, &around, submaps, |keyframe| {
        graph.layout().relative(node, keyframe.node)
            * submaps[keyframe.node].measured[keyframe.index as usize]
    });
    let stated = median(survey.sightings.iter().map(|sighting| sighting.sigma.rows(0, D).norm_squared()))
        .unwrap_or(0.0);
    let lever = median(survey.sightings.iter().map(|sighting| sighting.in_map.norm())).unwrap_or(0.0)
        + submaps[node].lever();
    Some((survey.earth_from_map().ok()?, stated * survey.slack + survey.heading_variance * lever * lever))
}

/// `a_from_b` for nodes of two maps, if their fixes give it so well that registration finds the true match. The Earth
/// then closes a short cycle, as a few steps would.
pub fn relative_by_fixes<const D: usize, const N: usize>(
    (a, b): NodePair,
    submaps: &SubmapStore<D>,
    graph: &PoseGraph<D, N>,
) -> Option<Pose<D>> {
    let placed = |node| (!graph.layout().share_a_map(a, b)).then(|| earth_from_node(node, submaps, graph))?;
    let ((first, one), (second, other)) = (placed(a)?, placed(b)?);
    ((one + other).sqrt() <= submaps[b].capture()).then(|| first.between(&second).convert())
}

/// Of the motions that two fixes give, the one with the least median error.
fn first_guess(sightings: &[Sighting], level_from_map: &Pose<3>) -> Option<Pose<3>> {
    const TRIES: usize = 24;
    let pairs: Vec<_> =
        sightings.iter().map(|it| (level_from_map.apply(&it.in_map).xy(), it.in_local.xy())).collect();
    let tries = (0..pairs.len()).step_by(pairs.len().div_ceil(TRIES).max(1)).map(|first| {
        let planar = Pose::<2>::fit(&[pairs[first], pairs[(first + pairs.len().div_ceil(3)) % pairs.len()]]);
        (median(pairs.iter().map(|(from, to)| (planar.apply(from) - to).norm())).unwrap_or(0.0), planar)
    });
    let mut guess = tries.min_by(|a, b| a.0.total_cmp(&b.0))?.1.convert::<3>() * *level_from_map;
    guess.translation.z +=
        median(sightings.iter().map(|it| it.in_local.z - guess.apply(&it.in_map).z)).unwrap_or(0.0);
    Some(guess)
}
