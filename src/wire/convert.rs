//! Small types to and from the wire. Everything that comes in is checked here.

use serde::{Deserialize, Serialize};

use super::{limits, pb};
use crate::geometry::{Dimension, Fix, Geodetic, Point, Pose, Stamp, Vector};
use crate::submap::{Candidate, RunId, SubmapId};

/// Says what is wrong with a message.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

impl Invalid {
    /// Names the part of the message that the fault is in.
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        Self(format!("{place}: {}", self.0))
    }
}

impl From<Invalid> for tonic::Status {
    fn from(invalid: Invalid) -> Self {
        Self::invalid_argument(invalid.0)
    }
}

/// Returns [`Invalid`] unless the condition holds. A comparison with NaN does not hold.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::wire::Invalid(format!($($message)+)));
        }
    };
}
pub(super) use ensure;

/// A field that must be present.
pub fn required<T>(field: Option<T>, name: &str) -> Result<T, Invalid> {
    field.ok_or_else(|| Invalid(format!("{name} is missing")))
}

/// Names of robots and tokens become file names, so only harmless ones pass.
pub fn check_name(name: &str) -> Result<(), Invalid> {
    ensure!((1..=limits::NAME_BYTES).contains(&name.len()), "a name has 1 to {} bytes", limits::NAME_BYTES);
    // Many scripts cannot be written without marks that combine with the letter before.
    let is_plain = |(at, c): (usize, char)| {
        c.is_alphanumeric() || " _-.+@()".contains(c) || (at > 0 && unicode_ident::is_xid_continue(c))
    };
    let plain = name.char_indices().all(is_plain);
    ensure!(
        plain && !name.starts_with(['.', ' ']) && !name.ends_with(' '),
        "{name:?} is no usable name: use letters, digits, `_` and `-`"
    );
    Ok(())
}

/// A pose that must be present, finite, and on this planet.
pub fn pose(field: Option<pb::Pose>, name: &str) -> Result<Pose<3>, Invalid> {
    let pb::Pose { x, y, z, qx, qy, qz, qw } = required(field, name)?;
    ensure!([x, y, z, qx, qy, qz, qw].iter().all(|value| value.is_finite()), "{name} is not finite");
    ensure!([x, y, z].iter().all(|value| value.abs() <= limits::POSITION), "{name} is absurdly far away");
    Pose::from_quaternion([x, y, z], [qx, qy, qz, qw])
        .ok_or_else(|| Invalid(format!("{name} has a zero quaternion; the identity is qw = 1")))
}

/// Whether a pose can be that of a 2D site.
pub fn is_planar(pose: &Pose<3>) -> bool {
    pose.translation.z.abs() < 1e-3 && pose.rotation[(2, 2)] > 1.0 - 1e-6
}

/// A dimension that must be given.
pub fn dimension(field: i32) -> Result<Dimension, Invalid> {
    match pb::Dimension::try_from(field) {
        Ok(pb::Dimension::Dimension2d) => Ok(Dimension::Two),
        Ok(pb::Dimension::Dimension3d) => Ok(Dimension::Three),
        _ => Err(Invalid("dimension must be DIMENSION_2D or DIMENSION_3D".to_owned())),
    }
}

/// Coordinates per point.
pub(super) fn axes(dimension: Dimension) -> usize {
    pb::Dimension::from(dimension) as usize
}

/// Points from a plain array with two or three coordinates for each.
pub fn points(flat: &[f32], dimension: Dimension) -> Result<Vec<Point>, Invalid> {
    let axes = axes(dimension);
    ensure!(flat.len().is_multiple_of(axes), "{} numbers do not make {dimension} points", flat.len());
    Ok(flat.chunks_exact(axes).map(|point| [point[0], point[1], *point.get(2).unwrap_or(&0.0)]).collect())
}

/// `antenna` stands in where the message has none.
pub fn fix(message: &pb::Fix, antenna: Vector<3>) -> Result<Fix, Invalid> {
    let pb::Fix { stamp_ns, latitude, longitude, altitude, sigma, vertical_sigma, .. } = *message;
    let sigma = [sigma, if vertical_sigma == 0.0 { sigma } else { vertical_sigma }].map(f64::from);
    let antenna = message.antenna.map_or(antenna, Into::into);
    Fix::new(Stamp(stamp_ns), Geodetic { latitude, longitude, altitude }, sigma, antenna)
        .map_err(|fault| Invalid(fault.to_owned()))
}

