//! Satellite fixes, inertial readings and rough poses, until a scan takes them along.

use std::collections::VecDeque;

use crate::formats::ros::{Kind, Wire, fix, imu};
use crate::geometry::{Fix, ImuSample, Pose, Scan, Stamp, Vector};
use crate::locate::Prior;
use crate::wire::{self, limits};

const MOST_FIXES: usize = 256;
/// Metres. Nobody clicks more exactly, whatever the message claims, and registration bridges no more.
const SIGMAS: (f64, f64) = (0.25, 2.0);

#[derive(Default)]
pub struct Aids {
    /// Each with its antenna's frame.
    fixes: VecDeque<(Fix, String)>,
    /// In their own frame, which is `imu_frame`.
    readings: VecDeque<ImuSample>,
    imu_frame: String,
    /// Of the latest that has come.
    imu_stamp: Option<Stamp>,
    /// Of the vehicle, with its frame.
    prior: Option<(Prior, String)>,
    faults: u64,
    lacks_antenna: bool,
}

/// geometry_msgs/PoseWithCovarianceStamped. RViz's pose has no height.
fn decode_prior(mut message: Wire) -> Result<(Prior, String), String> {
    let (_, frame) = message.header()?;
    let numbers = (0..7 + 36).map(|_| message.f64()).collect::<Result<Vec<_>, _>>()?;
    let pose = Pose::from_quaternion(
        [numbers[0], numbers[1], numbers[2]],
        [numbers[3], numbers[4], numbers[5], numbers[6]],
    );
    let sigma = numbers[7].max(numbers[14]).max(0.0).sqrt().clamp(SIGMAS.0, SIGMAS.1);
    Ok((wire::prior(pose.map(Into::into), sigma, true).map_err(|fault| fault.0)?, frame))
}

impl Aids {
    pub fn add(&mut self, topic: &str, kind: Kind, message: Result<Wire, String>) {
        let taken = message.and_then(|message| match kind {
            Kind::InitialPose => decode_prior(message).map(|prior| self.prior = Some(prior)),
            Kind::Imu => imu::decode(message)
                .map(|read| read.into_iter().for_each(|(it, frame)| self.add_reading(it, frame))),
            _ => fix::decode(message).map(|fix| self.fixes.extend(fix)),
        });
        self.fixes.drain(..self.fixes.len().saturating_sub(MOST_FIXES));
        if let Err(cause) = taken {
            self.faults += 1;
            if self.faults.is_power_of_two() || kind == Kind::InitialPose {
                tracing::warn!("a message on {topic} is left out: {cause}");
            }
        }
    }

    fn add_reading(&mut self, reading: ImuSample, frame: String) {
        // A clock that is set back must not leave them out of order.
        if self.imu_stamp.replace(reading.stamp).is_some_and(|last| last.seconds_since(reading.stamp) > 1.0) {
            self.readings.clear();
        }
        self.readings.drain(..self.readings.len().saturating_sub(limits::IMU_SAMPLES - 1));
        self.readings.push_back(reading);
        self.imu_frame = frame;
    }

    /// Whether an IMU is about to send the readings up to this time.
    pub fn awaits_imu(&self, until: Stamp) -> bool {
        self.imu_stamp.is_some_and(|latest| (0.0..Scan::LONGEST_SWEEP).contains(&until.seconds_since(latest)))
    }

    /// `mount_of` gives the pose of a frame in the first sensor's.
    pub fn hand_readings_to(&mut self, scan: &mut Scan, mount_of: impl Fn(&str) -> Option<Pose<3>>) {
        imu::hand_over(&mut self.readings, scan);
        let mount = (!scan.imu.is_empty()).then(|| mount_of(&self.imu_frame)).flatten().unwrap_or_default();
        scan.imu.iter_mut().for_each(|reading| *reading = imu::seen_from(reading, &mount));
    }

    /// `antenna_of` gives the origin of a frame in the sensor's.
    pub fn take_fixes(&mut self, antenna_of: impl Fn(&str) -> Option<Vector<3>>) -> Vec<Fix> {
        let placed = |(fix, frame): (Fix, String)| {
            let antenna = antenna_of(&frame);
            if antenna.is_none() && !std::mem::replace(&mut self.lacks_antenna, true) {
                tracing::warn!(
                    "tf does not tie frame {frame} to the sensor, so the antenna is taken to sit there; input.antenna says otherwise"
                );
            }
            Fix { antenna: antenna.unwrap_or_default(), ..fix }
        };
        self.fixes.drain(..).map(placed).collect()
    }

    pub fn take_prior(&mut self, map_frame: &str, base_from_sensor: &Pose<3>) -> Option<Prior> {
        let (prior, frame) = self.prior.take()?;
        if !frame.is_empty() && frame != map_frame {
            tracing::warn!("a pose in frame {frame} is left out; set RViz's fixed frame to {map_frame}");
            return None;
        }
        Some(Prior { map_from_query: prior.map_from_query * *base_from_sensor, ..prior })
    }
}
