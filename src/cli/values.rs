//! Values that the flags of several commands take.

use fleetmap::internal::geometry::Pose;

/// Finite ones, with commas between them.
pub fn numbers(text: &str) -> Option<Vec<f64>> {
    text.split(',').map(|field| field.trim().parse().ok().filter(|x: &f64| x.is_finite())).collect()
}

pub fn pose(text: &str) -> Result<Pose<3>, &'static str> {
    let pose = numbers(text).as_deref().and_then(Pose::of_degrees);
    pose.ok_or("expected X,Y,YAW or X,Y,Z,ROLL,PITCH,YAW, in metres and degrees")
}

pub fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|rate: &f64| *rate > 0.0).ok_or("expected a number above 0")
}
