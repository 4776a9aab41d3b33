//! Finds the returns that travel with a sensor: the robot itself, its load, its trailer, or whoever pushes it.
//!
//! A wall beside a straight path stays put in the sensor's frame too. What gives a body away is that it also contradicts a
//! world that stands still: it lies where an earlier scan saw through, or this scan sees through where it was.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::geometry::{Point, Pose, Scan, Vector, vector_of, voxel_centroids, voxel_of};
use crate::grid::{Index, offset, vertices_between};
use crate::registration::Visibility;

/// Metres: how far off a trailer ends, a cell of the mask, and by how much a beam must pass a point.
const REACH: f64 = 3.0;
const CELL: f64 = 0.1;
const MARGIN: f64 = 0.06;
/// Metres or radians between two scans that are compared: by scan matching, and by the odometry if that is stuck on a body.
const APART: [f64; 2] = [0.15, 0.5];
/// A cell is masked from the first score on, and has at most the second. A contradiction adds 1, and being empty takes 1.
const SCORES: [f32; 2] = [2.9, 10.0];
/// What a return that contradicts nothing takes. The flank of a body contradicts only in turns.
const FADING: f32 = 0.02;
/// If a larger share of the far returns contradicts, the motion is wrong. With none, the same goes for the near ones.
const WRONG_MOTION: [f64; 2] = [0.1, 0.25];
const FAR_RETURNS: usize = 20;
/// While nothing is suspected, the comparisons that are left out after each.
const RESTS: u32 = 3;
/// The comparisons in which a body must be masked to be worth a word.
const LASTING: u32 = 15;

/// Where a scan was taken from: by scan matching, and by the predicted steps alone.
type Poses<const D: usize> = [Pose<D>; 2];

struct View<const D: usize> {
    poses: Poses<D>,
    near: Vec<Vector<D>>,
    far: Vec<Vector<D>>,
    free: Visibility<D>,
}

impl<const D: usize> View<D> {
    fn of(scan: &Scan, poses: Poses<D>) -> Self {
        let points = scan.points.iter().map(vector_of::<D>);
        let is_near = |point: &Vector<D>| point.norm_squared() < REACH * REACH;
        let ends = points.clone().chain(scan.no_returns.iter().map(vector_of)).filter(|end| end.norm() > 0.0);
        Self {
            poses,
            near: voxel_centroids(points.clone().filter(is_near), CELL / 2.0),
            far: points.step_by(scan.points.len() / 200 + 1).filter(|point| !is_near(point)).collect(),
            free: Visibility::new([(Pose::identity(), ends)].into_iter(), MARGIN),
        }
    }

    /// Those of its near points that the other saw through. Glass answers only abeam, so it seems to travel along too.
    fn contradicted(&self, other: &Self, other_from_self: Pose<D>) -> impl Iterator<Item = Vector<D>> {
        self.near.iter().copied().filter(move |point| {
            let moved = other_from_self.apply(point);
            let is_abeam = point.norm() > 5.0 * CELL
                && other_from_self.angle() < APART[0] / 2.0
                && point.normalize().dot(&(moved - point).normalize()).abs() < 0.5;
            !is_abeam && other.free.sees_round(&moved)
        })
    }
}

#[derive(Default)]
pub(super) struct Body<const D: usize> {
    scores: FxHashMap<Index<D>, f32>,
    last: Option<View<D>>,
    /// Where it has rested since, and how far it is to.
    resting: Option<(Pose<D>, f64)>,
    comparisons: u32,
    masked_for: u32,
    /// The means of the share of the beams that were masked, and of the farthest one's range.
    found: [f64; 2],
}

fn size<const D: usize>(step: &Pose<D>) -> f64 {
    step.translation.norm().max(step.angle())
}

fn cells_around<const D: usize>(points: impl Iterator<Item = Vector<D>>) -> FxHashSet<Index<D>> {
    let cells: FxHashSet<_> = points.map(|point| voxel_of(&point, 1.0 / CELL)).collect();
    cells
        .into_iter()
        .flat_map(|cell| vertices_between([-1; D], [1; D]).map(move |step| offset(cell, step)))
        .collect()
}

impl<const D: usize> Body<D> {
    pub fn covers(&self, point: &Point) -> bool {
        let point = vector_of::<D>(point);
        point.norm_squared() < REACH * REACH
            && self.scores.get(&voxel_of(&point, 1.0 / CELL)).is_some_and(|&score| score >= SCORES[0])
    }

