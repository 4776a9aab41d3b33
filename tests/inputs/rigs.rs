//! Bags of robots with several sensors, several odometries, an IMU or a clock of their own.

use std::f64::consts::{FRAC_PI_2, PI};

use fleetmap::internal::geometry::{Pose, Scan, Vector};

use crate::bags::{assert_drive, base, drive, mount};
use crate::common::*;
use crate::recorder::Container::{Mcap, Ros1};
use crate::recorder::{CONTAINERS, Recorder};
use crate::sweeps::{add_cloud, moving};

fn scans_of(bag: &Recorder, toml: &str) -> Vec<Scan> {
    read(&bag.save(&Scratch::new(), "a"), toml).0
}

/// Each of the `lasers` is a topic, a frame and a mount. They take turns.
fn robot_with(lasers: &[(&str, &str, Pose<3>)]) -> Recorder {
    let mut bag = Recorder::new(Mcap(""));
    lasers.iter().for_each(|&(_, frame, mount)| bag.tf("/tf_static", 0.0, ["base_link", frame], mount));
    for stamp in (0..4).map(f64::from) {
        bag.tf("/tf", stamp, ["odom", "base_link"], base(stamp));
        for (turn, (topic, frame, _)) in lasers.iter().enumerate() {
            bag.scan(topic, stamp + 0.1 * turn as f64, frame, 0.0, &[1.0, 2.0, 3.0]);
        }
        bag.tf("/tf", stamp + 0.5, ["odom", "base_link"], base(stamp + 0.5));
    }
    bag
}

#[test]
fn front_and_rear_lasers_are_one_robot_on_one_topic_or_two() {
    let [front, rear] = [Pose::planar(0.5, 0.2, 0.0), Pose::planar(-0.5, -0.2, PI)];
    for topics in [["/scan"; 2], ["/scan_front", "/scan_rear"]] {
        let scans = scans_of(&robot_with(&[(topics[0], "front", front), (topics[1], "rear", rear)]), "");
        assert_eq!(scans.len(), 8);
        for (scan, (name, mount)) in scans.iter().zip([("front", front), ("rear", rear)].iter().cycle()) {
            assert_eq!(scan.sensor, *name);
            assert_pose(Some(scan.first_from_sensor), front.between(mount));
            assert_pose(scan.odom_from_sensor, base(scan.stamp.seconds()) * *mount);
        }
    }
}

#[test]
fn a_merged_topic_a_filtered_copy_and_a_laser_at_another_height_are_left_out() {
    let [front, rear] = [Pose::planar(0.5, 0.2, 0.0), Pose::planar(-0.5, -0.2, PI)];
    let bag = robot_with(&[
        ("/scan_front", "front", front),
        ("/scan_rear", "rear", rear),
        ("/scan_front_filtered", "front", front),
        ("/scan_merged", "middle", Pose::identity()),
        ("/scan_top", "top", Pose::from_translation([0.0, 0.0, 2.0].into())),
    ]);
    let names = |toml| Vec::from_iter(scans_of(&bag, toml).into_iter().map(|scan| scan.sensor)).join(" ");
    assert_eq!(names("scan_topic = '/scan_front,/scan_rear'"), ["front rear"; 4].join(" "));
    assert_eq!(names("scan_topic = '/scan_top'"), ["top"; 4].join(" "));
    let mut without_top = bag;
    without_top.messages.retain(|(topic, ..)| without_top.topics[*topic].0 != "/scan_top");
    let sensors = scans_of(&without_top, "").into_iter().map(|scan| scan.sensor);
    assert_eq!(Vec::from_iter(sensors).join(" "), ["front rear"; 4].join(" "));
}