impl From<Fix> for pb::Fix {
    fn from(
        Fix { stamp, position: Geodetic { latitude, longitude, altitude }, sigma, antenna }: Fix,
    ) -> Self {
        let [sigma, vertical_sigma] = sigma.map(|metres| (metres as f32).max(f32::MIN_POSITIVE));
        Self {
            stamp_ns: stamp.0,
            latitude,
            longitude,
            altitude,
            sigma,
            vertical_sigma,
            antenna: Some(antenna.into()),
        }
    }
}

impl From<Dimension> for pb::Dimension {
    fn from(dimension: Dimension) -> Self {
        if dimension == Dimension::Two { Self::Dimension2d } else { Self::Dimension3d }
    }
}

impl From<Pose<3>> for pb::Pose {
    fn from(pose: Pose<3>) -> Self {
        let ([x, y, z], [qx, qy, qz, qw]) = (pose.translation.into(), pose.quaternion());
        Self { x, y, z, qx, qy, qz, qw }
    }
}

impl From<Vector<3>> for pb::Vector {
    fn from(vector: Vector<3>) -> Self {
        Self { x: vector.x, y: vector.y, z: vector.z }
    }
}

impl From<pb::Vector> for Vector<3> {
    fn from(vector: pb::Vector) -> Self {
        Self::new(vector.x, vector.y, vector.z)
    }
}

impl From<SubmapId> for pb::SubmapId {
    fn from(id: SubmapId) -> Self {
        Self { run: id.run.0, sequence: id.sequence }
    }
}

impl From<pb::SubmapId> for SubmapId {
    fn from(id: pb::SubmapId) -> Self {
        Self { run: RunId(id.run), sequence: id.sequence }
    }
}

/// One end of a `Guess`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum End {
    Submap(SubmapId),
    Scan { robot: String, stamp: Stamp },
}

/// A loop candidate whose ends may still have to be looked up.
#[derive(Clone, Debug, PartialEq)]
pub struct Guess {
    pub ends: [End; 2],
    /// The pose of the second end in the frame of the first.
    pub relative: Option<Pose<3>>,
}

impl Guess {
    /// Checks a candidate that the robot `sender` made.
    pub fn read(candidate: &pb::LoopCandidate, sender: &str) -> Result<Self, Invalid> {
        let end = |place: &Option<pb::Place>, name| match required(
            place.as_ref().and_then(|place| place.place.as_ref()),
            name,
        )? {
            pb::place::Place::Submap(id) => Ok(End::Submap((*id).into())),
            pb::place::Place::Scan(scan) => {
                let robot = if scan.robot.is_empty() { sender } else { &scan.robot };
                check_name(robot)?;
                Ok(End::Scan { robot: robot.to_owned(), stamp: Stamp(scan.stamp_ns) })
            }
        };
        let ends = [end(&candidate.a, "a")?, end(&candidate.b, "b")?];
        let relative = candidate.a_from_b.map(|field| pose(Some(field), "a_from_b")).transpose()?;
        ensure!(
            relative.is_none_or(|pose| pose.translation.amax() <= limits::EXTENT),
            "a_from_b spans more than {} m",
            limits::EXTENT
        );
        Ok(Self { ends, relative })
    }

    /// Whether one end is the robot's own. `owns` says which runs are.
    pub fn concerns(&self, sender: &str, owns: impl Fn(RunId) -> bool) -> bool {
        self.ends.iter().any(|end| match end {
            End::Submap(id) => owns(id.run),
            End::Scan { robot, .. } => robot == sender,
        })
    }
}

impl From<Candidate> for pb::LoopCandidate {
    fn from(candidate: Candidate) -> Self {
        let place = |id: SubmapId| Some(pb::Place { place: Some(pb::place::Place::Submap(id.into())) });
        Self {
            a: place(candidate.from),
            b: place(candidate.to),
            a_from_b: candidate.relative.map(Into::into),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_could_leave_a_folder_are_refused() {
        for name in ["", "..", "../x", "a/b", "a\\b", ".hidden", "a\0", "a\n", "<b>", "C:", &"x".repeat(65)] {
            assert!(check_name(name).is_err(), "{name:?}");
        }
        for name in ["r0", "tug-07", "Gabelstapler Süd", "Su\u{308}d", "पश्चिम", "lab.2"] {
            assert_eq!(check_name(name), Ok(()));
        }
    }
}
