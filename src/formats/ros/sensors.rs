//! Which of a robot's range sensors map together.

use super::{Moment, Transforms, last_name};
use crate::geometry::{Pose, Stamp};
use crate::rig::MOST_SENSORS;

/// A sensor that sees less than this share of the widest one's bearings is a camera, or guards against collisions.
const NARROWEST: f64 = 0.45;
/// Metres, and the cosine of the angle, between the planes of two lasers that see the same things.
const SAME_PLANE: (f64, f64) = (0.3, 0.98);
/// Metres. Two sensors are never closer: such topics are one sensor's, raw and filtered.
const SAME_SPOT: f64 = 0.01;

/// A topic with scans, by its first few.
#[derive(Clone, Copy)]
pub struct Offer<'a> {
    pub topic: &'a str,
    pub frame: &'a str,
    pub is_planar: bool,
    /// Radians.
    pub field_of_view: f64,
}

/// `a_from_b` for two frames that are bolted to one robot.
pub fn bolted(transforms: &Transforms, topic: &str, frames: [&str; 2]) -> Option<Pose<3>> {
    let whenever = Moment { stamp: Stamp(0), received: 0 };
    transforms.between(topic, frames, whenever).filter(|(_, is_rigid)| *is_rigid).map(|(pose, _)| pose)
}

impl Offer<'_> {
    /// Where another sits against this one, if it is a sensor of its own that shows the same map.
    fn mount_of(&self, other: &Self, transforms: &Transforms) -> Option<Pose<3>> {
        let mount = bolted(transforms, self.topic, [self.frame, other.frame])?;
        // Robots that each have their own tf may name their frames alike.
        let is_shared =
            transforms.ancestry(self.topic, other.frame) == transforms.ancestry(other.topic, other.frame);
        let is_level =
            mount.translation.z.abs() <= SAME_PLANE.0 && mount.rotation[(2, 2)].abs() >= SAME_PLANE.1;
        let is_alike =
            self.is_planar == other.is_planar && other.field_of_view >= NARROWEST * self.field_of_view;
        (is_shared && is_alike && (is_level || !self.is_planar)).then_some(mount)
    }

    /// Whether it is what some node has made of two other topics. Their own scans have their own times and origins.
    pub fn merges(&self, others: &[Self], transforms: &Transforms) -> bool {
        let is_named =
            ["merge", "multi", "combined", "fused", "concat"].iter().any(|word| self.topic.contains(word));
        let is_part = |other: &&Self| other.frame != self.frame && self.mount_of(other, transforms).is_some();
        let parts: Vec<_> = others.iter().filter(is_part).collect();
        (is_named || matches!(last_name(self.frame), "base_link" | "base_footprint"))
            && parts.iter().any(|part| part.frame != parts[0].frame)
    }

    /// Its own topic and those of the `others` that map along with it, by name.
    pub fn team<'a>(&self, others: &[Offer<'a>], transforms: &Transforms) -> Vec<&'a str> {
        let mut ranked: Vec<_> = others.iter().collect();
        ranked.sort_by_key(|other| (other.topic != self.topic, other.topic.len(), other.topic));
        let mut team: Vec<(&str, Pose<3>)> = Vec::new();
        for other in ranked {
            let is_new = |mount: &Pose<3>| {
                team.iter()
                    .map(|(_, taken)| taken.between(mount))
                    .all(|step| step.translation.norm() + step.angle() > SAME_SPOT)
            };
            let mount = self.mount_of(other, transforms).filter(is_new);
            team.extend(mount.filter(|_| team.len() < MOST_SENSORS).map(|mount| (other.topic, mount)));
        }
        let mut topics: Vec<_> = team.into_iter().map(|(topic, _)| topic).collect();
        topics.sort_unstable();
        topics
    }
}
