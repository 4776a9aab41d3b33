//! A saved grid, prepared for matching.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::faces::{Face, faces};
use crate::geometry::{KdTree, Vector, bounds_of, voxel_of};
use crate::placement::{Gauge, Kinds, Shape};
use crate::submap::FinishedGrid;

/// Metres between faces, unless the cells are larger.
const SPACING: f64 = 0.1;
/// In spacings: a piece of evidence; the noise of a face; and what a turn of one radian counts for in the search for the
/// nearest face.
pub(super) const PIECE: f64 = 4.0;
pub(super) const NOISE: f64 = 0.3;
const TURN: f64 = 3.0;
/// In spacings: how far the parts of one wall repeat each other's vote.
const ONE_WALL: f64 = 80.0;

/// Everything is in the frame of the grid's cells.
pub struct GridMap {
    pub(super) faces: Vec<Face>,
    /// What each face counts for in the search.
    pub(super) shares: Vec<f64>,
    /// By their shapes alone.
    pub(super) kinds: Kinds,
    pub(super) spacing: f64,
    /// Over positions and normals, and over positions alone.
    facing: KdTree<4>,
    walls: KdTree<2>,
    grid: FinishedGrid,
}

fn key_of(point: &Vector<2>, normal: &Vector<2>, spacing: f64) -> Vector<4> {
    Vector::<4>::new(point.x, point.y, normal.x * TURN * spacing, normal.y * TURN * spacing)
}

/// For each face, the metres of wall in line with it within `radius`. A large grid map is sampled.
fn in_line(faces: &[Face], radius: f64, spacing: f64) -> Vec<f64> {
    const SAMPLED_FROM: f64 = 1e6;
    let stride = (faces.len() as f64 * radius / spacing / SAMPLED_FROM) as usize + 1;
    let tree = KdTree::new(&Vec::from_iter(faces.iter().step_by(stride).map(|face| face.point)));
    let length = |face: &Face| {
        let near = tree.within(&face.point, radius).into_iter().map(|other| &faces[other * stride]);
        let in_line = near.filter(|other| {
            let offset = other.point - face.point;
            other.normal.dot(&face.normal) > 0.9
                && face.normal.dot(&offset).abs() < spacing + 0.03 * offset.norm()
        });
        face.length.max(stride as f64 * in_line.map(|other| other.length).sum::<f64>())
    };
    faces.par_iter().map(length).collect()
}

impl GridMap {
    pub fn new(grid: &FinishedGrid) -> Self {
        let spacing = SPACING.max(grid.resolution);
        let faces = faces(grid, spacing);
        let keys: Vec<_> = faces.iter().map(|face| key_of(&face.point, &face.normal, spacing)).collect();
        let walls = KdTree::new(&Vec::from_iter(faces.iter().map(|face| face.point)));
        let whole = in_line(&faces, ONE_WALL * spacing, spacing);
        let piece = PIECE * spacing;
        let shares = faces
            .iter()
            .zip(whole)
            .map(|(face, wall)| face.length / (piece * wall.max(piece)).sqrt())
            .collect();
        let mut map = Self {
            facing: KdTree::new(&keys),
            shares,
            kinds: Kinds::new([]),
            walls,
            faces,
            spacing,
            grid: grid.clone(),
        };
        map.kinds = Kinds::new(map.faces.par_iter().map(|face| map.shape_of(face)).collect::<Vec<_>>());
        map
    }

    fn shape_of(&self, face: &Face) -> Shape {
        // A wall steps from cell to cell.
        let gauge = Gauge {
            spacing: self.spacing,
            noise: (NOISE * self.spacing).max(0.6 * self.grid.resolution),
            up: Vector::z(),
            height: 0.0,
        };
        let near = |point: &Vector<2>, radius| {
            self.walls.within(point, radius).into_iter().map(|other| self.faces[other].patch())
        };
        Shape::of(face.patch(), &gauge, near, |point| self.is_open(point, self.spacing))
    }

    pub fn faces(&self) -> &[Face] {
        &self.faces
    }

    /// The nearest face that looks the same way, within `reach` metres.
    pub(super) fn nearest(&self, point: &Vector<2>, normal: &Vector<2>, reach: f64) -> Option<&Face> {
        let found =
            self.facing.nearest(&key_of(point, normal, self.spacing), reach.hypot(TURN * self.spacing))?;
        Some(&self.faces[found])
            .filter(|face| face.normal.dot(normal) > 0.5 && (face.point - point).norm() < reach)
    }

    /// Whether there is free space and no wall for `clearance` metres round a point.
    pub(super) fn is_open(&self, point: &Vector<2>, clearance: f64) -> bool {
        let is_free = |offset: [f64; 2]| {
            let at = point + Vector::from(offset) * clearance / 2.0;
            (0..50).contains(&self.grid.cell(voxel_of(&at, 1.0 / self.grid.resolution)))
        };
        [[0.0, 0.0], [1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]].into_iter().all(is_free)
            && self.walls.nearest(point, clearance).is_none()
    }

    /// Faces that look one way within squares of `size` metres, taken together, each with its share of evidence.
    pub(super) fn coarsened(&self, size: f64) -> Vec<(Face, f64)> {
        let mut sums = BTreeMap::<_, (Face, f64)>::new();
        for (face, share) in self.faces.iter().zip(&self.shares) {
            let side = (face.normal.iamax(), face.normal[face.normal.iamax()] > 0.0);
            let none = Face { point: Vector::zeros(), normal: Vector::zeros(), length: 0.0, is_flat: true };
            let (sum, shares) = sums.entry((voxel_of(&face.point, 1.0 / size), side)).or_insert((none, 0.0));
            sum.point += face.point * face.length;
            sum.normal += face.normal * face.length;
            (sum.length, *shares) = (sum.length + face.length, *shares + share);
        }
        let mean = |(sum, share): (Face, f64)| {
            (Face { point: sum.point / sum.length, normal: sum.normal.normalize(), ..sum }, share)
        };
        sums.into_values().map(mean).collect()
    }

    /// The lowest and the highest corner of the box round its faces.
    pub(super) fn bounds(&self) -> [Vector<2>; 2] {
        bounds_of(self.faces.iter().map(|face| face.point))
    }
}
