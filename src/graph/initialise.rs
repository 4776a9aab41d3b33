//! Chordal initialisation, which needs no guess. First `Σ ‖R_to - R_from · R_measured‖²` is minimised over
//! unconstrained matrices, which are then made rotations; with those known, the translations are linear.

use super::Unknowns;
use crate::geometry::{Matrix, Pose, Vector};
use crate::solver::{BlockSystem, Edge};

/// Poses for the nodes that `unknowns` frees, from the edges alone. The others keep theirs.
pub fn initialise<const D: usize, const N: usize>(
    poses: &[Pose<D>],
    edges: &[Edge<D, N>],
    unknowns: &Unknowns,
) -> Option<Vec<Pose<D>>> {
    let mut system = BlockSystem::<D>::new(unknowns.count);
    let mut poses = poses.to_vec();
    let free = || unknowns.blocks.iter().enumerate().filter_map(|(node, block)| Some((node, (*block)?)));

    // The rows of a rotation obey the same equations, so one factorisation serves them all.
    let mut rights = vec![vec![Vector::<D>::zeros(); unknowns.count]; D];
    for edge in edges {
        let weight = (D..N).map(|axis| edge.information[(axis, axis)]).sum::<f64>();
        let (blocks, turn) = (unknowns.of_edge(edge), edge.measured.rotation);
        let jacobians = [-turn.transpose(), Matrix::identity()];
        system.add_pair(blocks, &jacobians, &(Matrix::identity() * weight), &Vector::zeros());
        let (block, pull) = match blocks {
            [None, Some(to)] => (to, poses[edge.from].rotation * turn),
            [Some(from), None] => (from, poses[edge.to].rotation * turn.transpose()),
            _ => continue,
        };
        (0..D).for_each(|row| rights[row][block] += pull.row(row).transpose() * weight);
    }
    system.factorise(0.0)?;
    let rows = rights.iter().map(|right| system.substitute(right)).collect::<Option<Vec<_>>>()?;
    for (node, block) in free() {
        poses[node] = Pose::nearest_rotation(&Matrix::from_fn(|row, column| rows[row][block][column]));
    }

    system.clear();
    for edge in edges {
        let expected = poses[edge.from] * edge.measured;
        let information =
            expected.rotation * edge.information.fixed_view::<D, D>(0, 0) * expected.rotation.transpose();
        let residual = poses[edge.to].translation - expected.translation;
        system.add_pair(
            unknowns.of_edge(edge),
            &[-Matrix::identity(), Matrix::identity()],
            &information,
            &residual,
        );
    }
    let translations = system.solve(0.0)?;
    free().for_each(|(node, block)| poses[node].translation = translations[block]);
    Some(poses)
}
