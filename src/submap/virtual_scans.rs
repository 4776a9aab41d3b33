//! The scans that a robot would have taken in a saved grid, so that grids merge by the same code as robots.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::{FinishedGrid, Keyframe};
use crate::geometry::{Pose, Vector, median, point_of, voxel_of};

/// Metres between viewpoints, and along the side of the squares that group them.
const SPACING: f64 = 1.25;
const GROUP: f64 = 5.0;
const BEAMS: usize = 360;
const RANGE: f64 = 15.0;
/// Metres of unknown cells that a beam may cross: mappers leave such a gap before many walls.
pub const BLIND_GAP: f64 = 0.25;
/// A wall's face lies in the middle of its cells, unless they are deeper than this: then it is solid.
pub const WALL_DEPTH: f64 = 0.15;
/// Metres: the deepest that blur makes a wall.
const BLUR: f64 = 1.0;
/// The depth of a blurred wall, in multiples of the finest detail.
const GRAINS: f64 = 3.0;

impl FinishedGrid {
    /// Beyond the grid, all is unknown.
    pub(crate) fn cell(&self, [x, y]: [i32; 2]) -> i8 {
        let inside =
            (0..self.width as i64).contains(&x.into()) && (0..self.height as i64).contains(&y.into());
        let cell = inside.then(|| self.cells.get(y as usize * self.width as usize + x as usize)).flatten();
        cell.copied().unwrap_or(-1)
    }

    /// Metres: the finest detail that it shows. A mapper cannot see into a wall, so where most walls lie deep before
    /// unknown cells, that depth is blur.
    pub fn grain(&self) -> f64 {
        let (width, height, deepest) =
            (self.width as i32, self.height as i32, (BLUR / self.resolution) as i32);
        let depth = |([x, y], [u, v]): ([i32; 2], [i32; 2])| {
            let along = |count: i32| self.cell([x + count * u, y + count * v]);
            let is_face = (0..50).contains(&along(-1));
            let end = (1..=deepest).take_while(|_| is_face).find(|&count| along(count) < 50)?;
            Some(if along(end) < 0 { f64::from(end) } else { 0.0 })
        };
        let walls =
            (0..height).flat_map(|y| (0..width).map(move |x| [x, y])).filter(|&at| self.cell(at) >= 50);
        let ways = walls.flat_map(|at| [[1, 0], [0, 1], [-1, 0], [0, -1]].map(|step| (at, step)));
        self.resolution * median(ways.filter_map(depth)).map_or(1.0, |cells| (cells / GRAINS).max(1.0))
    }

    fn at(&self, point: &Vector<2>) -> i8 {
        self.cell(voxel_of(point, 1.0 / self.resolution))
    }

    fn is_wall(&self, point: &Vector<2>) -> bool {
        self.at(point) >= 50
    }

    fn is_free(&self, point: &Vector<2>) -> bool {
        (0..50).contains(&self.at(point))
    }

    /// The face is in the middle of a wall's first `deepest` metres.
    fn cast(&self, from: &Vector<2>, direction: &Vector<2>, deepest: f64) -> Option<f64> {
        let step = (self.resolution / 3.0).max(0.01);
        let (mut range, mut blind) = (0.0, 0.0);
        while !self.is_wall(&(from + direction * range)) {
            blind += if self.is_free(&(from + direction * range)) { 0.0 } else { step };
            range += step;
            if range > RANGE || blind > BLIND_GAP {
                return None;
            }
        }
        let most = (deepest / step) as usize;
        let depth =
            (0..most).take_while(|&k| self.is_wall(&(from + direction * (range + k as f64 * step)))).count();
        Some(range + (depth as f64 - 1.0) * step / 2.0)
    }

    /// The first of a few spots in a square of the lattice that has free space all round it.
    fn viewpoint(&self, corner: Vector<2>) -> Option<Vector<2>> {
        let around = [
            [0.0, 0.0],
            [0.2, 0.0],
            [-0.2, 0.0],
            [0.0, 0.2],
            [0.0, -0.2],
            [0.1, 0.1],
            [-0.1, -0.1],
            [0.1, -0.1],
            [-0.1, 0.1],
        ];
        let spots = [[0.5, 0.5], [0.2, 0.2], [0.8, 0.8], [0.2, 0.8], [0.8, 0.2]];
        let mut spots = spots.into_iter().map(|share| corner + Vector::from(share) * SPACING);
        spots.find(|spot| around.iter().all(|&offset| self.is_free(&(spot + Vector::from(offset)))))
    }

    fn scan_from(&self, viewpoint: Vector<2>, deepest: f64) -> Option<Keyframe> {
        let beam = |index: usize| {
            let (sin, cos) = (index as f64 * std::f64::consts::TAU / BEAMS as f64).sin_cos();
            let direction = Vector::<2>::new(cos, sin);
            Some(point_of(&(direction * self.cast(&viewpoint, &direction, deepest)?)))
        };
        let points: Vec<_> = (0..BEAMS).filter_map(beam).collect();
        let submap_from_sensor = self.submap_from_grid * Pose::planar(viewpoint.x, viewpoint.y, 0.0);
        (points.len() >= BEAMS / 6).then_some(Keyframe::new(submap_from_sensor, points))
    }
}

/// Scans from all over the grid's free space, in groups that each cover a few metres.
pub fn virtual_scans(grid: &FinishedGrid) -> Vec<Vec<Keyframe>> {
    // A coarse grid gets no more viewpoints than it has cells.
    let spacing = SPACING.max(grid.resolution);
    let [columns, rows] =
        [grid.width, grid.height].map(|cells| (f64::from(cells) * grid.resolution / spacing).ceil() as usize);
    let grain = grid.grain();
    let deepest = WALL_DEPTH.max(if grain > grid.resolution { GRAINS * grain } else { grain });
    let scan = |index: usize| {
        let corner = Vector::<2>::new((index % columns) as f64, (index / columns) as f64) * spacing;
        Some((voxel_of(&corner, 1.0 / GROUP), grid.scan_from(grid.viewpoint(corner)?, deepest)?))
    };
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (group, keyframe) in (0..columns * rows).into_par_iter().filter_map(scan).collect::<Vec<_>>() {
        groups.entry(group).or_default().push(keyframe);
    }
    groups.into_values().collect()
}
