//! sensor_msgs/Imu.

use std::collections::VecDeque;

use super::{Wire, fix, last_name};
use crate::geometry::{ImuSample, Pose, Scan, Vector};

/// A reading in its own frame, and that frame. `None` if it has no rates. Its orientation is some filter's guess, and
/// is not used.
pub fn decode(mut wire: Wire) -> Result<Option<(ImuSample, String)>, String> {
    let (stamp, frame) = wire.header()?;
    let numbers = (0..13 + 12 + 12).map(|_| wire.f64()).collect::<Result<Vec<_>, _>>()?;
    // A covariance that starts with -1 says that the value is not measured (REP-145).
    let [rate, force] = [13, 25].map(|at| {
        Some(Vector::<3>::from_column_slice(&numbers[at..at + 3]))
            .filter(|it| numbers[at + 3] != -1.0 && it.sum().is_finite())
    });
    Ok(rate.map(|rate| {
        (ImuSample { stamp, rate, force: force.unwrap_or_default(), position: Vector::zeros() }, frame)
    }))
}

/// The reading along a range sensor's axes.
pub fn seen_from(sample: &ImuSample, sensor_from_imu: &Pose<3>) -> ImuSample {
    let Pose { rotation, translation } = *sensor_from_imu;
    ImuSample {
        rate: rotation * sample.rate,
        force: rotation * sample.force,
        position: translation,
        ..*sample
    }
}

/// Of the `topics`, the nearest to the scans' topic; then one with raw readings; then the first.
pub fn topic_beside<'a>(scans: &str, topics: impl DoubleEndedIterator<Item = &'a str>) -> Option<&'a str> {
    topics.rev().max_by_key(|topic| (fix::nearness(topic, scans), last_name(topic).contains("raw")))
}

/// Gives a scan the readings up to its last point, and the one after.
pub fn hand_over(readings: &mut VecDeque<ImuSample>, scan: &mut Scan) {
    let end = scan.time().after(scan.times.iter().copied().fold(0.0, f32::max).into());
    let due = readings.partition_point(|reading| reading.stamp < end);
    let next = readings.get(due).is_some_and(|next| next.stamp.seconds_since(end) < Scan::LONGEST_SWEEP);
    scan.imu = readings.drain(..due + usize::from(next)).collect();
}
