//! Publishes the correction, the pose, the state and the merged map.

use std::sync::Arc;

use ros2_client::Publisher;
use ros2_client::dds::rustdds::GUID;
use serde::Serialize;

use super::Ros2Error;
use super::dds::{LATCHED, Participant, RELIABLE};
use super::intake::{Intake, SECOND};
use crate::formats::ros::{Encoding, Kind, Transform, Wire};
use crate::geometry::{Pose, Stamp};
use crate::graph::Estimate;
use crate::locate::{PoseStatus, State};
use crate::settings::Ros2Settings;
use crate::submap::FinishedGrid;

const CORRECTION_PERIOD: i64 = SECOND / 20;
const STATE_PERIOD: i64 = SECOND;

/// Seconds and nanoseconds.
#[derive(Clone, Copy, Serialize)]
struct Time(i32, u32);

impl From<Stamp> for Time {
    fn from(stamp: Stamp) -> Self {
        Self(stamp.0.div_euclid(SECOND) as i32, stamp.0.rem_euclid(SECOND) as u32)
    }
}

/// Both geometry_msgs/Pose and geometry_msgs/Transform.
#[derive(Serialize)]
struct RosPose {
    translation: [f64; 3],
    rotation: [f64; 4],
}

impl From<Pose<3>> for RosPose {
    fn from(pose: Pose<3>) -> Self {
        Self { translation: pose.translation.into(), rotation: pose.quaternion() }
    }
}

#[derive(Serialize)]
struct TransformStamped {
    stamp: Time,
    parent: String,
    child: String,
    transform: RosPose,
}

#[derive(Serialize)]
struct OccupancyGrid {
    stamp: Time,
    frame: String,
    map_load_time: Time,
    resolution: f32,
    width: u32,
    height: u32,
    origin: RosPose,
    data: Vec<i8>,
}

#[derive(Serialize)]
struct PoseWithCovarianceStamped {
    stamp: Time,
    frame: String,
    pose: RosPose,
    covariance: [[f64; 6]; 6],
}

#[derive(Clone, PartialEq, Serialize)]
struct DiagnosticStatus {
    /// 0 is OK, 1 a warning and 2 an error.
    level: u8,
    name: &'static str,
    message: String,
    hardware_id: String,
    values: Vec<(&'static str, String)>,
}

pub struct Outgoing {
    settings: Ros2Settings,
    tf: Publisher<Vec<TransformStamped>>,
    map: Option<Publisher<OccupancyGrid>>,
    pose: Option<Publisher<PoseWithCovarianceStamped>>,
    state: Option<Publisher<DiagnosticStatus>>,
    /// The stamp of the last pose, and the last state with its time on the node's clock.
    reported: (Option<Stamp>, Option<(DiagnosticStatus, i64)>),
    /// The merged map's frame.
    frame: String,
    /// The frame that is corrected, and whether another agent has been heard to correct it too.
    root: String,
    has_rival: bool,
    /// When, on the node's clock and on the robot's, the correction was last published.
    corrected: (i64, Stamp),
    latched: Option<Arc<FinishedGrid>>,
}

/// Latched, and only if the topic has a name.
fn if_named<M: Serialize>(
    participant: &mut Participant,
    topic: &str,
    type_name: (&str, &str),
) -> Result<Option<Publisher<M>>, Ros2Error> {
    (!topic.is_empty()).then(|| participant.advertise(topic, type_name, &LATCHED)).transpose()
}

impl Outgoing {
    pub fn new(participant: &mut Participant, settings: &Ros2Settings) -> Result<Self, Ros2Error> {
        let tf = participant.advertise(&settings.tf_topic, Kind::Tf.type_name(), &RELIABLE)?;
        Ok(Self {
            settings: settings.clone(),
            tf,
            map: if_named(participant, &settings.map_topic, ("nav_msgs", "OccupancyGrid"))?,
            pose: if_named(participant, &settings.pose_topic, Kind::InitialPose.type_name())?,
            state: if_named(participant, &settings.state_topic, ("diagnostic_msgs", "DiagnosticStatus"))?,
            reported: (None, None),
            frame: settings.map_frame.clone(),
            root: String::new(),
            has_rival: false,
            corrected: (0, Stamp(0)),
            latched: None,
        })
    }

    pub fn frame(&self) -> &str {
        &self.frame
    }

