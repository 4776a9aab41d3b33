use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

use fleetmap::internal::formats;
use fleetmap::internal::geometry::Pose;

use crate::common::*;
use crate::recorder::Container::*;
use crate::recorder::{CONTAINERS, Container, Recorder};

pub fn mount() -> Pose<3> {
    Pose::planar(0.25, 0.0, FRAC_PI_2)
}

/// Straight ahead at 1 m/s.
pub fn base(stamp: f64) -> Pose<3> {
    Pose::planar(stamp, 1.0, 0.0)
}

/// Odometry at whole seconds, and scans a quarter of a second later.
pub fn drive(container: Container, seconds: Range<u32>) -> Recorder {
    let mut bag = Recorder::new(container);
    bag.clock += u64::from(seconds.start) * 40_000_000;
    if seconds.start == 0 {
        bag.tf("/tf_static", 0.0, ["base_link", "laser"], mount());
    }
    for stamp in seconds.map(f64::from) {
        bag.tf("/tf", stamp, ["map", "odom"], Pose::planar(0.0, stamp, 1.0));
        bag.tf("/tf", stamp, ["/odom", "/base_link"], base(stamp));
        bag.scan("/scan", stamp + 0.25, "laser", 0.0, &[1.0, 2.0]);
        bag.tf("/tf", stamp + 0.5, ["odom", "base_link"], base(stamp + 0.5));
    }
    bag
}

#[track_caller]
pub fn assert_drive(scans: &[fleetmap::internal::geometry::Scan]) {
    for (stamp, scan) in (0..).map(|second| f64::from(second) + 0.25).zip(scans) {
        assert_eq!(scan.stamp.seconds(), stamp);
        assert_pose(scan.odom_from_sensor, base(stamp) * mount());
        assert_points(&scan.points, &[[1.0, 0.0, 0.0], [0.0, 2.0, 0.0]]);
    }
}

#[test]
fn every_container_gives_scans_with_interpolated_odometry() {
    for container in CONTAINERS {
        let scratch = Scratch::new();
        let whole = drive(container, 0..33).save(&scratch, "whole");
        (0..11).for_each(|part| {
            drop(drive(container, 3 * part..3 * part + 3).save(&scratch, &format!("split/run_{part}")))
        });
        let packed = zstd::encode_all(&std::fs::read(&whole).unwrap()[..], 1).unwrap();
        for input in [whole, scratch.path("split"), scratch.write("packed.mcap.zstd", packed)] {
            let (scans, stream) = read(&input, "");
            assert_eq!((scans.len(), stream.warnings()), (33, &[][..]), "{container:?}");
            assert_drive(&scans);
        }
    }
}

#[test]
fn two_recordings_in_a_folder_are_not_taken_for_one() {
    let scratch = Scratch::new();
    ["a", "b"].iter().for_each(|name| drop(drive(Ros1("none"), 0..200).save(&scratch, name)));
    assert_says(&fault(scratch.root(), ""), &["b.BAG", "another recording"]);
}

#[test]
fn a_crashed_recorder_loses_only_the_end() {
    let scratch = Scratch::new();
    for container in CONTAINERS {
        let path = drive(container, 0..100).save(&scratch, "cut");
        let bytes = std::fs::read(&path).unwrap();
        std::fs::write(&path, &bytes[..bytes.len() / 2]).unwrap();
        let (scans, stream) = read(&path, "");
        assert!((35..100).contains(&scans.len()), "{container:?} {}", scans.len());
        assert_drive(&scans[..scans.len() - 1]);
        assert_says(&stream.warnings()[0], &["cut.", "what is readable is used"]);
    }
    for compression in ["none", "lz4", "bz2"] {
        let (scans, stream) =
            read(&scratch.write("open.bag.active", drive(Ros1(""), 0..10).ros1(compression, false)), "");
        assert_eq!(scans.len(), 10);
        assert_says(&stream.warnings()[0], &["did not close"]);
    }
}

#[test]
fn stamps_that_step_back_or_repeat_keep_their_own_odometry() {
    let (mut bag, stamps) = (Recorder::new(Mcap("")), [5.0, 6.0, 9.0, 7.0, 7.0, 8.0, 1.0, 5.0, 6.0]);
    bag.tf("/tf_static", 0.0, ["base_link", "laser"], mount());
    for (index, stamp) in (0..).zip(stamps) {
        bag.scan("/scan", stamp, "laser", 0.0, &[1.0]);
        bag.tf("/tf", stamp, ["odom", "base_link"], base(index.into()));
    }
    let (scans, _) = read(&bag.save(&Scratch::new(), "a"), "");
    assert_eq!(scans.iter().map(|scan| scan.stamp.seconds()).collect::<Vec<_>>(), stamps);
    (0..)
        .zip(scans)
        .for_each(|(index, scan)| assert_pose(scan.odom_from_sensor, base(index.into()) * mount()));
}

