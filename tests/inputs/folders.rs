use fleetmap::internal::geometry::{Dimension, Pose, vector_of};
use fleetmap::internal::sim::{Fleet, Sensor, World};

use crate::common::*;

fn tum(count: u8) -> String {
    (0..count).map(|row| format!("{row}.5 {row} 0 0 0 0 0 1\n")).collect()
}

/// Scan `i` holds the point (i, 0, 1).
fn write_scans(scratch: &Scratch, folder: &str, count: u8) {
    for index in 0..count {
        scratch.write(&format!("{folder}/scan_{index}.PCD"), pcd(&[[index.into(), 0.0, 1.0]]));
    }
}

#[test]
fn the_usual_layouts_are_found_and_read_in_number_order() {
    let kitti: String = (0..12).map(|row| format!("1 0 0 {row} 0 1 0 0 0 0 1 0\n")).collect();
    let layouts = [
        ("scans", "poses.tum", tum(12)),
        ("Scans", "odom_poses.txt", kitti.clone()),
        (".", "POSES.TXT", kitti),
    ];
    for (folder, poses, text) in layouts {
        let scratch = Scratch::new();
        write_scans(&scratch, folder, 12);
        scratch.write(poses, text);
        scratch.write("times.txt", (0..12).map(|row| format!("{row}.5\n")).collect::<String>());
        scratch.write(&format!("{folder}/._scan_0.PCD"), "a Mac's note");
        for input in [scratch.root(), &scratch.path(folder)] {
            let (scans, stream) = read(input, "");
            assert_eq!((scans.len(), stream.dimension()), (12, Dimension::Three));
            assert_eq!((scans[10].points[0][0], scans[10].stamp.seconds()), (10.0, 10.5));
            assert_pose(scans[10].odom_from_sensor, Pose::planar(10.0, 0.0, 0.0));
        }
    }
}

#[test]
fn kitti_poses_are_moved_from_the_camera_to_the_lidar() {
    let scratch = Scratch::new();
    scratch.write("velodyne/000000.bin", floats(&[1.0, 2.0, 3.0, 0.0]));
    scratch.write("poses.txt", "1 0 0 0 0 1 0 0 0 0 1 5\n");
    scratch.write("calib.txt", "P0: 1 2 3\nTr: 0 -1 0 0.1 0 0 -1 0.2 1 0 0 0.3\n");
    assert_pose(read(scratch.root(), "").0[0].odom_from_sensor, Pose::planar(5.0, 0.0, 0.0));
    scratch.write("calib.txt", "P0: 1 2 3\n");
    assert_says(&fault(scratch.root(), ""), &["calib.txt", "Tr"]);
}

#[test]
fn without_poses_the_names_give_the_stamps() {
    let scratch = Scratch::new();
    for name in ["1700000000.5", "1700000000.25"] {
        scratch.write(&format!("{name}.pcd"), pcd(&[[1.0; 3]]));
    }
    scratch.write("truth.tum", tum(2));
    let (scans, stream) = read(scratch.root(), "");
    assert_eq!((scans[0].stamp.to_string().as_str(), scans[0].odom_from_sensor), ("1700000000.250000", None));
    assert_says(&stream.warnings()[0], &["truth.tum", "input.poses"]);
    assert!(read(scratch.root(), "poses = 'truth.tum'").0[0].odom_from_sensor.is_some());
}

#[test]
fn a_mismatch_gives_both_numbers() {
    let scratch = Scratch::new();
    write_scans(&scratch, "scans", 30);
    for rows in [15, 19, 31] {
        scratch.write("poses.tum", tum(rows));
        assert_says(&fault(scratch.root(), ""), &["poses.tum", &format!("{rows} poses for 30 scans")]);
    }
    let rows = (0..30).filter(|&id| id != 7).map(|id| format!("{id} {id} 0 0\n"));
    scratch.write("poses.tum", format!("id x y yaw\n{}", String::from_iter(rows)));
    assert_says(&fault(scratch.root(), ""), &["29 poses for 30 scans", "skips"]);
}

#[test]
fn tables_may_end_some_scans_early() {
    for (poses, times) in [(11, 12), (10, 12), (10, 11), (7, 9)] {
        let scratch = Scratch::new();
        write_scans(&scratch, "Scans", 12);
        let rows = (0..poses).map(|row| format!("1 0 0 {row} 0 1 0 0 0 0 1 0\n"));
        scratch.write("odom_poses.txt", String::from_iter(rows));
        scratch.write("times.txt", String::from_iter((0..times).map(|row| format!("{row}.5\n"))));
        let (scans, stream) = read(scratch.root(), "");
        let found = scans
            .iter()
            .map(|scan| (scan.stamp.seconds(), scan.odom_from_sensor.map(|pose| pose.translation.x)));
        let expected = (0..12).map(|row| (f64::from(row) + 0.5, (row < poses).then_some(f64::from(row))));
        assert_eq!(Vec::from_iter(found), Vec::from_iter(expected));
        assert_says(&stream.warnings()[0], &[&format!("{poses} poses for 12 scans"), "the last"]);
    }
}

