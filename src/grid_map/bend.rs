//! Bends one grid map onto another. It minimises
//!
//! `Σ_faces length · ρ(n · (warp(p) − q)) + Σ_springs ‖log(rest⁻¹ · a⁻¹ · b)‖²`
//!
//! over the poses of a warp's vertices, where `q` and `n` are the nearest face that looks the same way, and `ρ` levels
//! off. The reach of `ρ` shrinks from round to round.

use super::warp::Carrier;
use super::{Face, GridMap, GridPlacement, Warp};
use crate::geometry::{Matrix, Pose, Vector, diagonal, plane_row};
use crate::solver::{BlockSystem, Edge, geman_mcclure};

/// Metres between vertices, unless there would be more than so many along a side.
const SPACING: f64 = 2.5;
const SIDE: f64 = 40.0;
/// How far two maps may bend against each other from one vertex to the next, in metres and radians. It is what scan
/// matching without closed loops may drift. A square holds as many springs side by side as in a row, so it suits any size.
pub(super) const GIVE: [f64; 2] = [0.1, 0.02];
/// The share of its stiffness that a spring has where the grid holds nothing.
const VOID: f64 = 0.02;
/// The last three are at the least reach.
const ROUNDS: i32 = 12;

/// The pull of the target on a face that `pose` carries: the target's normal, the distance along it, and a weight.
fn pull(target: &GridMap, face: &Face, pose: &Pose<2>, reach: f64) -> Option<(Vector<2>, f64, f64)> {
    let point = pose.apply(&face.point);
    let found = target.nearest(&point, &(pose.rotation * face.normal), reach)?;
    let (distance, deviation) = (found.normal.dot(&(point - found.point)), reach / 3.0);
    // Every half metre of wall has an error of its own.
    let weight = geman_mcclure(distance * distance, (reach / 2.0).powi(2)).1 * face.length / 0.5;
    Some((found.normal, distance, weight / deviation.powi(2)))
}

/// Where `faces` settle on the target as one rigid body, from a guess that may be `doubt` metres off.
pub(super) fn settle(target: &GridMap, faces: &[Face], mut pose: Pose<2>, doubt: f64) -> Pose<2> {
    let centre = faces.iter().map(|face| face.point).sum::<Vector<2>>() / faces.len().max(1) as f64;
    let about = Pose::from_translation(centre);
    for reach in [2.0, 2.0, 1.5, 1.5, 1.0].map(|share| share * doubt) {
        let (mut hessian, mut gradient) = (diagonal::<2, 3>([doubt.powi(-2), 100.0]), Vector::<3>::zeros());
        for (face, (normal, distance, weight)) in
            faces.iter().filter_map(|face| Some((face, pull(target, face, &pose, reach)?)))
        {
            let row = plane_row::<2, 3>(&(face.point - centre), &pose.rotation.tr_mul(&normal));
            (hessian, gradient) =
                (hessian + row * row.transpose() * weight, gradient + row * weight * distance);
        }
        let Some(factor) = hessian.cholesky() else { break };
        pose = (pose * about).retract(&-factor.solve(&gradient)) * about.inverse();
    }
    pose
}

/// Bends the source, by some of its `faces`, from a `start` that may be `doubt` metres off.
pub(super) fn bend(
    target: &GridMap,
    source: &GridMap,
    faces: &[Face],
    start: Pose<2>,
    doubt: f64,
) -> GridPlacement {
    let [low, high] = source.bounds();
    let spacing = (SPACING * source.spacing / 0.1).max((high - low).max() / SIDE);
    let mut warp = Warp::new([low, high], spacing, |_| start);
    let mut is_held = Vec::from_iter((0..warp.poses.len()).map(|at| source.is_open(&warp.position(at), 0.0)));
    faces
        .iter()
        .flat_map(|face| warp.carriers(&face.point))
        .for_each(|carrier| is_held[carrier.vertex] = true);
    let stiffness: Matrix<3> =
        diagonal::<2, 3>([GIVE[0] * spacing / SPACING, GIVE[1]].map(|deviation| deviation.powi(-2)));
    let spring = |(from, to): (usize, usize)| Edge {
        from,
        to,
        measured: warp.poses[from].between(&warp.poses[to]),
        information: stiffness * if is_held[from] && is_held[to] { 1.0 } else { VOID },
    };
    let (springs, mut system): (Vec<_>, _) =
        (warp.neighbours().map(spring).collect(), BlockSystem::<3>::new(warp.poses.len()));
    let last = 3.0 * target.spacing.max(source.spacing);
    let first = (2.0 * doubt).max(last);
    for round in 0..ROUNDS {
        let reach =
            last * (first / last).powf(f64::from((ROUNDS - 3 - round).max(0)) / f64::from(ROUNDS - 3));
        system.clear();
        system.diagonal.fill(Matrix::identity() * 1e-3);
        springs
            .iter()
            .for_each(|edge| edge.add_to(&mut system, &warp.poses, [edge.from, edge.to].map(Some), 1.0));
        for face in faces {
            let Some((normal, distance, weight)) = pull(target, face, &warp.pose_at(&face.point), reach)
            else {
                continue;
            };
            let rows = warp.carriers(&face.point).map(|Carrier { vertex, share, lever }| {
                (vertex, plane_row::<2, 3>(&lever, &warp.poses[vertex].rotation.tr_mul(&normal)) * share)
            });
            for (index, (a, first)) in rows.iter().enumerate() {
                system.gradient[*a] += first * weight * distance;
                rows[index..]
                    .iter()
                    .for_each(|(b, second)| system.add(*a, *b, &(first * weight * second.transpose())));
            }
        }
        let Some(steps) = system.solve(0.0) else { break };
        warp.poses.iter_mut().zip(steps).for_each(|(pose, step)| *pose = pose.retract(&step));
    }
    GridPlacement::compared(target, source, warp)
}
