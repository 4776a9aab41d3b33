//! Outlier rejection as in LEMON-Mapping (section IV-A), followed by a test of free space. Statistical
//! outlier removal has already run, once, when each place was made.

use super::{Place, Rejection, Scores};
use crate::geometry::{Matrix, Pose, diagonal};
use crate::graph::Estimate;
use crate::registration::{Gicp, Registration, Surfel, rigid_consensus};
use crate::settings::LoopSettings;

/// Matches share the errors of the submaps, so together they count as at most this many independent ones.
const INDEPENDENT_MATCHES: f64 = 100.0;

/// What two places say about a transform between them.
#[derive(Clone, Debug)]
pub struct Verification<const D: usize, const N: usize> {
    /// `from_from_to`, after registration.
    pub relative: Estimate<D, N>,
    pub scores: Scores,
    pub rejection: Option<Rejection>,
    /// Whether it passes all checks but that of free space, which changed contents fail too.
    pub is_registered: bool,
}

/// How one place's walls lie in another.
#[derive(Default)]
struct Walls {
    on_surface: usize,
    in_free_space: usize,
    /// Flat walls that have a flat neighbour, and the sum of their squared distances from it.
    matched: usize,
    squares: f64,
}

impl Walls {
    fn compare<const D: usize>(
        place: &Place<D>,
        other: &Place<D>,
        other_from_place: &Pose<D>,
        gicp: &Gicp,
    ) -> Self {
        let mut walls = Self::default();
        for (wall, found) in place.walls_on(other, *other_from_place, gicp.last_reach, 1) {
            let point = other_from_place.apply(&wall.point());
            let found = found.map(|found| (found, found.normal().dot(&(point - found.point())).abs()));
            if found.is_some_and(|(_, distance)| distance < 4.0 * gicp.noise) {
                walls.on_surface += 1;
            } else if other.visibility.sees_through(&point) {
                walls.in_free_space += 1;
            }
            let same_face = |found: &Surfel<D>| {
                wall.is_flat()
                    && found.is_flat()
                    && found.normal().dot(&(other_from_place.rotation * wall.normal())) > 0.0
            };
            if let Some((_, distance)) = found.filter(|(found, _)| same_face(found)) {
                walls.matched += 1;
                // A surface that is far off is another one, and no worse for being farther.
                walls.squares += distance.min(6.0 * gicp.noise).powi(2);
            }
        }
        walls
    }
}

fn gicp_for<const D: usize>(from: &Place<D>, to: &Place<D>, doubt: f64) -> Gicp {
    let last_reach = 2.0 * Place::<D>::spacing(&from.scale).max(Place::<D>::spacing(&to.scale));
    Gicp { first_reach: last_reach + doubt, last_reach, noise: from.scale.noise.max(to.scale.noise) }
}

/// Where a quick registration takes `to` in the frame of `from`.
pub fn settle<const D: usize, const N: usize>(
    from: &Place<D>,
    to: &Place<D>,
    guess: Pose<D>,
    doubt: f64,
) -> Pose<D> {
    let probes: Vec<_> = to.probes.iter().step_by(D + 1).copied().collect();
    gicp_for(from, to, doubt).register::<D, N>(&probes, &from.surface, guess).target_from_source
}

/// The same with how well that is known.
pub fn register<const D: usize, const N: usize>(
    from: &Place<D>,
    to: &Place<D>,
    guess: Pose<D>,
    doubt: f64,
) -> Estimate<D, N> {
    let probes: Vec<_> =
        to.probes.iter().step_by(to.probes.len().div_ceil(100 * D * (D - 1)).max(1)).copied().collect();
    let gicp = gicp_for(from, to, doubt);
    estimate_of(&gicp.register::<D, N>(&probes, &from.surface, guess), gicp.noise, to.scale.reach)
}

fn estimate_of<const D: usize, const N: usize>(
    registration: &Registration<D, N>,
    noise: f64,
    reach: f64,
) -> Estimate<D, N> {
    let matches = registration.matches.len().max(1) as f64;
    let information = registration.information * f64::min(1.0, INDEPENDENT_MATCHES / matches);
    // Along a corridor the match says nothing, but places that overlap cannot be farther apart than they reach.
    let overlapping = Matrix::<N>::identity() * reach.powi(-2) * 9.0;
    let mut relative = Estimate::measured(registration.target_from_source, &(information + overlapping));
    // Submaps bend a little, which no number of matches averages away.
    relative.covariance += diagonal::<D, N>([noise, noise / reach].map(|sigma| sigma * sigma));
    relative
}

/// Registers `to` onto `from`, starting at a `guess` that may be `doubt` metres off, and judges the result.
pub fn verify<const D: usize, const N: usize>(
    from: &Place<D>,
    to: &Place<D>,
    guess: Pose<D>,
    doubt: f64,
    settings: &LoopSettings,
) -> Verification<D, N> {
    let gicp = gicp_for(from, to, doubt);
    let noise = gicp.noise;
    let registration = gicp.register::<D, N>(&to.probes, &from.surface, guess);
    let pose = registration.target_from_source;

    let (forwards, backwards) =
        (Walls::compare(to, from, &pose, &gicp), Walls::compare(from, to, &pose.inverse(), &gicp));
    let conflicts = forwards.in_free_space + backwards.in_free_space;
    let share = |walls: &Walls, place: &Place<D>| walls.on_surface as f64 / place.walls.len().max(1) as f64;
    let scores = Scores {
        similarity: from.outline.descriptor.similarity(&to.outline.descriptor),
        inliers: rigid_consensus(&registration.matches, 4.0 * noise).len() as u32,
        overlap: (share(&forwards, to) + share(&backwards, from)) / 2.0,
        fitness: ((forwards.squares + backwards.squares)
            / (forwards.matched + backwards.matched).max(1) as f64)
            .sqrt(),
        conflict: conflicts as f64 / (conflicts + forwards.on_surface + backwards.on_surface + 20) as f64,
    };
    let checks = [
        (scores.conflict > settings.max_conflict, Rejection::FreeSpaceConflict),
        (
            scores.inliers < settings.min_inliers || scores.overlap < settings.min_overlap,
            Rejection::FewInliers,
        ),
        (!registration.converged, Rejection::NotConverged),
        (scores.fitness > settings.max_fitness * noise, Rejection::PoorFitness),
    ];

    let relative = estimate_of(&registration, noise, to.scale.reach);
    let is_registered = checks[1..].iter().all(|check| !check.0);
    Verification {
        relative,
        scores,
        is_registered,
        rejection: checks.into_iter().find(|check| check.0).map(|check| check.1),
    }
}
