//! The scan messages of ROS.

use fleetmap::internal::geometry::{Dimension, Pose, Scan, Stamp};

use crate::common::*;
use crate::recorder::Container::{Mcap, Ros1};
use crate::recorder::Recorder;

const START: f64 = 1_700_000_000.0;

/// A robot that drives along x at 10 m/s.
pub fn moving(container: crate::recorder::Container, mount: Pose<3>) -> Recorder {
    let mut bag = Recorder::new(container);
    bag.tf("/tf_static", 0.0, ["base_link", "laser"], mount);
    for second in [-1.0, 1.0] {
        bag.tf("/tf", START + second, ["odom", "base_link"], Pose::planar(10.0 * second, 0.0, 0.0));
    }
    bag
}

fn first(bag: &Recorder, toml: &str) -> Scan {
    read(&bag.save(&Scratch::new(), "a"), toml).0.remove(0)
}

#[test]
fn only_valid_ranges_become_points() {
    let mut bag = moving(Ros1("none"), Pose::identity());
    bag.scan(
        "/scan",
        START,
        "laser",
        0.0,
        &[f32::INFINITY, f32::NEG_INFINITY, f32::NAN, 0.0, 0.05, 2.0, 30.0, 31.0],
    );
    bag.scan("/scan", START + 0.5, "laser", 0.0, &[f32::NAN]);
    bag.add("/scan", "", |fields| fields.header(START + 0.75, "laser"));
    let (scans, stream) = read(&bag.save(&Scratch::new(), "a"), "");
    assert_points(&scans[0].points, &[[0.0, 2.0, 0.0]]);
    assert_eq!((scans.len(), stream.skipped(), scans[2].stamp), (3, 2, Stamp::from_seconds(START + 0.75)));
}

#[test]
fn the_last_echo_is_used() {
    let mut bag = moving(Mcap(""), Pose::identity());
    bag.add("/echoes", "sensor_msgs/MultiEchoLaserScan", |fields| {
        fields.header(START, "laser").f32s(&[0.0, 0.0, 1.0, 0.0, 0.0, 0.1, 30.0]);
        fields.u32(2).u32(3).f32s(&[0.5, 4.0, f32::INFINITY]).u32(0).u32(0)
    });
    assert_points(&first(&bag, "").points, &[[4.0, 0.0, 0.0]]);
}

#[test]
fn a_laser_that_hangs_upside_down_is_mirrored() {
    let mut bag = moving(Mcap(""), Pose::from_quaternion([0.5, 0.0, 1.0], [1.0, 0.0, 0.0, 0.0]).unwrap());
    bag.scan("/scan", START, "laser", 0.0, &[1.0, 2.0]);
    assert_pose(first(&bag, "").odom_from_sensor, Pose::planar(0.5, 0.0, 0.0));
    for toml in ["", "odom_topic = 'none'"] {
        assert_points(&first(&bag, toml).points, &[[1.0, 0.0, 0.0], [0.0, -2.0, 0.0]]);
    }
}

#[test]
fn a_laser_is_deskewed_by_its_beam_time() {
    let mut bag = moving(Mcap(""), Pose::identity());
    bag.scan("/scan", START, "laser", 0.05, &[1.0, 2.0, 3.0]);
    assert_points(&first(&bag, "").points, &[[1.0, 0.0, 0.0], [0.5, 2.0, 0.0], [-2.0, 0.0, 0.0]]);
    assert_points(
        &first(&bag, "deskew = false").points,
        &[[1.0, 0.0, 0.0], [0.0, 2.0, 0.0], [-3.0, 0.0, 0.0]],
    );
}

/// Two padded rows of two big-endian points, of which two are valid, with z before x and y.
pub fn add_cloud(bag: &mut Recorder, (name, datatype): (&str, u8), times: [f64; 2]) {
    let point = |x: f32, time: f64| {
        let mut bytes = [3.0, x, 2.0].map(f32::to_be_bytes).concat();
        match datatype {
            6 => bytes.extend((time as u32).to_be_bytes()),
            7 => bytes.extend((time as f32).to_be_bytes()),
            _ => bytes.extend(time.to_be_bytes()),
        }
        bytes.resize(21, 0xff);
        bytes
    };
    let data = times.map(|time| [point(1.0, time), point(f32::NAN, 0.0), vec![0xff; 5]].concat()).concat();
    bag.add("/points", "sensor_msgs/PointCloud2", |fields| {
        fields.header(START, "laser").u32(2).u32(2).u32(4);
        for (name, offset, datatype) in [("z", 0, 7), ("x", 4, 7), ("y", 8, 7), (name, 12, datatype)] {
            fields.string(name).u32(offset).u8(datatype).u32(1);
        }
        fields.u8(1).u32(21).u32(47).bytes(&data).u8(1)
    });
}

#[test]
fn clouds_are_deskewed_by_point_times_of_any_kind() {
    let cases = [
        (("t", 6), [0.0, 1e8], [1.0, 2.0]),
        (("time", 7), [-0.1, 0.0], [0.0, 1.0]),
        (("time", 7), [0.0, 100.0], [1.0, 2.0]),
        (("timestamp", 8), [START + 0.05, START + 0.1], [1.5, 2.0]),
        (("timestamp", 8), [START * 1e9 - 1e8, START * 1e9], [0.0, 1.0]),
        (("timestamp", 8), [5000.0, 5000.1], [1.0, 2.0]),
        (("time", 7), [0.1, 0.1], [1.0, 1.0]),
        (("intensity", 7), [0.0, 0.1], [1.0, 1.0]),
    ];
    for (field, times, xs) in cases {
        for container in [Ros1("none"), Mcap("")] {
            let mut bag = moving(container, Pose::identity());
            add_cloud(&mut bag, field, times);
            let (scans, stream) = read(&bag.save(&Scratch::new(), "a"), "");
            assert_eq!(stream.dimension(), Dimension::Three);
            assert_points(&scans[0].points, &xs.map(|x| [x, 2.0, 3.0]));
        }
    }
}
