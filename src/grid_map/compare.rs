//! The observation model for two grid maps, whose walls have no beams.

use super::model::{NOISE, PIECE};
use super::{Face, GridMap, Warp};
use crate::geometry::{Pose, Vector};
use crate::loops::{DISTANCES, Scores, WallVisibility};
use crate::placement::{Counts, Evidence, Observation, Tally};

/// In spacings: the free space round a wall that was seen through.
const CLEARANCE: f64 = 2.0;

/// One grid map, bent onto another.
pub struct GridPlacement {
    /// From the source's frame to the target's.
    pub warp: Warp,
    pub counts: Counts,
    pub evidence: Evidence,
    pub scores: Scores,
    /// The source's faces that meet a wall.
    pub met: Vec<Face>,
    /// At the target's faces, and at the source's.
    seen: [Vec<WallVisibility>; 2],
}

/// What the other grid map has at each face, and how far off it is.
fn seen_in(
    own: &GridMap,
    other: &GridMap,
    other_from_own: impl Fn(&Vector<2>) -> Pose<2>,
) -> (Vec<WallVisibility>, Vec<Option<f64>>) {
    let spacing = own.spacing.max(other.spacing);
    let seen = |face: &Face| {
        let (pose, noise) = (other_from_own(&face.point), NOISE * spacing);
        let point = pose.apply(&face.point);
        let found = other.nearest(&point, &(pose.rotation * face.normal), DISTANCES[2] * noise);
        let distance = found.map(|found| {
            let offset = point - found.point;
            if found.is_flat { found.normal.dot(&offset).abs() } else { 0.7 * offset.norm() }
        });
        let are_flat = face.is_flat && found.is_some_and(|found| found.is_flat);
        let is_free = || found.is_none() && other.is_open(&point, CLEARANCE * spacing);
        (WallVisibility::of(distance.map(|distance| distance / noise), are_flat, is_free), distance)
    };
    own.faces.iter().map(seen).unzip()
}

impl GridPlacement {
    pub(super) fn compared(target: &GridMap, source: &GridMap, warp: Warp) -> Self {
        let ((at_target, back), (at_source, forth)) =
            (seen_in(target, source, |at| warp.back_at(at)), seen_in(source, target, |at| warp.pose_at(at)));
        let met: Vec<_> = source
            .faces
            .iter()
            .zip(&forth)
            .filter_map(|(face, distance)| distance.and(Some(*face)))
            .collect();
        let squares: Vec<_> =
            back.iter().chain(&forth).flatten().map(|distance| distance * distance).collect();
        let through = at_target.iter().chain(&at_source).filter(|&&at| at == WallVisibility::Through).count();
        let scores = Scores {
            similarity: 0.0,
            inliers: met.len() as u32,
            overlap: squares.len() as f64 / (source.faces.len() + target.faces.len()).max(1) as f64,
            fitness: (squares.iter().sum::<f64>() / squares.len().max(1) as f64).sqrt(),
            conflict: through as f64 / (through + squares.len()).max(1) as f64,
        };
        let (counts, evidence) = Default::default();
        let mut placement = Self { warp, counts, evidence, scores, met, seen: [at_target, at_source] };
        (placement.counts, placement.evidence) = placement.weighed([target, source], std::iter::empty());
        placement
    }

    /// If this one is true the `others` are false, and so show what repeats.
    pub(super) fn weighed<'a>(
        &self,
        grids: [&GridMap; 2],
        others: impl Iterator<Item = &'a Self> + Clone,
    ) -> (Counts, Evidence) {
        let mut tally = Tally::new(PIECE * grids[0].spacing.max(grids[1].spacing));
        for (side, grid) in grids.into_iter().enumerate() {
            let mut kinds = grid.kinds.clone();
            others.clone().for_each(|other| kinds.add_alias(&other.seen[side]));
            let on_target = |face: &Face| {
                let pose = if side == 0 { Pose::identity() } else { self.warp.pose_at(&face.point) };
                face.patch().moved(&pose)
            };
            tally.add(side, grid.faces.iter().map(on_target), &kinds, &self.seen[side]);
        }
        let counts = tally.counts(Observation::Grids, 0);
        (counts, Evidence::of(&counts))
    }
}