#[test]
fn odometry_may_come_from_a_topic_and_after_all_scans() {
    let (scratch, mut bag) = (Scratch::new(), Recorder::new(Db3));
    (0..900).for_each(|second| bag.scan("/scan", f64::from(second) + 0.25, "laser", 0.0, &[1.0, 2.0]));
    for stamp in (0..=900).map(f64::from) {
        bag.odometry("/wheels", stamp, ["odom", "base_link"], base(stamp));
    }
    let (scans, stream) = read(&bag.save(&scratch, "a"), "");
    assert_pose(scans[0].odom_from_sensor, base(0.25));
    assert_says(&stream.warnings()[0], &["does not tie frame laser to base_link"]);

    bag.tf("/tf", 0.0, ["footprint", "base_link"], Pose::planar(1.0, 0.0, 0.0));
    bag.tf("/tf", 0.0, ["footprint", "laser"], Pose::planar(1.0, 0.0, 0.0) * mount());
    assert_drive(&read(&bag.save(&scratch, "a"), "").0);

    [0.0, 1.0].iter().for_each(|&stamp| bag.odometry("/camera", stamp, ["odom", "base_link"], base(-stamp)));
    let path = bag.save(&scratch, "a");
    assert_says(&fault(&path, ""), &["/camera", "/wheels", "input.odom_topic"]);
    assert_says(&fault(&path, "odom_topic = '/legs'"), &["/legs", "/wheels"]);
    assert_drive(&read(&path, "odom_topic = 'wheels'").0);
    assert_eq!(read(&path, "odom_topic = 'none'").0[0].odom_from_sensor, None);
}

#[test]
fn a_frame_can_be_named_as_the_odometry() {
    let scratch = Scratch::new();
    let path = drive(Mcap(""), 0..3).save(&scratch, "a");
    assert_pose(
        read(&path, "odom_frame = 'map'").0[1].odom_from_sensor,
        Pose::planar(0.0, 1.25, 1.0) * base(1.25) * mount(),
    );
    assert_says(&fault(&path, "odom_frame = 'world'"), &["input.odom_frame", "base_link, odom, map"]);
}

#[test]
fn scans_far_from_any_odometry_come_without() {
    let mut bag = drive(Mcap(""), 0..3);
    bag.scan("/scan", 60.0, "laser", 0.0, &[1.0]);
    let (scans, stream) = read(&bag.save(&Scratch::new(), "a"), "");
    assert_eq!((scans[3].odom_from_sensor, scans[3].points.len()), (None, 1));
    assert_says(&stream.warnings()[0], &["no odometry near the stamps of 1 scan on /scan"]);
}

#[test]
fn one_sensible_topic_is_chosen_and_a_tie_is_put_to_the_user() {
    let (scratch, mut bag) = (Scratch::new(), Recorder::new(Ros1("lz4")));
    bag.add("/chatter", "std_msgs/String", |fields| fields.string("hello"));
    assert_says(&fault(&bag.save(&scratch, "a"), ""), &["no LaserScan", "/chatter"]);
    bag.scan("/front", 0.0, "front", 0.0, &[1.0; 2]);
    bag.scan("/rear", 0.0, "rear", 0.0, &[2.0; 2]);
    let path = bag.save(&scratch, "a");
    assert_says(&fault(&path, ""), &["input.scan_topic", "/front (1 × LaserScan", "/rear"]);
    assert_says(&fault(&path, "scan_topic = '/side'"), &["/side", "/front"]);
    assert_eq!(read(&path, "scan_topic = 'rear'").0[0].points[0][0], 2.0);
    bag.scan("/roof", 0.0, "roof", 0.0, &[3.0; 4]);
    let (scans, stream) = read(&bag.save(&scratch, "a"), "");
    assert_eq!(scans[0].points[0][0], 3.0);
    assert!(stream.facts().iter().any(|(subject, text)| *subject == "topic" && text.starts_with("/roof")));
}

#[test]
fn robots_in_one_bag_are_told_apart() {
    for has_own_tf in [false, true] {
        let (scratch, mut bag) = (Scratch::new(), Recorder::new(Mcap("zstd")));
        for (robot, speed) in [("ant", 1.0), ("bee", 2.0)] {
            let (topics, prefix) = if has_own_tf {
                (format!("/{robot}"), String::new())
            } else {
                (String::new(), format!("{robot}/"))
            };
            let [odom, base_link, laser] =
                ["odom", "base_link", "laser"].map(|frame| format!("{prefix}{frame}"));
            bag.tf(&format!("{topics}/tf_static"), 0.0, [&base_link, &laser], mount());
            for stamp in [0.0, 1.0] {
                bag.tf(&format!("{topics}/tf"), stamp, [&odom, &base_link], base(speed * stamp));
                bag.scan(&format!("/{robot}/lidar/scan"), stamp, &laser, 0.0, &[1.0]);
            }
        }
        let path = bag.save(&scratch, "fleet");
        let robots = formats::open_all(&path, &settings("")).unwrap();
        assert_eq!(robots.iter().map(|robot| robot.name.as_str()).collect::<Vec<_>>(), ["ant", "bee"]);
        for (robot, speed) in robots.into_iter().zip([1.0, 2.0]) {
            assert_pose(
                stream(robot.content).last().unwrap().unwrap().odom_from_sensor,
                base(speed) * mount(),
            );
        }
        assert_says(&fault(&path, ""), &["several robots", "/bee/lidar/scan", "input.scan_topic"]);
    }
}
