//! Lasers that are mirrored, or that get no return, from the bag to the map.

use std::f64::consts::TAU;
use std::path::Path;
use std::process::Command;

use fleetmap::internal::formats::{self, Content};
use fleetmap::internal::geometry::{Pose, Vector};
use fleetmap::internal::submap::FinishedGrid;

use crate::common::*;

fn program(scratch: &Scratch, arguments: &[&str]) -> String {
    let done = Command::new(env!("CARGO_BIN_EXE_fleetmap"))
        .current_dir(scratch.root())
        .args(arguments)
        .output()
        .unwrap();
    assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    String::from_utf8_lossy(&done.stdout).into_owned()
}

/// A log of a laser with 360 beams and a range of 4 m. `range` is given a position and a direction in the world.
fn log(
    poses: impl Iterator<Item = Pose<2>>,
    handed: f64,
    range: impl Fn(Vector<2>, Vector<2>) -> f64,
) -> String {
    let line = |(index, pose): (usize, Pose<2>)| {
        let beam = |beam: i32| {
            Pose::<2>::planar(0.0, 0.0, pose.yaw() + handed * f64::from(beam).to_radians()).rotation
                * Vector::<2>::x()
        };
        let ranges: String =
            (0..360).map(|index| format!("{:.3} ", range(pose.translation, beam(index)).min(4.0))).collect();
        let at = format!("{} {} {}", pose.translation.x, pose.translation.y, pose.yaw());
        format!(
            "ROBOTLASER1 0 0 {TAU} {} 4 0.01 0 360 {ranges}0 {at} {at} 0 0 0 0 0 {index} robot {index}\n",
            TAU / 360.0
        )
    };
    poses.enumerate().map(line).collect()
}

fn to_wall(from: Vector<2>, direction: Vector<2>, axis: usize, at: f64) -> f64 {
    Some((at - from[axis]) / direction[axis]).filter(|range| *range > 0.0).unwrap_or(f64::INFINITY)
}

fn cell(out: &Path, x: f64, y: f64) -> i8 {
    let Content::Grid(grid) = formats::open(&out.join("map-0/map.yaml"), &settings("")).unwrap().content
    else {
        panic!()
    };
    let FinishedGrid { submap_from_grid, resolution, width, height, cells } = grid;
    let at = (submap_from_grid.inverse().apply(&[x, y, 0.0].into()) / resolution).map(f64::floor);
    let inside = (0.0..f64::from(width)).contains(&at.x) && (0.0..f64::from(height)).contains(&at.y);
    if inside { cells[at.y as usize * width as usize + at.x as usize] } else { -1 }
}

#[test]
fn a_mirrored_laser_is_named_and_put_right() {
    let scratch = Scratch::new();
    let room = |from, beam| {
        [(0, 3.0), (0, -2.0), (1, 2.5), (1, -1.5)].map(|(axis, at)| to_wall(from, beam, axis, at))
    };
    for (name, handed) in [("right.clf", 1.0), ("wrong.clf", -1.0)] {
        let circling = (0..80)
            .map(|step| f64::from(step) * 0.08)
            .map(|turn| Pose::planar(turn.sin(), 1.0 - turn.cos(), turn));
        scratch.write(
            name,
            log(circling, handed, |from, beam| room(from, beam).into_iter().fold(9.0, f64::min)),
        );
    }
    for command in [&["inspect"][..], &["merge", "--out", "out"]] {
        let says = |more: &[&str]| program(&scratch, &[command, more].concat());
        assert_says(&says(&["wrong.clf"]), &["mirrored", "URDF"]);
        assert!(!says(&["right.clf"]).contains("mirrored"));
        assert!(!says(&["wrong.clf", "--set", "input.mirror=true"]).contains("mirrored"));
    }
    for inputs in [&["wrong.clf"][..], &["right.clf", "--set", "input.mirror=true"]] {
        program(&scratch, &[&["merge", "--out", "out"], inputs].concat());
        assert_eq!([cell(&scratch.path("out"), 0.0, 2.3), cell(&scratch.path("out"), 0.0, -2.0)], [0, -1]);
    }
}

#[test]
fn beams_with_no_return_clear_open_space_but_neither_erase_nor_pass_a_dark_wall() {
    let scratch = Scratch::new();
    // For its first 6 m the robot has a wall at y = 1.52, which reflects only beams that meet it squarely.
    let dark = |from: Vector<2>, beam: Vector<2>| {
        let range = to_wall(from, beam, 1, 1.52);
        if beam.y > 0.97 && from.x + range * beam.x < 6.0 { range } else { f64::INFINITY }
    };
    scratch.write(
        "hall.clf",
        log((0..120).map(|step| Pose::planar(f64::from(step) * 0.2, 0.0, 0.0)), 1.0, dark),
    );
    let summary = program(&scratch, &["merge", "hall.clf", "--out", "on"]);
    assert!(!summary.contains("Dropped"), "{summary}");
    program(&scratch, &["merge", "hall.clf", "--out", "off", "--set", "mapping.no_return_range=0"]);
    let spots = [(20.0, 0.0), (20.0, 3.0), (20.0, 4.5), (3.0, 1.52), (3.0, 2.0), (3.0, -2.0)];
    assert_eq!(spots.map(|(x, y)| cell(&scratch.path("on"), x, y)), [0, 0, -1, 100, -1, 0]);
    assert_eq!(spots.map(|(x, y)| cell(&scratch.path("off"), x, y)), [-1, -1, -1, 100, -1, -1]);
}
