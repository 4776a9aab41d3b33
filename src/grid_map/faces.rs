//! The faces of a saved grid's walls: where free space meets them, and which way they look.

use std::collections::BTreeMap;

use crate::geometry::{Eigen, KdTree, Moments, Vector, voxel_of};
use crate::grid::position_of;
use crate::placement::Patch;
use crate::submap::{BLIND_GAP, FinishedGrid, WALL_DEPTH};

const SIDES: [[i32; 2]; 4] = [[1, 0], [0, 1], [-1, 0], [0, -1]];
/// The radius, in spacings, within which a wall's direction is fitted.
const FITTED: f64 = 2.6;

/// A short piece of wall, in the grid's frame.
#[derive(Clone, Copy, Debug)]
pub struct Face {
    pub point: Vector<2>,
    /// Towards the free space.
    pub normal: Vector<2>,
    /// Metres.
    pub length: f64,
    /// Whether the wall runs straight there.
    pub is_flat: bool,
}

impl Face {
    pub(super) fn patch(&self) -> Patch<2> {
        Patch { point: self.point, normal: self.normal, is_flat: self.is_flat }
    }
}

/// The edges of cells that look to one of the [`SIDES`], within one square.
struct Edges {
    point: Vector<2>,
    side: usize,
    length: f64,
}

fn edges(grid: &FinishedGrid, spacing: f64) -> Vec<Edges> {
    let [gap, depth] =
        [BLIND_GAP, WALL_DEPTH].map(|metres| ((metres / grid.resolution).round() as i32).max(1));
    let mut sums = BTreeMap::<_, (Vector<2>, f64)>::new();
    for (index, _) in grid.cells.iter().enumerate().filter(|(_, cell)| **cell >= 50) {
        let [x, y] = [index % grid.width as usize, index / grid.width as usize].map(|at| at as i32);
        for (side, step) in SIDES.into_iter().enumerate() {
            let along = |count: i32| grid.cell([x + count * step[0], y + count * step[1]]);
            if (1..=gap).map(along).find(|&cell| cell >= 0).is_some_and(|cell| cell < 50) {
                let behind = (1..depth).take_while(|&count| along(-count) >= 50).count() as f64;
                let point = (position_of([x, y]).add_scalar(0.5) - position_of(step) * behind / 2.0)
                    * grid.resolution;
                let sum = sums.entry((voxel_of(&point, 1.0 / spacing), side)).or_default();
                *sum = (sum.0 + point, sum.1 + 1.0);
            }
        }
    }
    let edges = |((_, side), (sum, count)): (([i32; 2], usize), (Vector<2>, f64))| Edges {
        point: sum / count,
        side,
        length: count * grid.resolution,
    };
    sums.into_iter().map(edges).collect()
}

/// About one for every `spacing` metres of each side of a wall.
pub(super) fn faces(grid: &FinishedGrid, spacing: f64) -> Vec<Face> {
    let edges = edges(grid, spacing);
    let tree = KdTree::new(&Vec::from_iter(edges.iter().map(|edges| edges.point)));
    let face = |own: &Edges| {
        let (side, mut moments) = (position_of(SIDES[own.side]), Moments::<2>::default());
        for other in tree.within(&own.point, FITTED * spacing).into_iter().map(|other| &edges[other]) {
            if other.side != own.side ^ 2 {
                moments += Moments::from_iter([other.point - own.point]).weighted(other.length);
            }
        }
        let eigen = Eigen::of(&(moments.scatter() / moments.count));
        let is_flat = eigen.values[0] < 0.2 * eigen.values[1] && eigen.values[1] > (0.7 * spacing).powi(2);
        let slant = eigen.vector(0).dot(&side);
        // The steps of a slanted wall are too short to say which side they are on.
        match is_flat {
            true if slant.abs() < 0.3 => None,
            true => Some(Face {
                point: own.point,
                normal: eigen.vector(0) * slant.signum(),
                length: own.length * slant.abs(),
                is_flat,
            }),
            false => Some(Face { point: own.point, normal: side, length: 0.7 * own.length, is_flat }),
        }
    };
    edges.iter().filter_map(face).collect()
}
