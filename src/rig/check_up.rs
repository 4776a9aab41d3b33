//! What was found wrong with a robot, in numbers and in words.

use serde::{Deserialize, Serialize};

use super::wheels::LONGEST_DELAY;

/// Radians by which a well-built mount may be turned.
pub(super) const NOTABLE_TURN: f64 = 0.025;

/// How a robot differs from what it says of itself. Zero is no difference, or none that could be measured. Of several
/// sensors, the worst counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CheckUp {
    /// The share of the beams that end on something which travels with the robot.
    pub body_share: f64,
    /// Metres to the farthest of those.
    pub body_reach: f64,
    /// Radians by which the first sensor is turned to the left of its stated mount.
    pub mount_turn: f64,
    /// Radians by which another sensor is turned against the first.
    pub other_mount_turn: f64,
    /// Metres by which it is shifted.
    pub other_mount_shift: f64,
    /// The share by which the odometry's distances are too long.
    pub distance_error: f64,
    /// The same for its turns.
    pub turn_error: f64,
    /// Radians that it turns for each metre driven straight.
    pub veer: f64,
    /// Seconds by which the scans' stamps are late against the odometry.
    pub scan_delay: f64,
    /// A laser's last beam is its earliest.
    pub reversed_sweep: bool,
    /// Metres between two publishers of the odometry.
    pub rival_odometry: f64,
    /// The inertial sensor does not turn as the scans do.
    pub imu_contradicts: bool,
}

impl CheckUp {
    /// The same without what is within the tolerances of a well-built robot.
    pub(crate) fn notable(self) -> Self {
        let from = |size: f64, least: f64| if size.abs() >= least { size } else { 0.0 };
        Self {
            mount_turn: from(self.mount_turn, NOTABLE_TURN),
            other_mount_turn: from(self.other_mount_turn, 0.015),
            other_mount_shift: from(self.other_mount_shift, 0.03),
            distance_error: from(self.distance_error, 0.03),
            turn_error: from(self.turn_error, 0.05),
            veer: from(self.veer, 0.01),
            scan_delay: from(self.scan_delay, 0.03),
            ..self
        }
    }

    /// For each finding: its size, what is done about it, and what to change on the robot.
    pub fn findings(&self) -> Vec<String> {
        let Self { body_share, body_reach, distance_error, turn_error, scan_delay, rival_odometry, .. } =
            *self;
        let (percent, either) = (
            |share: f64| 100.0 * share.abs(),
            |size: f64, words: [&'static str; 2]| words[usize::from(size < 0.0)],
        );
        let findings = [
            (
                body_share != 0.0,
                format!(
                    "{:.0} % of its beams end on something that travels with it, up to {body_reach:.2} m away. Those are \
                     masked. If that is the robot itself, a box filter of laser_filters keeps it out of the costmaps too",
                    percent(body_share).max(1.0)
                ),
            ),
            (
                self.mount_turn != 0.0,
                format!(
                    "its sensor is turned {:.1}° to the {} of its stated mount. That is allowed for. In the URDF, add \
                     {:.3} to the yaw in the rpy of the sensor's joint",
                    self.mount_turn.abs().to_degrees(),
                    either(self.mount_turn, ["left", "right"]),
                    self.mount_turn
                ),
            ),
            (
                self.other_mount_turn != 0.0 || self.other_mount_shift != 0.0,
                format!(
                    "its sensors sit {:.1}° and {:.2} m from where their mounts say, against each other. That is allowed \
                     for. In the URDF, check the origins of their joints",
                    self.other_mount_turn.to_degrees(),
                    self.other_mount_shift
                ),
            ),
            (
                distance_error != 0.0,
                format!(
                    "its odometry's distances are {:.1} % too {}. They are scaled. In the driver, multiply wheel_radius \
                     by {:.3}",
                    percent(distance_error),
                    either(distance_error, ["long", "short"]),
                    1.0 / (1.0 + distance_error)
                ),
            ),
            (
                turn_error != 0.0,
                format!(
                    "its odometry's turns are {:.1} % too {}. They are scaled. In the driver, multiply wheel_separation \
                     by {:.3}",
                    percent(turn_error),
                    either(turn_error, ["large", "small"]),
                    (1.0 + turn_error) / (1.0 + distance_error)
                ),
            ),
            (
                self.veer != 0.0,
                format!(
                    "its odometry veers by {:.2}° a metre. That is taken off. In the driver, the radii of the left and \
                     the right wheel should differ",
                    self.veer.to_degrees()
                ),
            ),
            (
                scan_delay != 0.0,
                format!(
                    "its scans are stamped {:.2} s {} its odometry. They are given the odometry of their true time. {}",
                    scan_delay.abs(),
                    either(scan_delay, ["after", "before"]),
                    if scan_delay.abs() > LONGEST_DELAY {
                        "The sensor has a clock of its own: have its driver stamp with the host's, or synchronise the two"
                            .to_owned()
                    } else {
                        format!("In the sensor's driver, add {:.2} s to the stamps, as with time_offset", -scan_delay)
                    }
                ),
            ),
            (
                self.reversed_sweep,
                "its laser measures its last beam first. Its scans are de-skewed that way round. In the driver, \
                 time_increment should be negative"
                    .to_owned(),
            ),
            (
                rival_odometry != 0.0,
                format!(
                    "two nodes publish its odometry, up to {rival_odometry:.2} m apart. Only one is followed. Turn off \
                     enable_odom_tf in the wheels' driver, or publish_tf in the filter"
                ),
            ),
            (
                self.imu_contradicts,
                "its IMU does not turn as its scans do. It is not used. In the URDF, check the rpy of the IMU's joint, and \
                 in the driver that rates are in rad/s"
                    .to_owned(),
            ),
        ];
        findings.into_iter().filter(|(holds, _)| *holds).map(|(_, finding)| finding).collect()
    }
}
