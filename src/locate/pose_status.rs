//! What a robot knows of where it is.

use crate::geometry::{Pose, Stamp};
use crate::graph::Estimate;
use crate::submap::RunId;

/// Metres and radians. A larger correction says that the old pose was wrong, and no controller should go on with that.
const BLENDED: (f64, f64) = (0.5, 0.2);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum State {
    #[default]
    Searching,
    /// In the site's map.
    InMap,
    Lost,
}

impl State {
    /// Its name in JSON and in ROS.
    pub fn key(self) -> &'static str {
        match self {
            Self::Searching => "searching",
            Self::InMap => "in_map",
            Self::Lost => "lost",
        }
    }
}

/// Which map is the site's, and in which frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SiteFrame {
    pub map: RunId,
    /// Robots work here, so a pose in any other map is of no use to them.
    pub fixed: bool,
    /// When this changes, all coordinates have changed.
    pub pin: u32,
}

#[derive(Clone, Debug, Default)]
pub struct PoseStatus {
    /// Of the latest scan; `None` before the first.
    pub stamp: Option<Stamp>,
    pub state: State,
    /// Why it is searching or lost, or what became of a prior.
    pub reason: String,
    pub located: Option<Located>,
    /// Whether the pose may go to those that never see the state: it is in the map, or the robot explores.
    pub can_steer: bool,
    /// As last heard.
    pub site: Option<SiteFrame>,
}

impl PoseStatus {
    pub fn add_reason(&mut self, more: &str) {
        if !(self.reason.is_empty() || more.is_empty()) {
            self.reason.push_str("; ");
        }
        self.reason.push_str(more);
    }

    /// The pose stays that of its scan, but no longer says where the robot is now.
    pub fn expired(self, cause: &str) -> Self {
        let state = if self.state == State::InMap { State::Lost } else { self.state };
        let mut expired = Self { state, reason: cause.to_owned(), can_steer: false, ..self };
        expired.add_reason(&self.reason);
        expired
    }

    /// The last word of each outlet.
    pub fn at_shutdown(self) -> Self {
        self.expired("the agent has stopped")
    }

    pub fn without_foreign_pose(self) -> Self {
        let is_foreign = self.is_site_fixed() && self.located.is_some_and(|located| !located.in_site);
        match is_foreign {
            true => Self { located: None, can_steer: false, ..self },
            false => self,
        }
    }

    pub fn is_site_fixed(&self) -> bool {
        self.site.is_some_and(|site| site.fixed)
    }

    pub fn pin(&self) -> u32 {
        self.site.map_or(0, |site| site.pin)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Located {
    pub map: RunId,
    /// Whether that is the site's map.
    pub in_site: bool,
    /// The latest that the pose rests on.
    pub revision: u64,
    pub map_from_sensor: Estimate<3, 6>,
    /// By the robot's own odometry, and by scan matching.
    pub odom_from_sensor: Pose<3>,
    pub tracked_from_sensor: Pose<3>,
    pub level: Option<u32>,
}

impl Located {
    pub fn map_from_odom(&self) -> Pose<3> {
        self.map_from_sensor.pose * self.odom_from_sensor.inverse()
    }
}

/// Lets small corrections in bit by bit. The robot's own motion passes at once.
pub struct Blend {
    seconds: f64,
    /// What was last shown: its stamp, its map and pin, and `map_from_tracked`.
    shown: Option<(Stamp, (RunId, u32), Pose<3>)>,
}

impl Blend {
    /// `seconds` is the time constant. With 0 nothing is blended.
    pub fn new(seconds: f64) -> Self {
        Self { seconds, shown: None }
    }

    /// The covariance grows by the part of the correction that is still held back.
    pub fn apply(&mut self, mut pose_status: PoseStatus) -> PoseStatus {
        let (before, pin) = (self.shown.take().filter(|_| self.seconds > 0.0), pose_status.pin());
        let (Some(stamp), Some(located)) = (pose_status.stamp, &mut pose_status.located) else {
            return pose_status;
        };
        let Estimate { pose, covariance } = &mut located.map_from_sensor;
        if let Some((then, _, map_from_tracked)) = before.filter(|before| before.1 == (located.map, pin)) {
            let lag = pose.between(&(map_from_tracked * located.tracked_from_sensor));
            if lag.translation.norm() < BLENDED.0 && lag.angle() < BLENDED.1 {
                let left = lag.log::<6>() * (-(stamp.seconds() - then.seconds()).abs() / self.seconds).exp();
                (*pose, *covariance) = (pose.retract(&left), *covariance + left * left.transpose());
            }
        }
        self.shown = Some((stamp, (located.map, pin), *pose * located.tracked_from_sensor.inverse()));
        pose_status
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_correction_creeps_in_while_motion_and_a_large_one_pass_at_once() {
        let mut blend = Blend::new(2.0);
        let mut shown = |seconds: f64, correction: f64| {
            let located = Located {
                map: RunId(1),
                in_site: true,
                revision: 1,
                map_from_sensor: Estimate::certain(Pose::planar(seconds, correction, 0.0)),
                odom_from_sensor: Pose::identity(),
                tracked_from_sensor: Pose::planar(seconds, 0.0, 0.0),
                level: None,
            };
            let given = PoseStatus {
                stamp: Some(Stamp::from_seconds(seconds)),
                located: Some(located),
                ..Default::default()
            };
            let Estimate { pose, covariance } = blend.apply(given).located.unwrap().map_from_sensor;
            assert!((pose.translation.x - seconds).abs() < 1e-9);
            assert!((covariance[(1, 1)].sqrt() - (pose.translation.y - correction).abs()).abs() < 1e-9);
            (1000.0 * pose.translation.y).round()
        };
        assert_eq!(
            [shown(0.0, 0.0), shown(0.0, 0.2), shown(2.0, 0.2), shown(20.0, 0.2)],
            [0.0, 0.0, 126.0, 200.0]
        );
        assert_eq!(shown(20.1, 1.0), 1000.0);
    }
}
