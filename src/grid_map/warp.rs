//! A smooth map of the plane: a lattice whose vertices each carry their surroundings rigidly.

use crate::geometry::{Matrix, Pose, Vector};
use crate::grid::position_of;

/// Takes points in its own frame to another. Beyond the lattice it is as rigid as its rim.
#[derive(Clone, Debug, PartialEq)]
pub struct Warp {
    low: Vector<2>,
    spacing: f64,
    size: [usize; 2],
    /// By rows. Each vertex's frame has its origin there, and the lattice's axes.
    pub(super) poses: Vec<Pose<2>>,
}

pub(super) struct Carrier {
    pub vertex: usize,
    pub share: f64,
    /// From the vertex to the point.
    pub lever: Vector<2>,
}

/// The weighted mean of where some poses take a point, and of how they turn it. It runs for every face in every round.
#[derive(Default)]
pub(super) struct PoseMean {
    moved: [f64; 2],
    axis: [f64; 2],
    total: f64,
}

impl PoseMean {
    /// `lever` is the point in the pose's frame.
    #[inline]
    pub fn add(&mut self, pose: &Pose<2>, lever: &Vector<2>, weight: f64) {
        let moved = pose.apply(lever);
        for axis in 0..2 {
            self.moved[axis] += moved[axis] * weight;
            self.axis[axis] += pose.rotation[(axis, 0)] * weight;
        }
        self.total += weight;
    }

    /// The rigid transform that does the same to `point`.
    #[inline]
    pub fn pose_at(&self, point: &Vector<2>) -> Pose<2> {
        let ([x, y], [cos, sin]) = (self.moved, self.axis);
        let length = (cos * cos + sin * sin).sqrt().max(1e-12);
        let (cos, sin) = (cos / length, sin / length);
        let translation = Vector::<2>::new(
            x / self.total - cos * point.x + sin * point.y,
            y / self.total - sin * point.x - cos * point.y,
        );
        Pose { rotation: Matrix::<2>::new(cos, -sin, sin, cos), translation }
    }
}

impl Warp {
    /// Covers a box. `pose_at` gives the rigid transform that holds at a point.
    pub(super) fn new(
        [low, high]: [Vector<2>; 2],
        spacing: f64,
        pose_at: impl Fn(&Vector<2>) -> Pose<2>,
    ) -> Self {
        let size = ((high - low) / spacing).map(|cells| cells as usize + 2).into();
        let mut warp = Self { low, spacing, size, poses: Vec::new() };
        let at_vertex = |at: Vector<2>| pose_at(&at) * Pose::from_translation(at);
        warp.poses = (0..size[0] * size[1]).map(|vertex| at_vertex(warp.position(vertex))).collect();
        warp
    }

    pub(super) fn position(&self, vertex: usize) -> Vector<2> {
        self.low
            + position_of([vertex % self.size[0], vertex / self.size[0]].map(|at| at as i32)) * self.spacing
    }

    /// Each vertex, and where it goes.
    pub fn vertices(&self) -> impl Iterator<Item = [Vector<2>; 2]> {
        self.poses.iter().enumerate().map(|(vertex, pose)| [self.position(vertex), pose.translation])
    }

    /// The pairs of vertices that are neighbours.
    pub(super) fn neighbours(&self) -> impl Iterator<Item = (usize, usize)> {
        let ([width, _], count) = (self.size, self.poses.len());
        let across =
            (0..count).filter(move |vertex| (vertex + 1) % width != 0).map(|vertex| (vertex, vertex + 1));
        across.chain((width..count).map(move |vertex| (vertex - width, vertex)))
    }

    /// The four vertices that carry a point.
    #[inline]
    pub(super) fn carriers(&self, point: &Vector<2>) -> [Carrier; 4] {
        let along = |axis: usize| {
            let cells = (point[axis] - self.low[axis]) / self.spacing;
            let base = (cells as usize).min(self.size[axis] - 2);
            (base, (cells - base as f64).clamp(0.0, 1.0), (cells - base as f64) * self.spacing)
        };
        let ((column, right, x), (row, up, y)) = (along(0), along(1));
        let (first, above) = (row * self.size[0] + column, self.size[0]);
        let carrier = |vertex, share, x, y| Carrier { vertex, share, lever: Vector::<2>::new(x, y) };
        [
            carrier(first, (1.0 - right) * (1.0 - up), x, y),
            carrier(first + 1, right * (1.0 - up), x - self.spacing, y),
            carrier(first + above, (1.0 - right) * up, x, y - self.spacing),
            carrier(first + above + 1, right * up, x - self.spacing, y - self.spacing),
        ]
    }

    /// The rigid transform that holds at a point.
    pub fn pose_at(&self, point: &Vector<2>) -> Pose<2> {
        let mut blend = PoseMean::default();
        for Carrier { vertex, share, lever } in &self.carriers(point) {
            blend.add(&self.poses[*vertex], lever, *share);
        }
        blend.pose_at(point)
    }

    pub fn apply(&self, point: &Vector<2>) -> Vector<2> {
        self.pose_at(point).apply(point)
    }

    /// The rigid transform that takes a point in the other frame back.
    pub fn back_at(&self, moved: &Vector<2>) -> Pose<2> {
        const ROUNDS: usize = 2;
        let undone = |pose: &Pose<2>| {
            let (cos, sin, offset) = (pose.rotation[(0, 0)], pose.rotation[(1, 0)], moved - pose.translation);
            Vector::<2>::new(cos * offset.x + sin * offset.y, cos * offset.y - sin * offset.x)
        };
        let middle = self.size[1] / 2 * self.size[0] + self.size[0] / 2;
        let first = self.position(middle) + undone(&self.poses[middle]);
        self.pose_at(&(0..ROUNDS).fold(first, |own, _| undone(&self.pose_at(&own)))).inverse()
    }
}
