//! What the walls of two grid maps say of a placement. It is the test of a join, for walls that have no beams.

use super::{Face, GridMap, Warp};
use crate::geometry::{Pose, Vector};
use crate::loops::{CHANGE, LEAST_CHANCE, Scores};

/// In spacings: the scale of the Laplace distribution that a true match's distances have; how far off a face is still
/// the same wall; and the free space round a wall that was seen through.
const SCATTER: f64 = 0.85;
const REACH: f64 = 3.0;
const CLEARANCE: f64 = 2.0;
/// The nats against a wall that is there but out of place. It may be doubled, so no distance counts for more.
const DISPLACED: f64 = 0.3;
/// The chance that a thing has moved is this many spacings over the length of its straight side, up to the second number.
const MOVABLE: [f64; 2] = [4.0, 0.75];

/// One grid map, bent onto another.
pub struct GridPlacement {
    /// From the source's frame to the target's.
    pub warp: Warp,
    /// How much better it explains both than a false placement would, less what its springs hold.
    pub nats: f64,
    /// The same, if only half as many things move as is assumed.
    pub cautious_nats: f64,
    pub scores: Scores,
    /// The source's faces that meet a wall.
    pub met: Vec<Face>,
}

/// What one grid map's walls meet in the other.
#[derive(Default)]
struct Side {
    /// Nats.
    agreeing: f64,
    against: f64,
    met: Vec<Face>,
    seen_through: usize,
    squares: f64,
}

impl Side {
    fn of(own: &GridMap, other: &GridMap, other_from_own: impl Fn(&Vector<2>) -> Pose<2>) -> Self {
        let (mut side, spacing) = (Self::default(), own.spacing.max(other.spacing));
        for ((face, share), run) in own.faces.iter().zip(&own.shares).zip(&own.runs) {
            let pose = other_from_own(&face.point);
            let point = pose.apply(&face.point);
            if let Some(found) = other.nearest(&point, &(pose.rotation * face.normal), REACH * spacing) {
                let offset = point - found.point;
                let distance =
                    if found.is_flat { found.normal.dot(&offset).abs() } else { 0.7 * offset.norm() };
                side.agreeing +=
                    share * (-LEAST_CHANCE.ln() - distance / (SCATTER * spacing)).max(-DISPLACED);
                side.squares += distance * distance;
                side.met.push(*face);
            } else if other.is_open(&point, CLEARANCE * spacing) {
                side.against -= share * (MOVABLE[0] * own.spacing / run).clamp(CHANGE, MOVABLE[1]).ln();
                side.seen_through += 1;
            }
        }
        side
    }
}

impl GridPlacement {
    /// `strain` is in nats.
    pub(super) fn weighed(target: &GridMap, source: &GridMap, warp: Warp, strain: f64) -> Self {
        let (own, other) = (
            Side::of(source, target, |at| warp.pose_at(at)),
            Side::of(target, source, |at| warp.back_at(at)),
        );
        let (met, through) = (own.met.len() + other.met.len(), own.seen_through + other.seen_through);
        let scores = Scores {
            similarity: 0.0,
            inliers: own.met.len() as u32,
            overlap: met as f64 / (source.faces.len() + target.faces.len()).max(1) as f64,
            fitness: ((own.squares + other.squares) / met.max(1) as f64).sqrt(),
            conflict: through as f64 / (through + met).max(1) as f64,
        };
        // What coincides is only as rare as it is in the grid map where it is commoner.
        let (agreeing, against) = (own.agreeing.min(other.agreeing), own.against.midpoint(other.against));
        let nats = agreeing - against - strain;
        Self { warp, nats, cautious_nats: nats - 0.5 * against, scores, met: own.met }
    }
}
