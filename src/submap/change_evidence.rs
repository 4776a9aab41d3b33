//! What is kept of a replaced submap that saw something gone: the beams that went through where it stood.

use serde::{Deserialize, Serialize};

use super::{Keyframe, Stored, Submap};
use crate::geometry::{Point, Vector, vector_of};

/// A ball in a submap's frame, round a wall that an older submap has and this one saw through.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gone {
    pub centre: Point,
    /// Metres.
    pub radius: f32,
}

#[derive(Debug)]
pub struct ChangeEvidence {
    pub gone: Vec<Gone>,
    /// The submap with only those beams that pass through one of the balls, and only the last of its rows.
    pub beams: Stored,
}

impl ChangeEvidence {
    pub fn of(whole: &Stored, gone: Vec<Gone>) -> Self {
        let contents = whole.contents().get();
        let cropped = |keyframe: &Keyframe| {
            let sensor_from_submap = keyframe.submap_from_sensor.inverse();
            let in_sensor =
                |ball: &Gone| (sensor_from_submap.apply(&vector_of(&ball.centre)), f64::from(ball.radius));
            let balls: Vec<_> = gone.iter().map(in_sensor).collect();
            let passes =
                |end: &Point| balls.iter().any(|(centre, radius)| meets(&vector_of(end), centre, *radius));
            keyframe.filtered(passes)
        };
        let submap =
            Submap { keyframes: contents.keyframes.iter().map(cropped).collect(), ..contents.head() };
        Self { beams: Stored::new(submap, whole.contents().cache()), gone }
    }

    /// Whether a point in the submap's frame lies so deep in a ball that the beams all round it are kept.
    pub fn covers(&self, point: &Vector<3>) -> bool {
        let is_deep = |ball: &Gone| {
            (point - vector_of::<3>(&ball.centre)).norm_squared() < (f64::from(ball.radius) / 2.0).powi(2)
        };
        self.gone.iter().any(is_deep)
    }
}

/// Whether the beam from the origin to `end` gets as far as a ball's centre, and passes within its radius.
fn meets(end: &Vector<3>, centre: &Vector<3>, radius: f64) -> bool {
    let (along, length) = (centre.dot(end), end.norm_squared());
    (0.0..length).contains(&along) && centre.norm_squared() - along * along / length < radius * radius
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_beam_that_goes_through_a_ball_meets_it() {
        let centre = Vector::<3>::new(4.0, 0.0, 0.0);
        let ends = [[8.0, 0.9, 0.0], [8.0, 1.1, 0.0], [3.0, 0.0, 0.0], [-8.0, 0.0, 0.0], [0.0; 3]];
        assert_eq!(ends.map(|end| meets(&end.into(), &centre, 0.5)), [true, false, false, false, false]);
    }
}
