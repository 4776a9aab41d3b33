//! What one place saw where another's walls would be.

use super::Place;
use crate::geometry::Pose;
use crate::registration::Surfel;

/// Within this many times the noise, two surfaces coincide; and within this many, they do so closely.
const COINCIDING: f64 = 4.0;
const CLOSE: f64 = 0.75;

/// What the other place saw at one wall.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WallVisibility {
    /// It was hidden, or out of range.
    Unseen,
    /// There is a surface, to within what two views of one thing differ by.
    Close,
    /// There is a surface, to within the noise of single beams.
    Near,
    /// The nearest surface that faces that way is farther off.
    Displaced,
    /// Beams went through it.
    Through,
}

impl WallVisibility {
    pub fn coincides(self) -> bool {
        matches!(self, Self::Close | Self::Near)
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
        let found = found.map(|found| {
            let are_flat = wall.is_flat() && found.is_flat();
            (
                found.normal().dot(&(point - found.point())).abs() / noise,
                are_flat,
                found.normal().dot(&normal),
            )
        });
        match found {
            // The far side of a thin thing, or round a corner.
            Some((_, true, ..0.5)) => WallVisibility::Unseen,
            Some((..CLOSE, ..)) => WallVisibility::Close,
            Some((CLOSE..COINCIDING, ..)) => WallVisibility::Near,
            _ if other.visibility.sees_through(&point) => WallVisibility::Through,
            Some((_, true, _)) => WallVisibility::Displaced,
            _ => WallVisibility::Unseen,
        }
    };
    place.walls_on(other, *other_from_place, reach, 1).map(visibility).collect()
}
