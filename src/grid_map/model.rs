//! A saved grid, prepared for matching.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::faces::{Face, faces};
use crate::geometry::{KdTree, Vector, bounds_of, voxel_of};
use crate::submap::FinishedGrid;

/// Metres between faces, unless the cells are larger.
const SPACING: f64 = 0.1;
/// In spacings: a piece of evidence, as in the test of a join; how far the parts of one wall repeat each other; how
/// far a wall is followed to tell it from furniture; and what a turn of one radian counts for in the search for the nearest face.
const PIECE: f64 = 4.0;
const ONE_WALL: f64 = 80.0;
const STRAIGHT: f64 = 10.0;
const TURN: f64 = 3.0;

/// Everything is in the frame of the grid's cells.
pub struct GridMap {
    pub(super) faces: Vec<Face>,
    /// The share of a piece of evidence that each face is.
    pub(super) shares: Vec<f64>,
    /// For each face, the metres of straight wall within [`STRAIGHT`] of it.
    pub(super) runs: Vec<f64>,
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
        let (whole, runs) =
            (in_line(&faces, ONE_WALL * spacing, spacing), in_line(&faces, STRAIGHT * spacing, spacing));
        let piece = PIECE * spacing;
        let shares = faces
            .iter()
            .zip(whole)
            .map(|(face, wall)| face.length / (piece * wall.max(piece)).sqrt())
            .collect();
        Self { facing: KdTree::new(&keys), shares, runs, walls, faces, spacing, grid: grid.clone() }
    }

    /// The same place with left and right swapped. It has the same walls, rooms and noise, and is another place.
    pub fn mirrored(&self) -> Self {
        let rows = self.grid.cells.chunks(self.grid.width.max(1) as usize);
        Self::new(&FinishedGrid {
            cells: rows.flat_map(|row| row.iter().rev()).copied().collect(),
            ..self.grid
        })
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
