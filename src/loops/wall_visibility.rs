//! What one place saw where another's walls would be.

use super::Place;
use crate::geometry::Pose;
use crate::registration::Surfel;

/// In multiples of the noise: the distances up to which two flat surfaces are close, near and displaced.
pub const DISTANCES: [f64; 3] = [1.25, 4.0, 10.0];
/// The radians by which a thing may be turned when it is put back.
const ASKEW: f64 = 0.2;

/// What the other side saw at one wall.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WallVisibility {
    /// A flat surface, to within what two views of one thing differ by.
    Close,
    /// The same, to within the noise of single beams.
    Near,
    /// A parallel surface is farther off.
    Displaced,
    /// A surface, but one of the two is too rough to measure their distance.
    Met,
    /// Beams went through it.
    Through,
    /// It was hidden, or out of range.
    Unseen,
}

impl WallVisibility {
    /// `distance` is to the nearest surface that faces that way, in multiples of the noise.
    pub fn of(distance: Option<f64>, are_flat: bool, is_free: impl FnOnce() -> bool) -> Self {
        match distance {
            Some(distance) if distance < DISTANCES[1] && !are_flat => Self::Met,
            Some(distance) if distance < DISTANCES[0] => Self::Close,
            Some(distance) if distance < DISTANCES[1] => Self::Near,
            _ if is_free() => Self::Through,
            Some(_) if are_flat => Self::Displaced,
            _ => Self::Unseen,
        }
    }

    pub fn coincides(self) -> bool {
        matches!(self, Self::Close | Self::Near | Self::Met)
    }

    pub fn is_seen(self) -> bool {
        self != Self::Unseen
    }
}

/// For each wall of `place`.
pub fn wall_visibility<const D: usize>(
    place: &Place<D>,
    other: &Place<D>,
    other_from_place: &Pose<D>,
) -> Vec<WallVisibility> {
    let noise = place.scale.noise.max(other.scale.noise);
    let reach = 2.0 * Place::<D>::spacing(&place.scale).max(Place::<D>::spacing(&other.scale));
    let visibility = |(wall, found): (&Surfel<D>, Option<&Surfel<D>>)| {
        let (point, normal) =
            (other_from_place.apply(&wall.point()), other_from_place.rotation * wall.normal());
        let are_flat = wall.is_flat() && found.is_some_and(Surfel::is_flat);
        // The far side of a thin thing, or round a corner.
        if are_flat && found.is_some_and(|found| found.normal().dot(&normal) < 0.5) {
            return WallVisibility::Unseen;
        }
        let distance = found.and_then(|found| {
            let distance = found.normal().dot(&(point - found.point())).abs() / noise;
            let variance = f64::from(wall.wobble + found.wobble);
            // Where the other side saw only the next face round a blunt corner, nothing has moved.
            let is_parallel = (found.normal() - normal).norm_squared() < ASKEW.powi(2) + 9.0 * variance;
            (distance < DISTANCES[1] || is_parallel).then_some(distance)
        });
        WallVisibility::of(distance, are_flat, || other.visibility.sees_through(&point))
    };
    place.walls_on(other, *other_from_place, reach, 1).map(visibility).collect()
}
