//! Bags as recorders and drivers really write them.

use fleetmap::internal::geometry::{Point, Pose, point_of, vector_of};

use crate::bags::{assert_drive, base, drive, mount};
use crate::common::*;
use crate::recorder::Container::*;
use crate::recorder::{CONTAINERS, Container, Fields, Recorder};

const POINTS: [Point; 2] = [[1.0, 2.0, 3.0], [4.0, 5.0, -6.0]];

/// One message every quarter of a second.
fn slowly(container: Container) -> Recorder {
    let mut bag = drive(container, 0..40);
    bag.messages.iter_mut().for_each(|message| message.1 = (message.1 - (1 << 40)) * 25);
    bag
}

#[test]
fn messages_are_read_in_the_order_of_their_arrival() {
    let scratch = Scratch::new();
    type Shuffle = fn(&mut Recorder);
    let shuffles: [Shuffle; 3] = [
        |bag| bag.messages.rotate_left(70),
        |bag| bag.messages.chunks_mut(5).for_each(<[_]>::reverse),
        |bag| fastrand::Rng::with_seed(1).shuffle(&mut bag.messages),
    ];
    for (container, shuffle) in
        CONTAINERS.into_iter().flat_map(|container| shuffles.map(|shuffle| (container, shuffle)))
    {
        let mut bag = slowly(container);
        shuffle(&mut bag);
        let scans = read(&bag.save(&scratch, "a"), "").0;
        assert_eq!(scans.len(), 40);
        assert_drive(&scans);
    }
}

#[test]
fn more_early_messages_than_may_wait_are_read_again() {
    let (scratch, mut bag) = (Scratch::new(), Recorder::new(Ros1("lz4")));
    (0..40).for_each(|stamp| bag.scan("/scan", stamp.into(), "laser", 0.0, &[1.0]));
    bag.messages.iter_mut().for_each(|message| message.2.resize(2 << 20, 0));
    bag.messages.reverse();
    let scans = read(&bag.save(&scratch, "a"), "").0;
    assert!(scans.iter().map(|scan| scan.stamp.seconds()).eq((0..40).map(f64::from)));
}

#[test]
fn a_clock_that_was_set_back_does_not_shuffle_two_stretches() {
    let mut bag = slowly(Db3);
    bag.messages[81..].iter_mut().for_each(|message| message.1 -= 15_100_000_000);
    assert_drive(&read(&bag.save(&Scratch::new(), "a"), "").0);
}

pub const METADATA: &str =
    "rosbag2_bagfile_information:\n  relative_file_paths:\n  - old/z.db3\n  - a.db3\n  - gone.db3\n";

/// One recording in two files, with a long pause between them.
pub fn paused(scratch: &Scratch) {
    drive(Db3, 0..3).save(scratch, "paused/z");
    let mut later = drive(Db3, 3..6);
    later.messages.iter_mut().for_each(|message| message.1 += 90_000_000_000);
    later.save(scratch, "paused/a");
}

#[test]
fn the_metadata_says_which_files_belong_together() {
    let scratch = Scratch::new();
    paused(&scratch);
    assert_says(&fault(&scratch.path("paused"), ""), &["another recording"]);
    drive(Db3, 0..3).save(&scratch, "paused/stray");
    for bytes in encodings(METADATA) {
        for input in [scratch.write("paused/metadata.yaml", bytes), scratch.path("paused")] {
            let (scans, stream) = read(&input, "");
            assert_eq!(scans.len(), 6);
            assert_drive(&scans);
            assert_says(&stream.warnings().concat(), &["gone.db3, which is missing", "stray.db3: not used"]);
            assert_eq!(fleetmap::internal::formats::open(&input, &settings("")).unwrap().name, "paused");
        }
    }
}

#[test]
fn trees_are_resolved_as_tf2_does() {
    let scratch = Scratch::new();
    for (before, is_inverted) in
        [(["odom", "base_link"], false), (["bracket", "laser"], false), (["a", "b"], true)]
    {
        let mut bag = Recorder::new(Db3);
        bag.tf("/tf_static", 0.0, before, Pose::identity());
        for stamp in (0..8).map(|half| f64::from(half) / 2.0) {
            bag.tf("/tf_static", 0.0, ["base_link", "laser"], mount());
            match is_inverted {
                true => bag.tf("/tf", stamp, ["base_link", "odom"], base(stamp).inverse()),
                false => bag.tf("/tf", stamp, ["odom", "base_link"], base(stamp)),
            }
        }
        // Each file of a split bag repeats what was latched.
        bag.tf(
            "/tf_static",
            0.0,
            ["odom", "base_link"].map(|frame| if is_inverted { "c" } else { frame }),
            Pose::identity(),
        );
        (0..3).for_each(|second| bag.scan("/scan", f64::from(second) + 0.25, "laser", 0.0, &[1.0, 2.0]));
        assert_drive(&read(&bag.save(&scratch, "a"), "").0);
    }
}

