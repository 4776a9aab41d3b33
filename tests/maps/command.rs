//! `fleetmap refine`.

use std::fs;
use std::path::Path;
use std::process::Command;

use fleetmap::internal::formats::{ply, poses};
use fleetmap::internal::geometry::Dimension;
use fleetmap::internal::sim::{Fleet, Sensor};

use crate::common::*;

/// Writes robot 0 as a folder of scans, with or without its odometry.
fn record(fleet: &Fleet, dir: &Path, odometry: bool) {
    fs::create_dir_all(dir.join("robot/scans")).unwrap();
    let scans = fleet.scans(0);
    for (number, scan) in scans.iter().enumerate() {
        ply::write_cloud(
            &dir.join(format!("robot/scans/{number}.ply")),
            &Default::default(),
            scan.points.len(),
            scan.points.iter().copied(),
        )
        .unwrap();
    }
    if odometry {
        let rows: Vec<_> = scans.iter().map(|scan| (scan.stamp, scan.odom_from_sensor.unwrap())).collect();
        poses::write_tum(&dir.join("robot/poses.tum"), rows).unwrap();
    }
}

/// What the command printed: to standard output if it succeeded, else to standard error.
fn refine(dir: &Path, more: &[&str]) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fleetmap"));
    let done = command
        .current_dir(dir)
        .args(["refine", "robot", "--method", "sdf", "--out", "out"])
        .args(more)
        .output()
        .unwrap();
    if done.status.success() {
        Ok(String::from_utf8(done.stdout).unwrap())
    } else {
        Err(String::from_utf8(done.stderr).unwrap())
    }
}

#[test]
fn a_tilted_recording_is_refined_and_levelled() {
    let fleet =
        round(Dimension::Three).sensor(Sensor::spinning().tilt(20.0)).drift(3.0).scan_limit(12).build();
    let dir = tempfile::tempdir().unwrap();
    record(&fleet, dir.path(), true);
    assert!(refine(dir.path(), &[]).unwrap().contains("frame was turned"));
    let rows = poses::read_tum(&dir.path().join("out/map-0/trajectories/robot.tum")).unwrap();
    assert!(rows.iter().all(|row| (row.1.translation.z - rows[0].1.translation.z).abs() < 0.05));
    assert!(fleet.error([(0, rows.into_iter().map(|row| row.1).collect::<Vec<_>>())]).rms < 0.005);
}

#[test]
fn missing_first_poses_are_an_error_that_says_what_to_do() {
    let fleet = round(Dimension::Three).scan_limit(3).build();
    let dir = tempfile::tempdir().unwrap();
    record(&fleet, dir.path(), false);
    assert!(refine(dir.path(), &[]).unwrap_err().contains("give --initial"));
    fs::write(dir.path().join("first.tum"), "77 0 0 0 0 0 0 1\n").unwrap();
    assert!(
        refine(dir.path(), &["--initial", "first.tum"])
            .unwrap_err()
            .contains("first.tum has 1 pose for 3 scans")
    );

    fs::write(dir.path().join("first.tum"), "7 0 0 0 0 0 0 1\n8 900 0 0 0 0 0 1\n9 0 400 0 0 0 0 1\n")
        .unwrap();
    assert!(refine(dir.path(), &["--initial", "first.tum"]).unwrap().contains("left as they were"));
    assert!(fs::read_to_string(dir.path().join("out/report.json")).unwrap().contains("do not constrain"));
    let rows = poses::read_tum(&dir.path().join("out/map-0/trajectories/robot.tum")).unwrap();
    assert_eq!(rows[1].1.translation.x, 900.0);
}