    /// The share of the returns and the metres of a body that has lasted; otherwise zeros.
    pub fn found(&self) -> [f64; 2] {
        if self.masked_for >= LASTING { self.found } else { [0.0; 2] }
    }

    /// For a robot whose wheels go `ahead`, a unit vector, while its scans stand still. What faces that way is masked until
    /// the next comparison, so that the far returns can say which is right.
    pub fn suspect(&mut self, scan: &Scan, ahead: &Vector<D>) {
        let view = View::<D>::of(scan, Default::default());
        let faces = |point: &&Vector<D>| {
            [-1.0, 1.0].iter().any(|way| view.free.sees_round(&(*point + ahead * (way * APART[0]))))
        };
        let suspects =
            cells_around(view.near.iter().filter(faces).filter(|_| view.far.len() >= FAR_RETURNS).copied());
        for cell in suspects {
            let score = self.scores.entry(cell).or_default();
            *score = score.max(SCORES[0]);
        }
        self.resting = None;
    }

    /// Learns from a scan, and takes the body out of it. Says whether the mask has grown.
    pub fn mask(&mut self, scan: &mut Scan, poses: Poses<D>) -> bool {
        let has_grown = self.watch(scan, poses);
        if !self.scores.is_empty() {
            scan.retain(|point| !self.covers(point));
        }
        has_grown
    }

    fn watch(&mut self, scan: &Scan, poses: Poses<D>) -> bool {
        if self.resting.is_some_and(|(since, way)| size(&since.between(&poses[1])) < way) {
            return false;
        }
        let Some(last) = &self.last else {
            (self.last, self.resting) = (Some(View::of(scan, poses)), None);
            return false;
        };
        let steps = [0, 1].map(|source| last.poses[source].between(&poses[source]));
        let Some(source) = (0..2).find(|&source| size(&steps[source]) >= APART[source]) else { return false };
        let now = View::of(scan, poses);
        let contradicted: Vec<_> = now
            .contradicted(last, steps[source])
            .chain(last.contradicted(&now, steps[source].inverse()))
            .collect();
        let is_sound = if now.far.len() >= FAR_RETURNS {
            let wrong = now.far.iter().filter(|point| last.free.sees_round(&steps[source].apply(point)));
            (wrong.count() as f64) < WRONG_MOTION[0] * now.far.len() as f64
        } else {
            (contradicted.len() as f64) < WRONG_MOTION[1] * now.near.len() as f64
        };
        let has_grown = is_sound && self.score(&contradicted, &now.near);
        if is_sound {
            self.measure(scan);
        }
        self.comparisons += 1;
        let rests = self.comparisons > LASTING && self.scores.is_empty();
        self.resting = rests.then_some((poses[1], f64::from(RESTS) * APART[0]));
        self.last = (!rests).then_some(now);
        has_grown
    }

    fn measure(&mut self, scan: &Scan) {
        let masked =
            scan.points.iter().filter(|point| self.covers(point)).map(|point| vector_of::<D>(point).norm());
        let (count, farthest) =
            masked.fold((0.0, 0.0), |(count, most), range| (count + 1.0, range.max(most)));
        if count == 0.0 && self.masked_for < LASTING {
            (self.masked_for, self.found) = Default::default();
        } else if count > 0.0 {
            self.masked_for += 1;
            let now = [count / (scan.points.len() + scan.no_returns.len()) as f64, farthest];
            (0..2).for_each(|it| self.found[it] += (now[it] - self.found[it]) / f64::from(self.masked_for));
        }
    }

    fn score(&mut self, contradicted: &[Vector<D>], near: &[Vector<D>]) -> bool {
        let (suspects, mut has_grown) = (cells_around(contradicted.iter().copied()), false);
        let taken: FxHashSet<_> = near.iter().map(|point| voxel_of(point, 1.0 / CELL)).collect();
        self.scores.retain(|cell, score| {
            let is_taken =
                || vertices_between([-1; D], [1; D]).any(|step| taken.contains(&offset(*cell, step)));
            if !suspects.contains(cell) {
                *score -= if *score >= SCORES[0] && is_taken() { FADING } else { 1.0 };
            }
            *score > 0.0
        });
        for cell in suspects {
            let score = self.scores.entry(cell).or_default();
            has_grown |= *score < SCORES[0] && *score + 1.0 >= SCORES[0];
            *score = (*score + 1.0).min(SCORES[1]);
        }
        has_grown
    }
}
