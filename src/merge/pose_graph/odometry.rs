//! How far the agents' own steps can be trusted.

use crate::geometry::{Eigen, Matrix, Pose, diagonal, project_information};
use crate::graph::Estimate;
use crate::merge::ids::NodeId;
use crate::merge::submaps::{Node, Part, SubmapStore};
use crate::solver::Edge;

/// Scan matching drifts more than its own matches show, because each takes the recent map for true.
/// These are added per metre or radian moved: m² and rad².
const DRIFT: [f64; 2] = [5e-5, 1e-5];
/// The same from one piece of a grid that bends to the next, which need not touch it. It is far looser than a spring.
const BETWEEN_PIECES: [f64; 2] = [2e-2, 5e-4];

/// From the earlier pieces of its grid.
pub fn springs_onto<const D: usize, const N: usize>(
    to: &Node<D>,
    submaps: &SubmapStore<D>,
) -> Vec<Edge<D, N, NodeId>> {
    let Some(pieces) = to.pieces() else { return Vec::new() };
    let own = pieces.springs.iter().filter(|spring| spring.pair.1 == to.key.part as usize);
    let edges = own.map(|spring| {
        let from = &submaps[to.first_part().plus(spring.pair.0)];
        let seam = (pieces.submap_from_grid * Pose::from_translation(spring.at)).convert();
        let onto_seam = Estimate {
            pose: from.submap_from_place.between(&seam),
            covariance: diagonal::<D, N>(spring.variances),
        };
        onto_seam.then(&Estimate::certain(seam.between(&to.submap_from_place))).edge(from.id, to.id)
    });
    edges.collect()
}

/// The agent's step from the node `before` onto a part's first keyframe.
pub fn entry_step<const D: usize, const N: usize>(before: &Node<D>, part: &Part<D>) -> Estimate<D, N> {
    let missing = (part.submap.id.sequence - before.key.submap.sequence).saturating_sub(1);
    let information = part.keyframes[0].step_information.filter(|_| missing == 0);
    let mut entry = step(part, before.local_from_last.between(&local_from_keyframe(part, 0)), information);
    if part.keyframes.pieces().is_some_and(|pieces| !pieces.springs.is_empty()) {
        entry.covariance += diagonal::<D, N>(BETWEEN_PIECES) * entry.pose.translation.norm().max(1.0);
    }
    // Through submaps that are missing the robot may have driven far, and come back.
    let driven = f64::from(missing) * part.keyframes.len() as f64 * part.place.scale.stride;
    entry.covariance += diagonal::<D, N>([DRIFT[0] + DRIFT[1] * driven * driven / 3.0, DRIFT[1]]) * driven;
    entry
}

/// Its steps onto each of the others.
pub fn inner_steps<const D: usize, const N: usize>(part: &Part<D>) -> Vec<Estimate<D, N>> {
    let onto = |keyframe: usize| {
        let pose = local_from_keyframe(part, keyframe - 1).between(&local_from_keyframe(part, keyframe));
        step(part, pose, part.keyframes[keyframe].step_information)
    };
    (1..part.keyframes.len()).map(onto).collect()
}

fn local_from_keyframe<const D: usize>(part: &Part<D>, keyframe: usize) -> Pose<D> {
    (part.submap.local_from_submap * part.keyframes[keyframe].submap_from_sensor).convert()
}

fn step<const D: usize, const N: usize>(
    part: &Part<D>,
    pose: Pose<D>,
    information: Option<Matrix<6>>,
) -> Estimate<D, N> {
    if part.submap.is_of_a_saved_map() {
        return Estimate { pose, covariance: diagonal::<D, N>([1e-8, 1e-10]) };
    }
    let moved = pose.translation.norm() + pose.angle() + 0.05;
    let matching = match information {
        Some(information) => {
            Eigen::of(&project_information::<N>(&information)).rebuilt(|value| 1.0 / value.max(1e-2))
        }
        None => diagonal::<D, N>(DRIFT) * (4.0 * moved),
    };
    Estimate { pose, covariance: matching + diagonal::<D, N>(DRIFT) * moved }
}
