//! sensor_msgs/NavSatFix.

use super::{Wire, last_name, namespace};
use crate::geometry::{Fix, Geodetic, Vector};

/// Metres, level and upwards: what a plain receiver achieves, for one that does not say.
pub const UNSTATED: [f64; 2] = [3.0, 6.0];
/// Since Jazzy the status is -2 until a driver sets it. That says nothing, so the position must speak for itself.
const STATUS_NO_FIX: i8 = -1;

/// A fix with its antenna at the origin, and the antenna's frame. `None` while the receiver has no fix.
pub fn decode(mut wire: Wire) -> Result<Option<(Fix, String)>, String> {
    let ((stamp, frame), status, _service) = (wire.header()?, wire.u8()? as i8, wire.u16()?);
    let position = Geodetic { latitude: wire.f64()?, longitude: wire.f64()?, altitude: wire.f64()? };
    let covariance = (0..9).map(|_| wire.f64()).collect::<Result<Vec<_>, _>>()?;
    let stated = [f64::midpoint(covariance[0], covariance[4]), covariance[8]].map(f64::sqrt);
    let is_stated = wire.u8()? != 0;
    let sigma =
        [0, 1].map(|axis| if is_stated && stated[axis] > 0.0 { stated[axis] } else { UNSTATED[axis] });
    if status == STATUS_NO_FIX {
        return Ok(None);
    }
    Ok(Some((Fix::new(stamp, position, sigma, Vector::zeros())?, frame)))
}

/// How many parts of their namespaces two topics have in common.
pub fn nearness(a: &str, b: &str) -> usize {
    namespace(a).split('/').zip(namespace(b).split('/')).take_while(|(a, b)| a == b).count()
}

/// Whether a topic is named as a filter's output, like robot_localization's `gps/filtered` or MAVROS's
/// `global_position/global`. That repeats the robot's odometry, drift and all.
fn is_estimate(topic: &str) -> bool {
    let mut words = topic.split(['/', '_']);
    last_name(topic) == "global" || words.any(|word| ["filtered", "fused", "ekf", "estimate"].contains(&word))
}

/// Of the `topics` with fixes, a receiver's own before an estimate; then the nearest to the scans' topic; then one
/// that is named `fix`; then the first.
pub fn topic_beside<'a>(scans: &str, topics: impl DoubleEndedIterator<Item = &'a str>) -> Option<&'a str> {
    topics.rev().max_by_key(|topic| (!is_estimate(topic), nearness(topic, scans), last_name(topic) == "fix"))
}
