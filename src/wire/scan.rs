//! The scans that software on a robot pushes to its agent.

use super::convert::ensure;
use super::{Invalid, dimension, limits, pb, points, pose};
use crate::geometry::{Dimension, ImuSample, Scan, Stamp, Vector};

fn vector(given: Option<pb::Vector>, name: &str) -> Result<Vector<3>, Invalid> {
    let vector = given.map(Vector::from).unwrap_or_default();
    ensure!(vector.norm() < 1e6, "{name} is not finite, or absurdly large");
    Ok(vector)
}

fn imu_sample(message: &pb::ImuSample) -> Result<ImuSample, Invalid> {
    Ok(ImuSample {
        stamp: Stamp(message.stamp_ns),
        rate: vector(message.rate, "an IMU's rate")?,
        force: vector(message.force, "an IMU's force")?,
        position: vector(message.position, "an IMU's position")?,
    })
}

/// Points that are not finite are left out.
pub fn read_scan(message: pb::Scan) -> Result<(Dimension, Scan), Invalid> {
    let dimension = dimension(message.dimension)?;
    let given = |field: Option<pb::Pose>, name| field.map(|field| pose(Some(field), name)).transpose();
    let (ends, odometry) =
        (points(&message.points, dimension)?, given(message.odom_from_sensor, "odom_from_sensor")?);
    for (values, name) in [(&message.times, "times"), (&message.intensities, "intensities")] {
        ensure!([0, ends.len()].contains(&values.len()), "{} {name} for {} points", values.len(), ends.len());
    }
    ensure!(
        message.sensor.len() <= limits::NAME_BYTES,
        "a sensor's name has at most {} bytes",
        limits::NAME_BYTES
    );
    ensure!(message.imu.len() <= limits::IMU_SAMPLES, "more than {} IMU samples", limits::IMU_SAMPLES);
    let first_from_sensor = given(message.first_from_sensor, "first_from_sensor")?.unwrap_or_default();
    ensure!(
        first_from_sensor.translation.norm() <= limits::RIG,
        "the sensors are over {} m apart",
        limits::RIG
    );
    let mut scan = Scan {
        no_returns: if dimension == Dimension::Two {
            points(&message.no_returns, dimension)?
        } else {
            Vec::new()
        },
        times: message.times,
        intensities: message.intensities,
        sensor: message.sensor,
        first_from_sensor,
        up: message.up.map(|up| vector(Some(up), "up")).transpose()?,
        imu: message.imu.iter().map(imu_sample).collect::<Result<_, _>>()?,
        ..Scan::new(Stamp(message.stamp_ns), ends, odometry)
    };
    scan.retain(|point| point.iter().all(|value| value.is_finite()));
    let is_timely = |time: &f32| f64::from(time.abs()) <= Scan::LONGEST_SWEEP;
    ensure!(
        scan.times.iter().all(is_timely),
        "times must be seconds from the stamp, within ±{}",
        Scan::LONGEST_SWEEP
    );
    Ok((dimension, scan))
}
