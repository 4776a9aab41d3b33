//! Makes nodes of new submaps, and says how far the agents' own steps can be trusted.

use std::sync::Arc;

use rayon::prelude::*;

use super::state::{Evidence, Keyframes, Layout, Node, Nodes, Part, Points};
use crate::geometry::{Eigen, Matrix, Pose, diagonal, project_information};
use crate::graph::Estimate;
use crate::submap::{Keyframe, Stored, virtual_scans};

/// Scan matching drifts more than its own matches show, because each takes the recent map for true.
/// These are added per metre or radian moved: m² and rad².
const DRIFT: [f64; 2] = [5e-5, 1e-5];

/// What the nodes of some submaps are made of, in order.
pub fn prepare<const D: usize>(submaps: &[Stored]) -> Vec<Part<D>> {
    submaps.par_iter().flat_map_iter(parts_of).collect()
}

fn parts_of<const D: usize>(stored: &Stored) -> Vec<Part<D>> {
    let submap = Arc::clone(&stored.contents().get().submap);
    let part = |keyframes| Part::new(stored.clone(), Arc::clone(&submap), keyframes);
    let Some(grid) = &submap.grid else { return vec![part(Keyframes::Measured(Arc::clone(&submap)))] };
    let mut groups = virtual_scans(grid);
    if groups.is_empty() {
        groups.push(vec![Keyframe {
            submap_from_sensor: Pose::identity(),
            points: Vec::new(),
            step_information: None,
        }]);
    }
    groups.into_par_iter().map(|scans| part(Keyframes::Virtual(scans.into()))).collect()
}

/// Makes a part the next node, and hangs it on its run by the agent's own steps.
pub fn add<const D: usize, const N: usize>(
    part: Part<D>,
    nodes: &mut Nodes<D>,
    points: &mut Points<D>,
    evidence: &mut Evidence<D, N>,
    layout: &mut Layout<D>,
) {
    let index = nodes.push(&part);
    let node = &nodes[index];
    let entry = node.previous().map(|previous| (&nodes[previous], entry_step(&nodes[previous], &part)));
    evidence.push(node, entry, &inner_steps(&part));
    layout.push(node, evidence.steps().onto(index));
    points.push(part);
}

/// The agent's step from the node `before` onto a part's first keyframe.
fn entry_step<const D: usize, const N: usize>(before: &Node<D>, part: &Part<D>) -> Estimate<D, N> {
    let missing = (part.submap().id.sequence - before.key().submap.sequence).saturating_sub(1);
    let information = part.keyframes()[0].step_information.filter(|_| missing == 0);
    let mut entry = step(part, before.local_from_last().between(&local_from_keyframe(part, 0)), information);
    // Through submaps that are missing the robot may have driven far, and come back.
    let driven = f64::from(missing) * part.keyframes().len() as f64 * part.place().scale.stride;
    entry.covariance += diagonal::<D, N>([DRIFT[0] + DRIFT[1] * driven * driven / 3.0, DRIFT[1]]) * driven;
    entry
}

/// Its steps onto each of the others.
fn inner_steps<const D: usize, const N: usize>(part: &Part<D>) -> Vec<Estimate<D, N>> {
    let onto = |keyframe: usize| {
        let pose = local_from_keyframe(part, keyframe - 1).between(&local_from_keyframe(part, keyframe));
        step(part, pose, part.keyframes()[keyframe].step_information)
    };
    (1..part.keyframes().len()).map(onto).collect()
}

fn local_from_keyframe<const D: usize>(part: &Part<D>, keyframe: usize) -> Pose<D> {
    (part.submap().local_from_submap * part.keyframes()[keyframe].submap_from_sensor).convert()
}

fn step<const D: usize, const N: usize>(
    part: &Part<D>,
    pose: Pose<D>,
    information: Option<Matrix<6>>,
) -> Estimate<D, N> {
    if part.submap().grid.is_some() {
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