/// XCDR2 puts the size of the list of fields before it.
fn cloud<'a>(fields: &'a mut Fields, points: &[Point], is_xcdr2: bool) -> &'a mut Fields {
    fields.u32(1).u32(points.len());
    if is_xcdr2 {
        fields.u32(64);
    }
    fields.u32(3);
    for (offset, name) in (0..).step_by(4).zip(["x", "y", "z"]) {
        fields.string(name).u32(offset).u8(7).u32(1);
    }
    fields.u8(0).u32(12).u32(12 * points.len()).bytes(&floats(points.as_flattened())).u8(1)
}

#[test]
fn clouds_in_a_fixed_frame_are_taken_back_to_the_sensor_and_raw_ones_are_preferred() {
    let (scratch, pose) = (Scratch::new(), |stamp: f64| Pose::planar(stamp, 1.0, stamp));
    for (frame, is_tf) in [("camera_init", true), ("camera_init", false), ("start", false)] {
        let mut bag = Recorder::new(Mcap(""));
        for stamp in [0.0, 1.0, 2.0] {
            match is_tf {
                true => bag.tf("/tf", stamp, [frame, "body"], pose(stamp)),
                false => bag.odometry("/Odometry", stamp, [frame, "body"], pose(stamp)),
            }
            let placed = POINTS.map(|point| point_of(&pose(stamp).apply(&vector_of::<3>(&point))));
            bag.add("/registered", "sensor_msgs/PointCloud2", |fields| {
                cloud(fields.header(stamp, frame), &placed, false)
            });
        }
        let last = |bag: &Recorder, toml| read(&bag.save(&scratch, "a"), toml).0.pop().unwrap();
        assert_points(&last(&bag, "").points, &POINTS);
        assert_pose(last(&bag, "").odom_from_sensor, pose(2.0));
        assert!((last(&bag, "cloud_frame = 'sensor'").points[0][0] - 1.0).abs() > 1.0);
        bag.add("/raw", "sensor_msgs/PointCloud2", |fields| {
            cloud(fields.header(2.0, "body"), &POINTS[..1], false)
        });
        assert_points(&last(&bag, "").points, &POINTS[..1]);
    }
}

#[test]
fn of_two_odometries_in_the_clouds_frame_the_named_one_is_taken() {
    let (scratch, mut bag) = (Scratch::new(), Recorder::new(Mcap("")));
    for stamp in [0.0, 1.0, 2.0] {
        for (topic, y) in [("/left", 1.0), ("/right", -1.0)] {
            bag.odometry(topic, stamp, ["camera_init", &topic[1..]], Pose::planar(stamp, y, 0.0));
        }
        bag.add("/registered", "sensor_msgs/PointCloud2", |fields| {
            cloud(fields.header(stamp, "camera_init"), &POINTS, false)
        });
    }
    for (toml, y) in [("odom_topic = '/left'", 1.0), ("odom_topic = 'right'", -1.0)] {
        let last = read(&bag.save(&scratch, "a"), toml).0.pop().unwrap();
        assert_pose(last.odom_from_sensor, Pose::planar(2.0, y, 0.0));
    }
}

pub fn livox(container: Container) -> Recorder {
    let mut bag = crate::sweeps::moving(container, Pose::identity());
    bag.add("/livox/lidar", "livox_ros_driver2/CustomMsg", |fields| {
        fields.header(1_700_000_000.0, "laser").u64(7).u32(3).u32(0).u32(3);
        let points = [(0, POINTS[0]), (1, [0.0; 3]), (100_000_000, POINTS[1])];
        points.iter().fold(fields, |fields, (time, point)| fields.u32(*time).f32s(point).u8(9).u8(0).u8(1))
    });
    bag
}

pub fn xcdr2() -> Recorder {
    let mut bag = Recorder::new(Mcap(""));
    bag.add("/points", "sensor_msgs/PointCloud2", |fields| cloud(fields.header(1.0, "laser"), &POINTS, true));
    bag.messages[0].2[1] = 7;
    bag
}

#[test]
fn livox_and_xcdr2_messages_are_read() {
    let scratch = Scratch::new();
    for container in [Ros1("none"), Db3] {
        assert_points(
            &read(&livox(container).save(&scratch, "a"), "").0[0].points,
            &[POINTS[0], [5.0, 5.0, -6.0]],
        );
    }
    assert_points(&read(&xcdr2().save(&scratch, "a"), "").0[0].points, &POINTS);
}

#[test]
fn an_empty_topic_and_an_unclosed_chunk_are_named_as_such() {
    let (scratch, mut bag) = (Scratch::new(), drive(Db3, 0..1));
    let scan = bag.topics.iter().position(|topic| topic.0 == "/scan").unwrap();
    bag.messages.retain(|message| message.0 != scan);
    assert_says(&fault(&bag.save(&scratch, "a"), ""), &["/scan was recorded, but holds no message"]);
    for compression in ["none", "lz4", "bz2"] {
        let bytes = drive(Ros1(""), 0..1).ros1(compression, false);
        let message = fault(&scratch.write("open.bag", &bytes[..bytes.len() / 2]), "");
        assert_says(&message, &["no scan can be read", "did not close the file"]);
    }
}
