//! Lays saved grids on each other as wholes. A grid is named by its first node.

use std::collections::BTreeMap;

use super::{Seed, Verifier};
use crate::geometry::{Matrix, Pose, Vector, diagonal, plane_row};
use crate::graph::Estimate;
use crate::grid_map::{self, Face, GridPlacement, Pieces};
use crate::loops::LoopOrigin;
use crate::merge::ids::{NodeId, NodePair};
use crate::merge::pose_graph::Loop;
use crate::placement::{Evidence, Grounds};

/// The deviation in metres of a stretch of wall, and that stretch's length.
const WALL: [f64; 2] = [0.06, 0.5];
/// The variances, in m² and rad², that bending leaves where no wall holds a piece, and that any piece has within itself.
const FREE: [f64; 2] = [0.25, 0.01];
const WITHIN: [f64; 2] = [4e-4, 2e-5];
/// Metres and radians within which a placement follows a hint.
const NEAR_A_HINT: [f64; 2] = [5.0, 0.6];

/// One way in which two grids lie on each other.
pub struct Overlay<const D: usize, const N: usize> {
    /// The larger grid, and the one that was bent onto it.
    pub grids: NodePair,
    pub evidence: Evidence,
    /// A loop for each two pieces that share walls, the firmest first. It is never empty.
    pub ties: Vec<Loop<D, N>>,
}

/// Two grids, the larger first.
pub struct GridPair<'a, const D: usize, const N: usize> {
    verifier: Verifier<'a, D, N>,
    grids: [NodeId; 2],
    pieces: [&'a Pieces; 2],
}

impl<'a, const D: usize, const N: usize> GridPair<'a, D, N> {
    /// Those of two nodes. `None` unless they are pieces of different grids that may be tied.
    pub fn of((a, b): NodePair, verifier: Verifier<'a, D, N>) -> Option<Self> {
        let Verifier { submaps, rulings, .. } = verifier;
        let mut both = [(a, submaps[a].pieces()?), (b, submaps[b].pieces()?)];
        both.sort_by_key(|(_, pieces)| std::cmp::Reverse(pieces.grid_map.faces().len()));
        let grids = both.map(|(node, _)| submaps[node].first_part());
        let pair = Self { verifier, grids, pieces: both.map(|(_, pieces)| pieces) };
        (submaps[a].run() != submaps[b].run() && rulings.allows(submaps[a].run(), submaps[b].run()))
            .then_some(pair)
    }

    /// With no guess, the best first.
    pub fn overlays(&self) -> Vec<Overlay<D, N>> {
        let found = grid_map::placements(&self.pieces[0].grid_map, &self.pieces[1].grid_map);
        found.iter().filter_map(|found| self.overlay(found, LoopOrigin::Descriptor)).collect()
    }

    /// From where their map has them, if it has them touch.
    pub fn in_map(&self) -> Option<Overlay<D, N>> {
        let Verifier { submaps, graph, layout, .. } = self.verifier;
        let [first, second] = self.grids.map(|grid| submaps.parts_of(submaps[grid].key.submap));
        let pairs = first.flat_map(|a| second.clone().map(move |b| (a, b)));
        let distance = |&(a, b): &NodePair| layout.relative(a, b).translation.norm();
        let (a, b) = pairs.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        let spread = graph.path_between(a, b)?.spread(submaps[b].lever());
        let guess = self.target_from_source((a, b), &layout.relative(a, b));
        let doubt = spread.clamp(0.5, 2.0) * submaps[b].capture();
        let found =
            grid_map::placement_near(&self.pieces[0].grid_map, &self.pieces[1].grid_map, guess, doubt);
        self.overlay(&found, LoopOrigin::Nearness)
    }