    /// Publishes the vehicle's pose once for each scan, and the state when it changes or is due again.
    pub fn report(&mut self, intake: &Intake, pose_status: &PoseStatus, now: i64) {
        let PoseStatus { stamp, state, reason, located, can_steer, site } = pose_status;
        let is_new = *can_steer && *stamp != self.reported.0;
        if let (Some(topic), Some(located), Some(stamp), Some(mount), true) =
            (&self.pose, located, stamp, intake.mount(), is_new)
        {
            let base = located.map_from_sensor.then(&Estimate::certain(mount.inverse()));
            let (frame, covariance) = (self.frame.clone(), base.outer_covariance().into());
            let message = PoseWithCovarianceStamped {
                stamp: (*stamp).into(),
                frame,
                pose: base.pose.into(),
                covariance,
            };
            self.reported.0 = topic.publish(message).ok().map(|()| *stamp);
        }
        let (map, level) = (located.map(|located| located.map), located.and_then(|located| located.level));
        let values = [
            ("state", Some(state.key().to_owned())),
            ("map", map.map(|id| id.to_string())),
            ("level", level.map(|level| level.to_string())),
            ("pin", site.map(|site| site.pin.to_string())),
        ];
        let status = DiagnosticStatus {
            level: match state {
                State::InMap => 0,
                State::Searching => 1,
                State::Lost => 2,
            },
            name: "fleetmap",
            message: reason.clone(),
            hardware_id: String::new(),
            values: values.into_iter().filter_map(|(key, value)| Some((key, value?))).collect(),
        };
        let is_said =
            self.reported.1.as_ref().is_some_and(|(said, at)| *said == status && now < at + STATE_PERIOD);
        if let Some(topic) = self.state.as_ref().filter(|_| !is_said) {
            // The message has no header.
            let (mut stamped, Time(seconds, nanoseconds)) = (status.clone(), intake.present().into());
            stamped.values.push(("stamp", format!("{seconds}.{nanoseconds:09}")));
            self.reported.1 = topic.publish(stamped).ok().map(|()| (status, now));
        }
    }

    /// Takes another agent's correction.
    pub fn overhear(&mut self, message: &[u8]) {
        let transforms = Wire::new(message, Encoding::Cdr).and_then(|wire| Transform::decode(Kind::Tf, wire));
        let is_rival = transforms.is_ok_and(|all| all.iter().any(|other| other.child == self.root));
        if is_rival && !std::mem::replace(&mut self.has_rival, true) {
            tracing::warn!(
                "another agent corrects frame {} too; give each robot frames of its own, or its own ros2.tf_topic",
                self.root
            );
        }
    }

    pub fn tf_writer(&self) -> GUID {
        self.tf.guid()
    }

    /// A frame has one parent (REP-105), so the correction is attached above the root of the robot's tree. Without
    /// one, this still picks the frame, which the grid needs too.
    pub fn correct(
        &mut self,
        intake: &Intake,
        map_from_odom: Option<Pose<3>>,
        now: i64,
    ) -> Result<(), Ros2Error> {
        let present = intake.present();
        // tf2 complains of a stamp that it has seen before.
        if now < self.corrected.0 + CORRECTION_PERIOD || present == self.corrected.1 {
            return Ok(());
        }
        let Some((mut frames, odom_from_root)) = intake.anchor() else { return Ok(()) };
        let names = [&self.settings.map_frame, &self.settings.outer_frame];
        let taken = || {
            format!(
                "the robot's tf already has frames {} and {}; set ros2.outer_frame to a new name",
                names[0], names[1]
            )
        };
        let frame = names
            .into_iter()
            .find(|name| !frames.contains(name))
            .ok_or_else(|| Ros2Error::Setting(taken()))?;
        if *frame != self.frame {
            tracing::info!("the robot has a frame {} of its own, so the merged map's is {frame}", self.frame);
            (self.frame, self.latched) = (frame.clone(), None);
        }
        let Some(map_from_odom) = map_from_odom else { return Ok(()) };
        (self.corrected, self.root) = ((now, present), frames.pop().unwrap_or_default());
        let transform = TransformStamped {
            stamp: Stamp(present.0 + (self.settings.transform_tolerance * 1e9) as i64).into(),
            parent: self.frame.clone(),
            child: self.root.clone(),
            transform: (map_from_odom * odom_from_root).into(),
        };
        if let Err(error) = self.tf.publish(vec![transform]) {
            tracing::debug!(%error, "a correction was not sent");
        }
        Ok(())
    }

    /// Publishes a grid unless it is the one that is latched.
    pub fn latch(&mut self, grid: &Arc<FinishedGrid>, present: Stamp) {
        let is_new = !self.latched.as_ref().is_some_and(|latched| Arc::ptr_eq(latched, grid));
        let Some(map) = self.map.as_ref().filter(|_| is_new) else { return };
        let message = OccupancyGrid {
            stamp: present.into(),
            frame: self.frame.clone(),
            map_load_time: present.into(),
            resolution: grid.resolution as f32,
            width: grid.width,
            height: grid.height,
            origin: grid.submap_from_grid.into(),
            data: grid.cells.clone(),
        };
        match map.publish(message) {
            Ok(()) => self.latched = Some(grid.clone()),
            Err(error) => tracing::debug!(%error, "the map was not sent, and will be tried again"),
        }
    }
}
