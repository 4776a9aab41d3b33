//! Which way is up, from a place's surfaces.

use crate::geometry::{Eigen, Matrix, Vector, point_of, quantile, vector_of};
use crate::registration::Surfel;

/// Metres. No robot, car or person holds a sensor higher above the floor.
const TALLEST: f64 = 2.5;

pub(super) fn lifted<const D: usize>(vector: &Vector<D>) -> Vector<3> {
    vector_of(&point_of(vector))
}

/// The direction that floors and ceilings face and walls avoid, starting from `rough`.
pub(super) fn find_up<const D: usize>(surfels: &[Surfel<D>], rough: &Vector<3>) -> Vector<3> {
    if D == 2 {
        return Vector::<3>::z();
    }
    let normals: Vec<_> =
        surfels.iter().filter(|surfel| surfel.is_flat()).map(|surfel| lifted(&surfel.normal())).collect();
    let support = |up: &Vector<3>| -> usize {
        normals
            .iter()
            .map(|normal| normal.dot(up).abs())
            .map(|cosine| 2 * usize::from(cosine > 0.985) + usize::from(cosine < 0.12))
            .sum()
    };
    let trials =
        normals.iter().filter(|normal| normal.dot(rough).abs() > 0.7).step_by(normals.len() / 100 + 1);
    let mut up = trials.chain([rough]).copied().max_by_key(support).unwrap_or(*rough);
    for _ in 0..3 {
        let vote = |normal: &Vector<3>| match normal.dot(&up).abs() {
            0.97.. => -normal * normal.transpose(),
            ..0.2 => normal * normal.transpose(),
            _ => Matrix::zeros(),
        };
        up = Eigen::of(&(normals.iter().map(vote).sum::<Matrix<3>>() - up * up.transpose() * 3.0)).vector(0);
    }
    up * 1f64.copysign(up.dot(rough))
}

/// Whether walls that face two ways bear `up` out to a fraction of a degree. Ground slopes, but walls are built plumb.
pub(super) fn is_plumb<const D: usize>(surfels: &[Surfel<D>], up: &Vector<3>) -> bool {
    /// The walls that must face the rarer way, and the radians by which they may disagree.
    const ENOUGH: (f64, f64) = (40.0, 0.005);
    let normals = surfels.iter().filter(|surfel| surfel.is_flat()).map(|surfel| lifted(&surfel.normal()));
    let walls = normals.filter(|normal| normal.dot(up).abs() < 0.1);
    let spread = Eigen::of(&walls.map(|normal| normal * normal.transpose()).sum::<Matrix<3>>());
    spread.values[1] > ENOUGH.0 && spread.vector(0).cross(up).norm() < ENOUGH.1
}

/// Whether a place stands as its robot's odometry has it. An odometry that starts at the identity takes a sensor that
/// hangs upside down for upright.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stance {
    Upright,
    /// A ceiling is nearer than the floor. So it is for a low sensor that hangs, but also on a car in a garage.
    Unsure,
    /// A near plane overhead bounds all that is seen, and what is below is too far down to be the floor.
    Inverted,
}

impl Stance {
    /// `up` is in the surfels' frame, whose origin is a sensor. `by_odometry` is up in a sensor's frame.
    pub fn of<const D: usize>(surfels: &[Surfel<D>], up: &Vector<3>, by_odometry: &Vector<3>) -> Self {
        let height = |surfel: &Surfel<D>| lifted(&surfel.point()).dot(up);
        let ranked = |values: Vec<f64>, share: f64| {
            (values.len() > 20.max(surfels.len() / 50)).then(|| quantile(values, share))?
        };
        let [floor, ceiling] = [1.0, -1.0].map(|facing| {
            let level = surfels
                .iter()
                .filter(|surfel| surfel.is_flat() && facing * lifted(&surfel.normal()).dot(up) > 0.95);
            ranked(level.map(|surfel| -facing * height(surfel)).collect(), 0.5)
        });
        // An odometry that knows its sensor to hang knows gravity.
        let Some(ceiling) =
            ceiling.filter(|&ceiling| floor.is_none_or(|floor| ceiling < floor) && by_odometry.z > 0.0)
        else {
            return Self::Upright;
        };
        let [lowest, highest] =
            [0.05, 0.95].map(|share| ranked(surfels.iter().map(height).collect(), share).unwrap_or(0.0));
        let is_floor = ceiling < TALLEST && highest < ceiling + 0.5 && -lowest > TALLEST.max(2.0 * ceiling);
        if is_floor { Self::Inverted } else { Self::Unsure }
    }
}