#[test]
fn bad_scans_are_counted_and_keep_their_rows() {
    let scratch = Scratch::new();
    write_scans(&scratch, "scans", 5);
    scratch.write("poses.tum", tum(5));
    let whole = pcd(&[[1.0; 3]; 4]);
    scratch.write("scans/scan_0.PCD", "");
    scratch.write("scans/scan_2.PCD", &whole[..whole.len() - 1]);
    scratch.write("scans/scan_3.PCD", pcd(&[[f32::NAN; 3]]));
    let (scans, stream) = read(scratch.root(), "");
    assert_eq!(scans.iter().map(|scan| scan.points.len()).collect::<Vec<_>>(), [0, 1, 0, 0, 1]);
    assert_eq!((stream.skipped(), scans[3].stamp.seconds()), (3, 3.5));
    assert_says(&stream.warnings()[1], &["scan_2.PCD", "after 3 of 4 points"]);
    [1, 4].iter().for_each(|index| drop(scratch.write(&format!("scans/scan_{index}.PCD"), "")));
    assert_says(&fault(scratch.root(), ""), &["no scan can be used", "scan_0.PCD"]);
}

pub const MATRICES: &str = "1 0 0 1\n0 1 0 0\n0 0 1 0\n0 0 0 1\n\n1 0 0 2\n0 1 0 0\n0 0 1 0\n0 0 0 1\n";

#[test]
fn rows_go_to_their_scans_by_order_or_by_an_index() {
    let scratch = Scratch::new();
    [3, 7].iter().for_each(|number| drop(scratch.write(&format!("{number}.pcd"), pcd(&[[1.0; 3]]))));
    for text in [MATRICES, &MATRICES.replace("0 0 0 1\n", ""), "id x y yaw\n7 2 0 0\n5 9 0 0\n3 1 0 0\n"] {
        scratch.write("poses.csv", text);
        let scans = read(scratch.root(), "").0;
        [0, 1]
            .iter()
            .for_each(|&at| assert_pose(scans[at].odom_from_sensor, Pose::planar(at as f64 + 1.0, 0.0, 0.0)));
    }
    scratch.write("poses.csv", "0 0 0 0 1 0 0 0\n1 1 0 0 0.8 0 0 0.6\n");
    assert_says(&read(scratch.root(), "").1.warnings()[0], &["if w is first"]);
}

#[test]
fn a_raw_kitti_drive_is_found_from_any_of_its_folders() {
    let scratch = Scratch::new();
    [0, 1].iter().for_each(|scan| {
        drop(scratch.write(&format!("drive/velodyne_points/data/{scan}.bin"), floats(&[1.0; 4])))
    });
    scratch.write("drive/velodyne_points/timestamps.txt", crate::tables::DATES);
    for input in ["drive", "drive/velodyne_points", "drive/velodyne_points/data"] {
        assert_eq!(read(&scratch.path(input), "").0[1].stamp.seconds(), 1_317_042_146.5);
    }
}

#[test]
fn what_slam_programs_save_beside_their_maps_is_no_scan() {
    let scratch = Scratch::new();
    for name in [
        "glim/graph.bin",
        "glim/graph.txt",
        "glim/000000/points_compact.bin",
        "glim/000001/points_compact.bin",
    ] {
        scratch.write(name, floats(&[1.0; 4]));
    }
    for name in ["trajectory", "transformations", "GlobalMap"] {
        scratch.write(&format!("sam/{name}.pcd"), pcd(&[[1.0; 3]]));
    }
    for (input, advice) in [
        ("glim", "GLIM"),
        ("glim/graph.bin", "GLIM"),
        ("sam", "GlobalMap.pcd"),
        ("sam/trajectory.pcd", "LIO-SAM"),
    ] {
        assert_says(&fault(&scratch.path(input), ""), &["is no scan", advice]);
    }
    write_scans(&scratch, "sam", 4);
    let (scans, stream) = read(&scratch.path("sam"), "");
    assert!(scans.len() == 4 && stream.warnings()[0].contains("not used"));
}

#[test]
fn clouds_that_are_placed_already_are_told_from_those_of_a_corridor() {
    let corridor = || World::new().room([-60.0, -1.5], [60.0, 1.5]);
    let room = World::new().room([-3.0, -3.0], [12.0, 6.0]).block([4.0, 3.0], [2.0, 1.0, 1.5], 0.4);
    let (near, utm) = (Pose::planar(0.0, 0.0, 0.0), Pose::planar(512_345.0, 5_412_345.0, 1.0));
    for (world, frame, is_placed) in [
        (corridor(), near, false),
        (room.clone(), near, false),
        (room.clone(), near, true),
        (room.clone(), utm, false),
        (room, utm, true),
    ] {
        let builder = Fleet::builder(Dimension::Three, world).sensor(Sensor::spinning().range(15.0));
        let (fleet, scratch) = (builder.step(1.0).route(&[[0.0, 0.0], [8.0, 0.0]]).build(), Scratch::new());
        let (scans, truth) = (fleet.scans(0), fleet.truth(0));
        let poses: Vec<_> = truth.iter().map(|pose| frame * truth[0].between(pose)).collect();
        for (number, (scan, pose)) in scans.iter().zip(&poses).enumerate() {
            let points = scan
                .points
                .iter()
                .map(vector_of::<3>)
                .map(|point| if is_placed { pose.apply(&point) } else { point });
            let text: String =
                points.map(|point| format!("{:.4} {:.4} {:.4}\n", point.x, point.y, point.z)).collect();
            scratch.write(&format!("{number}.xyz"), text);
        }
        fleetmap::internal::formats::poses::write_tum(
            &scratch.path("poses.tum"),
            scans.iter().map(|scan| scan.stamp).zip(poses),
        )
        .unwrap();
        let (found, stream) = read(scratch.root(), "");
        assert_eq!(stream.warnings().len(), usize::from(is_placed));
        assert_points(&found[5].points[..50], &scans[5].points[..50]);
    }
}
