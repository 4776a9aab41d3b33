//! Makes nodes of new submaps, and says how far the agents' own steps can be trusted.

use std::sync::Arc;

use rayon::prelude::*;

use super::state::{Evidence, Keyframes, Layout, Node, Nodes, Part, Points};
use crate::geometry::{Eigen, Matrix, Pose, diagonal, project_information};
use crate::graph::Estimate;
use crate::plan::Pieces;
use crate::settings::MergeSettings;
use crate::solver::Edge;
use crate::submap::{Keyframe, Stored, virtual_scans};

/// Scan matching drifts more than its own matches show, because each takes the recent map for true.
/// These are added per metre or radian moved: m² and rad².
const DRIFT: [f64; 2] = [5e-5, 1e-5];
/// The same from one piece of a grid that bends to the next, which need not touch it. It is far looser than a spring.
const BETWEEN_PIECES: [f64; 2] = [2e-2, 5e-4];

/// What the nodes of some submaps are made of, in order.
pub fn prepare<const D: usize>(submaps: &[Stored], settings: &MergeSettings) -> Vec<Part<D>> {
    submaps.par_iter().flat_map_iter(|stored| parts_of(stored, settings)).collect()
}

fn parts_of<const D: usize>(stored: &Stored, settings: &MergeSettings) -> Vec<Part<D>> {
    let submap = stored.contents().get();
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
    let pieces = Arc::new(Pieces::new(grid, &groups, !settings.holds_rigid(&submap.robot)));
    groups.into_par_iter().map(|scans| part(Keyframes::Virtual(scans.into(), Arc::clone(&pieces)))).collect()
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
    springs_onto(index, nodes, &part).for_each(|spring| evidence.add_spring(spring));
    layout.push(node, evidence.steps().onto(index));
    points.push(part);
}

/// From the earlier pieces of its grid.
fn springs_onto<const D: usize, const N: usize>(
    to: usize,
    nodes: &Nodes<D>,
    part: &Part<D>,
) -> impl Iterator<Item = Edge<D, N>> {
    let first = to - nodes[to].key().part as usize;
    part.pieces().into_iter().flat_map(move |pieces| {
        pieces.springs.iter().filter(move |spring| first + spring.pair.1 == to).map(move |spring| {
            let (from, seam) = (first + spring.pair.0, Pose { translation: spring.at, ..Pose::identity() });
            let seam = (pieces.submap_from_grid * seam).convert();
            let onto_seam = Estimate {
                pose: nodes[from].submap_from_place().between(&seam),
                covariance: diagonal::<D, N>(spring.variances),
            };
            onto_seam.then(&Estimate::certain(seam.between(&nodes[to].submap_from_place()))).edge(from, to)
        })
    })
}

/// The agent's step from the node `before` onto a part's first keyframe.
fn entry_step<const D: usize, const N: usize>(before: &Node<D>, part: &Part<D>) -> Estimate<D, N> {
    let missing = (part.submap().id.sequence - before.key().submap.sequence).saturating_sub(1);
    let information = part.keyframes()[0].step_information.filter(|_| missing == 0);
    let mut entry = step(part, before.local_from_last().between(&local_from_keyframe(part, 0)), information);
    if part.pieces().is_some_and(|pieces| !pieces.springs.is_empty()) {
        entry.covariance += diagonal::<D, N>(BETWEEN_PIECES) * entry.pose.translation.norm().max(1.0);
    }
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
    if part.submap().grid.is_some() || part.submap().is_of_a_cloud() {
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