    /// The best of those near an operator's hint.
    pub fn hinted(&self, hint: &Seed<D>) -> Option<Overlay<D, N>> {
        let ((a, b), [target, source]) = (hint.pair, self.pieces.map(|pieces| &pieces.grid_map));
        let is_forwards = self.verifier.submaps[a].run() == self.verifier.submaps[self.grids[0]].run();
        let (pair, relative) =
            if is_forwards { ((a, b), hint.guess?) } else { ((b, a), hint.guess?.inverse()) };
        let (guess, at) =
            (self.target_from_source(pair, &relative), self.grid_from_place(1, pair.1).translation);
        let follows = |found: &GridPlacement| {
            let pose = found.warp.pose_at(&at);
            (pose.apply(&at) - guess.apply(&at)).norm() < NEAR_A_HINT[0]
                && pose.between(&guess).angle() < NEAR_A_HINT[1]
        };
        // Among rooms that repeat, the nearest fit is meant.
        let likelihood = |found: &GridPlacement| {
            found.evidence.nats(Grounds::Mapped) - (found.warp.apply(&at) - guess.apply(&at)).norm_squared()
        };
        let near = grid_map::placements(target, source).into_iter().filter(follows);
        let near = near.chain([grid_map::placement_near(target, source, guess, 1.0)]);
        self.overlay(&near.max_by(|a, b| likelihood(a).total_cmp(&likelihood(b)))?, LoopOrigin::Operator)
    }

    fn grid_from_place(&self, side: usize, node: NodeId) -> Pose<2> {
        self.pieces[side].submap_from_grid.between(&self.verifier.submaps[node].submap_from_place.convert())
    }

    /// Between the grids' frames, given a piece of the second in the frame of a piece of the first.
    fn target_from_source(&self, (a, b): NodePair, a_from_b: &Pose<D>) -> Pose<2> {
        self.grid_from_place(0, a) * a_from_b.convert() * self.grid_from_place(1, b).inverse()
    }

    /// Each wall counts for the two pieces that it lies in, and no others.
    fn overlay(
        &self,
        GridPlacement { warp, evidence, scores, met, .. }: &GridPlacement,
        origin: LoopOrigin,
    ) -> Option<Overlay<D, N>> {
        let mut shared = BTreeMap::<_, Vec<&Face>>::new();
        for face in met {
            let ends = [warp.apply(&face.point), face.point];
            let [a, b] = [0, 1].map(|side| self.grids[side].plus(self.pieces[side].piece_at(&ends[side])));
            shared.entry((a, b)).or_default().push(face);
        }
        let tie = |((a, b), faces): (NodePair, Vec<&Face>)| {
            let length: f64 = faces.iter().map(|face| face.length).sum();
            let centre = faces.iter().map(|face| face.point * face.length).sum::<Vector<2>>() / length;
            let holding = faces.iter().map(|face| {
                let row = plane_row::<2, 3>(&(face.point - centre), &face.normal);
                row * row.transpose() * face.length / (WALL[1] * WALL[0] * WALL[0])
            });
            let information = holding.sum::<Matrix<3>>() + diagonal::<2, 3>(FREE.map(f64::recip));
            let grid_from_centre = Pose::from_translation(centre);
            let onto_centre = self.grid_from_place(0, a).between(&warp.pose_at(&centre)) * grid_from_centre;
            let mut at_centre = Estimate::measured(onto_centre, &information);
            at_centre.covariance += diagonal::<2, 3>(WITHIN);
            let relative =
                at_centre.then(&Estimate::certain(grid_from_centre.between(&self.grid_from_place(1, b))));
            (length, Loop { origin, ..Loop::new(self.verifier.submaps, (a, b), relative.convert(), *scores) })
        };
        let mut ties: Vec<_> = shared.into_iter().map(tie).filter(|(length, _)| *length > WALL[1]).collect();
        ties.sort_by(|a, b| b.0.total_cmp(&a.0));
        let ties: Vec<_> = ties.into_iter().map(|(_, tie)| tie).collect();
        (!ties.is_empty()).then(|| Overlay { grids: self.grids.into(), evidence: *evidence, ties })
    }
}
