use fleetmap::geometry::{Dimension, Pose};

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
    write_scans(&scratch, "scans", 5);
    scratch.write("poses.tum", tum(4));
    assert_says(&fault(scratch.root(), ""), &["poses.tum", "4 poses for 5 scans"]);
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
