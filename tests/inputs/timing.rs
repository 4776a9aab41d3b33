use std::f64::consts::TAU;

use fleetmap::internal::geometry::{Pose, Scan, Vector, vector_of};

use crate::common::*;
use crate::recorder::{Container, Recorder};

const HALF_ROOM: [f64; 2] = [4.0, 3.0];
const BEAMS: usize = 360;
const SWEEP_SECONDS: f64 = 0.1;

/// Swings left and right on the spot.
fn pose(time: f64) -> Pose<3> {
    Pose::planar(0.5, 0.2, 0.6 * (2.0 * time).sin())
}

fn recording(delay: f64, is_reversed: bool) -> Recorder {
    let mut bag = Recorder::new(Container::Mcap(""));
    for time in (0..500).map(|tick| f64::from(tick) / 50.0) {
        bag.tf("/tf", time, ["odom", "laser"], pose(time));
    }
    let (step, beam_time) = (TAU / BEAMS as f64, SWEEP_SECONDS / BEAMS as f64);
    for start in (10..90).map(|scan| f64::from(scan) * SWEEP_SECONDS) {
        let range = |beam: usize| {
            let sensor = pose(start + beam_time * if is_reversed { BEAMS - 1 - beam } else { beam } as f64);
            let along = (sensor * Pose::planar(0.0, 0.0, step * beam as f64)).rotation * Vector::<3>::x();
            let to_wall = |axis: usize| {
                (HALF_ROOM[axis].copysign(along[axis]) - sensor.translation[axis]) / along[axis]
            };
            to_wall(0).min(to_wall(1)) as f32
        };
        bag.add("/scan", "sensor_msgs/LaserScan", |fields| {
            fields.header(start + delay, "laser").f32s(&[
                0.0,
                0.0,
                step as f32,
                beam_time as f32,
                0.0,
                0.1,
                30.0,
            ]);
            fields.u32(BEAMS).f32s(&(0..BEAMS).map(range).collect::<Vec<_>>()).u32(0)
        });
    }
    bag
}

fn farthest_from_walls(scans: &[Scan]) -> f64 {
    let placed = scans.iter().flat_map(|scan| {
        scan.points.iter().map(|point| scan.odom_from_sensor.unwrap().apply(&vector_of(point)))
    });
    placed
        .map(|point| (point.x.abs() - HALF_ROOM[0]).max(point.y.abs() - HALF_ROOM[1]).abs())
        .fold(0.0, f64::max)
}

#[test]
fn late_stamps_and_a_reversed_sweep_are_found_and_undone() {
    let scratch = Scratch::new();
    for (delay, is_reversed) in [(0.15, false), (0.1, true), (0.0, true), (-0.06, false)] {
        let path = recording(delay, is_reversed).save(&scratch, "a");
        let (scans, stream) = read(&path, "");
        let expected = format!("input.scan_delay={delay}, input.reverse_sweep={is_reversed}");
        assert_eq!(stream.facts().last().unwrap().1, expected);
        assert!(farthest_from_walls(&scans) < 0.01 && (scans[0].stamp.seconds() - 1.0 - delay).abs() < 1e-6);
        assert!(farthest_from_walls(&read(&path, "find_timing = false").0) > 0.1);
        assert_eq!(read(&path, &format!("scan_delay = {delay:?}\nreverse_sweep = {is_reversed}")).0, scans);
    }
}

#[test]
fn a_right_timing_is_left_alone() {
    let (scans, stream) = read(&recording(0.0, false).save(&Scratch::new(), "a"), "");
    assert!(farthest_from_walls(&scans) < 0.01 && stream.facts().iter().all(|fact| fact.0 != "timing"));
}

#[test]
fn a_laser_with_a_clock_of_its_own_is_timed_by_its_arrival() {
    for offset in [2.5, 4000.0] {
        let mut bag = recording(offset, false);
        // The recorder gets each message 30 ms after its true time.
        let (odometry, scans) = bag.messages.split_at_mut(500);
        odometry.iter_mut().zip(0..).for_each(|(message, tick)| message.1 = tick * 20_000_000 + 30_000_000);
        scans.iter_mut().zip(11..).for_each(|(message, end)| message.1 = end * 100_000_000 + 30_000_000);
        bag.messages.sort_by_key(|message| message.1);
        let scans = read(&bag.save(&Scratch::new(), "a"), "").0;
        assert!(farthest_from_walls(&scans) < 0.05 && (scans[0].stamp.seconds() - 1.0 - offset).abs() < 1e-6);
    }
}
