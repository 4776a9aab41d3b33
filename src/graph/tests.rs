use super::select::true_loops;
use super::*;
use crate::geometry::{Matrix, Pose, Vector, in_both_dimensions, random_vector};
use crate::solver::Edge;

const LAP: usize = 40;
const NOISE: f64 = 0.005;

/// Four laps of a circle: the truth, noisy odometry, and a noisy loop from each pose to the lap before.
fn laps<const D: usize, const N: usize>() -> (Vec<Pose<D>>, Vec<Edge<D, N>>, Vec<Edge<D, N>>) {
    let mut random = fastrand::Rng::with_seed(11);
    let place = |node: usize| {
        Pose::planar(0.0, 0.0, node as f64 * std::f64::consts::TAU / LAP as f64) * Pose::planar(8.0, 0.0, 1.5)
    };
    let truth: Vec<Pose<D>> =
        (0..4 * LAP).map(|node| place(node).retract(&random_vector::<N>(&mut random, 0.1))).collect();
    let mut edges = |gap: usize| -> Vec<_> {
        let edge = |to: usize| Edge {
            from: to - gap,
            to,
            measured: truth[to - gap]
                .between(&truth[to])
                .retract(&random_vector::<N>(&mut random, NOISE * 3f64.sqrt())),
            information: Matrix::identity() / (NOISE * NOISE),
        };
        (gap..truth.len()).map(edge).collect()
    };
    let (odometry, loops) = (edges(1), edges(LAP));
    (truth, odometry, loops)
}

fn is_solved_from_no_guess<const D: usize, const N: usize>() {
    let (truth, odometry, loops) = laps::<D, N>();
    let edges = [odometry, loops].concat();
    let unknowns = Unknowns::anchored(truth.len(), &edges);
    let mut poses = initialise(&vec![truth[0]; truth.len()], &edges, &unknowns).unwrap();
    let progress = GraphProblem::new(&edges, unknowns).solve(&mut poses, 1e-9);
    assert!(progress.converged && progress.steps < 8);
    assert!(progress.final_cost < edges.iter().map(|edge| edge.cost(&truth)).sum());
    assert!(
        poses.iter().zip(&truth).all(|(pose, truth)| (pose.translation - truth.translation).norm() < 0.3)
    );
}

fn runs_of_false_loops_are_dropped<const D: usize, const N: usize>() {
    let (truth, mut odometry, loops) = laps::<D, N>();
    // Two robots, so that the first loop between them has no cycle to be tested on.
    odometry.remove(2 * LAP);
    let mut spoiled = loops.clone();
    for (from, to) in [(3, 20), (10, 100), (50, 145), (70, 90), (5, 133), (30, 61)] {
        // Each run is what a second, identical place would give, so it agrees with itself.
        let false_loop = |k: usize| Edge {
            from: from + k,
            to: to + k,
            measured: truth[from + k].between(&truth[from]) * truth[to].between(&truth[to + k]),
            ..loops[0].clone()
        };
        spoiled.extend((0..10).map(false_loop));
    }
    fastrand::Rng::with_seed(1).shuffle(&mut spoiled);
    let kept = true_loops(truth.len(), &odometry, &spoiled);
    assert_eq!(kept, spoiled.iter().map(|edge| loops.contains(edge)).collect::<Vec<_>>());
}

fn path_covariance_matches_sampling<const D: usize, const N: usize>() {
    let (_, odometry, _) = laps::<D, N>();
    let path = Network::new(0..4 * LAP, 1.0, &odometry).between(12, 2).unwrap();
    let mut random = fastrand::Rng::with_seed(2);
    let mut sample = || {
        let noisy = |pose: Pose<D>, edge: &Edge<D, N>| {
            pose * edge.measured.retract(&random_vector::<N>(&mut random, NOISE * 3f64.sqrt()))
        };
        let error: Vector<N> =
            path.pose.between(&odometry[2..12].iter().fold(Pose::identity(), noisy).inverse()).log();
        error * error.transpose() / 4000.0
    };
    let sampled: Matrix<N> = (0..4000).map(|_| sample()).sum();
    assert!((sampled - path.covariance).norm() < 0.1 * path.covariance.norm());
}

in_both_dimensions!(
    is_solved_from_no_guess,
    runs_of_false_loops_are_dropped,
    path_covariance_matches_sampling
);