#[test]
fn of_two_publishers_of_the_odometry_one_is_followed() {
    let mut bag = Recorder::new(Mcap(""));
    bag.tf("/tf_static", 0.0, ["base_link", "laser"], mount());
    for (tick, stamp) in (0..400).map(|tick| (tick, f64::from(tick) / 20.0)) {
        bag.tf("/tf", stamp, ["odom", "base_link"], base(stamp));
        bag.tf("/tf", stamp + 0.02, ["odom", "base_link"], Pose::planar(1.0, 2.0, 0.3) * base(stamp + 0.02));
        if tick % 4 == 2 {
            bag.scan("/scan", stamp - 0.04, "laser", 0.0, &[1.0, 2.0]);
        }
    }
    for pair in scans_of(&bag, "").windows(2) {
        let step = pair[0].odom_from_sensor.unwrap().between(&pair[1].odom_from_sensor.unwrap());
        assert_pose(Some(step), (base(0.0) * mount()).between(&(base(0.2) * mount())));
    }
}

#[test]
fn an_imus_readings_come_with_the_scans_along_the_sensors_axes() {
    for container in CONTAINERS {
        let mut bag = drive(container, 0..4);
        bag.tf("/tf_static", 0.0, ["base_link", "imu"], Pose::planar(0.25, 0.5, 2.0 * FRAC_PI_2));
        for stamp in (0..30).map(|tick| f64::from(tick) / 10.0) {
            bag.add("/imu/data", "sensor_msgs/Imu", |fields| {
                let fields = fields.header(stamp, "imu").f64s(&[0.0; 13]);
                fields.f64s(&[0.1, 0.0, 0.3]).f64s(&[0.0; 9]).f64s(&[0.0, 1.0, 9.8]).f64s(&[0.0; 9])
            });
        }
        let scans = scans_of(&bag, "");
        assert_drive(&scans);
        assert_eq!(Vec::from_iter(scans.iter().map(|scan| scan.imu.len())), [4, 10, 10, 6]);
        let reading = scans[1].imu[0];
        let expected = [[0.0, 0.1, 0.3], [-1.0, 0.0, 9.8], [0.5, 0.0, 0.0]].map(Vector::<3>::from);
        assert!(
            [reading.rate, reading.force, reading.position]
                .iter()
                .zip(expected)
                .all(|(a, b)| (a - b).norm() < 1e-9)
        );
        assert!(scans_of(&bag, "imu_topic = 'none'").iter().all(|scan| scan.imu.is_empty()));
        assert_says(&fault(&bag.save(&Scratch::new(), "a"), "imu_topic = '/gyro'"), &["/gyro", "no Imu"]);
    }
}

#[test]
fn intensities_stay_with_their_points_in_bags_and_files() {
    for container in [Ros1("none"), Mcap("")] {
        let mut bag = moving(container, Pose::identity());
        add_cloud(&mut bag, ("intensity", 7), [7.0, 90.5]);
        assert_eq!(scans_of(&bag, "")[0].intensities, [7.0, 90.5]);
    }
    let rows = "1 2 3 7\nnan nan nan 0\n4 5 6 90.5\n";
    let properties = ["x", "y", "z", "intensity"].map(|name| format!("property float {name}\n")).concat();
    let files = [
        (
            "0.pcd",
            format!("FIELDS x y z intensity\nSIZE 4 4 4 4\nTYPE F F F F\nPOINTS 3\nDATA ascii\n{rows}")
                .into_bytes(),
        ),
        (
            "0.ply",
            format!("ply\nformat ascii 1.0\nelement vertex 3\n{properties}end_header\n{rows}").into_bytes(),
        ),
        ("0.bin", floats(&[1.0, 2.0, 3.0, 7.0, 4.0, 5.0, 6.0, 90.5])),
    ];
    for (name, bytes) in files {
        let scratch = Scratch::new();
        scratch.write(&format!("scans/{name}"), bytes);
        let scan = read(scratch.root(), "").0.remove(0);
        assert_eq!((scan.points.len(), scan.intensities), (2, vec![7.0, 90.5]), "{name}");
    }
}
