//! A saved grid, cut into pieces that springs hold together.

use std::collections::BTreeMap;

use super::bend::GIVE;
use super::warp::PoseMean;
use super::{Face, GridMap, Warp};
use crate::geometry::{KdTree, Pose, Vector, bounds_of, median};
use crate::submap::{FinishedGrid, Keyframe};

/// Metres: between viewpoints whose pieces are neighbours, and over which two pieces' motions blend.
const TOUCHING: f64 = 3.0;
const BLEND: f64 = 1.25;
/// The most vertices along a side of a warp.
const SIDE: f64 = 400.0;
/// The pairs of such viewpoints that two pieces have along a whole side.
const WHOLE_SIDE: f64 = 16.0;
/// The share of a bent map's give that the straightest has.
const STRAIGHT: f64 = 0.2;

/// Where two pieces meet, in the grid's frame.
pub struct Spring {
    pub pair: (usize, usize),
    pub at: Vector<2>,
    /// Of its shift in m², and of its turn in rad².
    pub variances: [f64; 2],
}

/// Each piece is the part of the grid that is nearest to its viewpoints.
pub struct Pieces {
    pub grid_map: GridMap,
    pub submap_from_grid: Pose<2>,
    /// As [`FinishedGrid::grain`].
    pub grain: f64,
    /// Each with its piece.
    viewpoints: Vec<(Vector<2>, usize)>,
    tree: KdTree<2>,
    faces: Vec<Vec<Face>>,
    /// None if it is held rigid.
    pub springs: Vec<Spring>,
}

impl Pieces {
    /// `scans` are those of each piece.
    pub fn new(grid: &FinishedGrid, scans: &[Vec<Keyframe>], may_bend: bool) -> Self {
        let (grid_map, submap_from_grid) = (GridMap::new(grid), grid.submap_from_grid.convert::<2>());
        let in_grid =
            |scan: &Keyframe| submap_from_grid.between(&scan.submap_from_sensor.convert()).translation;
        let viewpoints: Vec<_> = (0..)
            .zip(scans)
            .flat_map(|(piece, scans)| scans.iter().map(move |scan| (in_grid(scan), piece)))
            .collect();
        let tree = KdTree::new(&Vec::from_iter(viewpoints.iter().map(|viewpoint| viewpoint.0)));
        let mut pieces = Self {
            grid_map,
            submap_from_grid,
            grain: grid.grain(),
            viewpoints,
            tree,
            faces: Vec::new(),
            springs: Vec::new(),
        };
        let mut faces = vec![Vec::new(); scans.len()];
        pieces.grid_map.faces.iter().for_each(|face| faces[pieces.piece_at(&face.point)].push(*face));
        pieces.faces = faces;
        if may_bend {
            pieces.springs = pieces.stretched();
        }
        pieces
    }

    pub fn piece_at(&self, point: &Vector<2>) -> usize {
        self.tree.nearest(point, f64::INFINITY).map_or(0, |nearest| self.viewpoints[nearest].1)
    }

    pub fn faces_of(&self, piece: usize) -> &[Face] {
        &self.faces[piece]
    }

    fn stretched(&self) -> Vec<Spring> {
        let mut seams = BTreeMap::<_, (Vector<2>, f64)>::new();
        for &(own, to) in &self.viewpoints {
            let near = self.tree.within(&own, TOUCHING).into_iter().map(|other| self.viewpoints[other]);
            for (other, from) in near.filter(|other| other.1 < to) {
                let seam = seams.entry((from, to)).or_default();
                *seam = (seam.0 + (own + other) / 2.0, seam.1 + 1.0);
            }
        }
        let share = self.crookedness(seams.keys());
        // Two maps bend towards each other, so each has half of what a match allows.
        let spring = |(pair, (sum, count)): (_, (Vector<2>, f64))| Spring {
            pair,
            at: sum / count,
            variances: GIVE.map(|give| (share * give).powi(2) / 2.0 * (WHOLE_SIDE / count).max(1.0)),
        };
        seams.into_iter().map(spring).collect()
    }

    /// How much the walls' directions differ between neighbours, as a share of what a bent map's may. It is 1 where
    /// walls do not keep to right angles, and so cannot tell.
    fn crookedness<'a>(&self, pairs: impl Iterator<Item = &'a (usize, usize)>) -> f64 {
        let heading = |faces: &Vec<Face>| {
            let flat = faces.iter().filter(|face| face.is_flat);
            let turned = flat.clone().map(|face| {
                let angle = 4.0 * face.normal.y.atan2(face.normal.x);
                Vector::<2>::new(angle.cos(), angle.sin()) * face.length
            });
            let (sum, length): (Vector<2>, f64) = (turned.sum(), flat.map(|face| face.length).sum());
            (length > 5.0 && sum.norm() > 0.7 * length).then_some(sum)
        };
        let headings: Vec<_> = self.faces.iter().map(heading).collect();
        let turns: Vec<_> =
            pairs.filter_map(|&(a, b)| Some(headings[a]?.angle(&headings[b]?) / 4.0)).collect();
        // The median of a normal distribution's sizes is two thirds of its deviation.
        let deviation = |median: f64| (1.5 * median / GIVE[1]).clamp(STRAIGHT, 1.0);
        if turns.len() < 3 { 1.0 } else { median(turns).map_or(1.0, deviation) }
    }

    /// From the grid's frame to the map, given that transform for each piece.
    pub fn warp(&self, map_from_grid: &[Pose<2>]) -> Warp {
        let blended = |point: &Vector<2>| {
            let near: Vec<_> = self.tree.nearest_n::<16>(point).collect();
            let weight = |square: f64| (-(square - near[0].1) / (2.0 * BLEND * BLEND)).exp();
            let mut blend = PoseMean::default();
            near.iter().for_each(|&(at, square)| {
                blend.add(&map_from_grid[self.viewpoints[at].1], point, weight(square))
            });
            blend.pose_at(point)
        };
        let corners =
            self.grid_map.bounds().into_iter().chain(self.viewpoints.iter().map(|viewpoint| viewpoint.0));
        let bounds = bounds_of(corners);
        Warp::new(bounds, BLEND.max(self.grid_map.spacing).max((bounds[1] - bounds[0]).max() / SIDE), blended)
    }
}
