//! Satellite fixes and rough poses, until a scan takes them along.

use std::collections::VecDeque;

use crate::formats::ros::{Kind, Wire, fix};
use crate::geometry::{Fix, Pose, Vector};
use crate::locate::Prior;
use crate::wire;

const MOST_FIXES: usize = 256;
/// Metres. Nobody clicks more exactly, whatever the message claims, and registration bridges no more.
const SIGMAS: (f64, f64) = (0.25, 2.0);

#[derive(Default)]
pub struct Aids {
    /// Each with its antenna's frame.
    fixes: VecDeque<(Fix, String)>,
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
