//! Robots as they are really built. Each starts among clutter, and then drives a bare corridor, where it must lean on
//! what it has learned of itself.

use std::f64::consts::PI;

use fleetmap::internal::geometry::{Vector, point_of, vector_of};
use fleetmap::internal::sim::{Fleet, FleetBuilder, Sensor, World};
use fleetmap::{Dimension, ImuSample, Pose, Scan, Settings, Snapshot, Stamp, Tracker, TrackingCounts};

use crate::common::*;

const ROUTE: [[f64; 2]; 6] = [[2.0, 0.0], [14.0, 1.5], [22.0, -1.5], [32.0, 1.0], [40.0, 0.0], [100.0, 0.0]];

fn corridor() -> FleetBuilder {
    let world = World::new()
        .walls(&[[130.0, 1.5], [42.0, 1.5], [42.0, 8.0], [0.0, 8.0], [0.0, -8.0], [42.0, -8.0], [42.0, -1.5]])
        .wall([42.0, -1.5], [130.0, -1.5]);
    let fleet = Fleet::builder(Dimension::Two, cluttered(world, [1.0, 40.0], 0.0, 1));
    fleet.sensor(Sensor::planar().range(10.0)).drift(0.1).route(&ROUTE)
}

/// The error of the path as the tracker alone has it, and its counts.
fn tracked(fleet: &Fleet, scans: Vec<Scan>, settings: &Settings) -> (f64, TrackingCounts) {
    let mut tracker = Tracker::new(fleet.dimension(), settings);
    let mut drafts: Vec<_> = scans.into_iter().filter_map(|scan| tracker.push(scan)).collect();
    drafts.extend(tracker.finish());
    let (mut last, mut rows) = (Pose::identity(), Vec::new());
    for draft in drafts {
        let origin = last * draft.entry;
        let keyframe = |index: usize| origin * draft.keyframes[index].submap_from_sensor;
        rows.extend(draft.scans.iter().map(|row| keyframe(row.keyframe as usize) * row.keyframe_from_sensor));
        last = keyframe(draft.keyframes.len() - 1);
    }
    (fleet.error([(0, rows)]).rms, tracker.counts())
}

fn mapped(dimension: Dimension, scans: Vec<Scan>, settings: &Settings) -> Snapshot {
    merged(&[submaps_of(0, dimension, scans, settings)])
}

/// The same scans, with each step of the odometry changed.
fn restepped(mut scans: Vec<Scan>, change: impl Fn(usize, Pose<3>) -> Pose<3>) -> Vec<Scan> {
    let (mut before, mut pose) = (scans[0].odom_from_sensor.unwrap(), Pose::identity());
    for (index, scan) in scans.iter_mut().enumerate() {
        let given = scan.odom_from_sensor.unwrap();
        pose = pose * change(index, before.between(&given));
        (before, scan.odom_from_sensor) = (given, Some(pose));
    }
    scans
}

fn blind(mut scans: Vec<Scan>) -> Vec<Scan> {
    scans.iter_mut().for_each(|scan| scan.odom_from_sensor = None);
    scans
}

#[track_caller]
fn assert_finds(counts: &TrackingCounts, words: &str) {
    let findings = counts.findings();
    assert!(findings.len() == 1 && findings[0].contains(words), "{findings:?}");
}

#[test]
fn a_sound_robot_has_no_finding() {
    let fleet = corridor().build();
    let (error, counts) = tracked(&fleet, fleet.scans(0), &Settings::default());
    assert!(error < 0.05 && counts.findings().is_empty(), "{error} {counts:?}");
}

#[test]
fn what_travels_with_the_robot_is_masked_even_if_it_comes_later() {
    let fleet = corridor().build();
    for from in [0, 100] {
        let mut scans = fleet.scans(0);
        for scan in &mut scans[from..] {
            // A load right ahead, 0.8 m wide.
            scan.points.retain(|[x, y, _]| y.abs() > 0.4 * x / 0.9);
            scan.points.extend((-48..=48).map(|beam| [0.9, beam as f32 / 120.0, 0.0]));
        }
        let (error, counts) = tracked(&fleet, scans, &Settings::default());
        assert!(error < 0.05 && (counts.check_up.body_reach - 1.0).abs() < 0.15, "{error} {counts:?}");
        assert_finds(&counts, "travels with it");
    }
}

#[test]
fn a_turn_that_the_mount_lacks_is_measured_and_allowed_for() {
    let fleet = corridor().build();
    for turn in [0.12, -0.5, PI / 2.0, 3.0] {
        let stated = Pose::planar(0.0, 0.0, -turn);
        let scans = restepped(fleet.scans(0), |_, step| stated.inverse() * step * stated);
        let (error, counts) = tracked(&fleet, scans, &Settings::default());
        assert!(error < 0.15 && (counts.check_up.mount_turn - turn).abs() < 0.01, "{error} {counts:?}");
        assert_finds(&counts, "add ");
    }
}

#[test]
fn a_backward_laser_is_found_out_at_full_speed_with_only_a_corner_in_view() {
    let world = World::new().room([0.0, 0.0], [30.0, 24.0]).block([9.0, 0.4], [1.0, 0.6, 2.0], 0.0);
    for step in [0.05, 0.1, 0.15] {
        let fleet = Fleet::builder(Dimension::Two, world.clone())
            .sensor(Sensor::planar().field_of_view(360.0).range(8.0));
        let fleet = fleet.step(step).drift(0.1).route(&[[3.0, 3.0], [27.0, 3.0]]).build();
        let stated = Pose::planar(0.0, 0.0, PI);
        let scans = restepped(fleet.scans(0), |_, step| stated * step * stated);
        let (error, counts) = tracked(&fleet, scans, &Settings::default());
        assert!(error < 0.5 && counts.check_up.mount_turn.abs() > 3.1, "{step}: {error} {counts:?}");
    }
}

#[test]
fn wheels_that_count_too_much_or_veer_are_calibrated() {
    let fleet = corridor().build();
    let scaled = |scale: f64| {
        restepped(fleet.scans(0), |_, step| Pose { translation: step.translation * scale, ..step })
    };
    for scale in [0.85, 1.07] {
        let (error, counts) = tracked(&fleet, scaled(scale), &Settings::default());
        assert!(
            error < 0.1 && (counts.check_up.distance_error + 1.0 - scale).abs() < 0.005,
            "{error} {counts:?}"
        );
        assert_finds(&counts, "wheel_radius");
    }
    let mut trusting = Settings::default();
    trusting.mapping.calibrate = false;
    assert!(tracked(&fleet, scaled(1.07), &trusting).0 > 0.5);

    let veering =
        restepped(fleet.scans(0), |_, step| step * Pose::planar(0.0, 0.0, 0.03 * step.translation.norm()));
    let (error, counts) = tracked(&fleet, veering, &Settings::default());
    assert!(error < 0.1 && (counts.check_up.veer - 0.03).abs() < 0.004, "{error} {counts:?}");
    assert_finds(&counts, "veers");
}

#[test]
fn wheels_that_rest_while_the_robot_is_carried_are_no_evidence() {
    let fleet = Fleet::builder(Dimension::Two, hall()).route(&ROUTE[..5]).build();
    let scans =
        restepped(fleet.scans(0), |at, step| if (60..130).contains(&at) { Pose::identity() } else { step });
    let (error, counts) = tracked(&fleet, scans, &Settings::default());
    assert!(error < 0.02 && counts.findings().is_empty(), "{error} {counts:?}");
}

#[test]
fn a_mirrored_laser_is_put_right_while_it_drives() {
    let laps =
        [&ROUTE[..3], &[[22.0, 1.5], [10.0, 1.5], [10.0, -1.5], [30.0, -1.5], [30.0, 1.5], [5.0, 1.5]]]
            .concat();
    let fleet = Fleet::builder(Dimension::Two, hall()).route(&laps).build();
    let mut scans = fleet.scans(0);
    scans.iter_mut().flat_map(|scan| &mut scan.points).for_each(|point| point[1] = -point[1]);
    let run = submaps_of(0, Dimension::Two, scans, &Settings::default());
    let (last, truth) = (run.last().unwrap(), fleet.truth(0));
    let keyframe = last.keyframes.last().unwrap();
    let taken_at = truth.len()
        - last.scans.iter().filter(|row| row.keyframe as usize + 1 == last.keyframes.len()).count();
    let distance = |point| fleet.distance_to_surface(&point_of(&truth[taken_at].apply(&vector_of(point))));
    assert!(keyframe.points.iter().all(|point| distance(point).abs() < 0.1));
}

/// A robot whose front and rear lasers take turns. `stated` is the rear one's mount as the robot gives it.
fn two_lasers(mount: Pose<3>, stated: Pose<3>, sees: fn(bool, &[f32; 3]) -> bool) -> (Fleet, Vec<Scan>) {
    let sensor = Sensor::planar().field_of_view(360.0).beams(720);
    let fleet = Fleet::builder(Dimension::Two, hall()).sensor(sensor).step(0.1).route(&ROUTE[..5]).build();
    let mut scans = fleet.scans(0);
    for (index, scan) in scans.iter_mut().enumerate() {
        let is_rear = index % 2 == 1;
        scan.points.retain(|point| sees(is_rear, point));
        if is_rear {
            scan.points
                .iter_mut()
                .for_each(|point| *point = point_of(&mount.inverse().apply(&vector_of(point))));
            scan.odom_from_sensor = scan.odom_from_sensor.map(|pose| pose * stated);
            (scan.sensor, scan.first_from_sensor) = ("rear".into(), stated);
        }
    }
    (fleet, scans)
}

#[test]
fn two_lasers_map_together_and_each_beam_keeps_its_origin() {
    let mount = Pose::planar(-0.8, 0.2, PI);
    let (fleet, scans) =
        two_lasers(mount, mount, |is_rear, [x, ..]| if is_rear { *x < -1.0 } else { *x > 0.0 });
    let snapshot = mapped(Dimension::Two, scans, &Settings::default());
    assert!(error_of(&snapshot, &fleet) < 0.01);
    let submap = &snapshot.maps[0].runs[0].submaps[0].submap;
    let is_rear = |keyframe: &&fleetmap::Keyframe| keyframe.points.iter().all(|point| point[0] < 0.0);
    let rear = submap.keyframes.iter().find(is_rear).unwrap();
    let origin = rear.submap_from_sensor.translation;
    assert!(origin.x < 0.0 && (origin.y - 0.2).abs() < 0.02, "{origin}");
}

#[test]
fn a_second_laser_that_sits_askew_is_measured() {
    let mount = Pose::planar(-0.8, 0.2, PI);
    // Each sees three quarters, as from opposite corners.
    let sees =
        |is_rear, &[x, y, _]: &[f32; 3]| if is_rear { x < -0.8 || y > 0.2 } else { x > 0.0 || y < 0.0 };
    let (fleet, scans) = two_lasers(mount, mount * Pose::planar(0.0, 0.0, 0.03), sees);
    let (error, counts) = tracked(&fleet, scans, &Settings::default());
    assert!(error < 0.05 && (counts.check_up.other_mount_turn - 0.03).abs() < 0.01, "{error} {counts:?}");
    assert_finds(&counts, "against each other");
}

/// Gives the scans the readings of a gyro with a bias, at ten times their rate.
fn with_gyro(fleet: &Fleet, mut scans: Vec<Scan>, gain: f64) -> Vec<Scan> {
    let truth = fleet.truth(0);
    for index in 1..scans.len() {
        let (from, seconds) = (scans[index - 1].stamp, 0.2);
        let turn = truth[index - 1].between(&truth[index]).log::<6>().fixed_rows::<3>(3).into_owned();
        let rate = turn * gain / seconds + Vector::<3>::z() * 0.004;
        let reading = |tick: u8| ImuSample {
            stamp: Stamp(from.0 + i64::from(tick) * 20_000_000),
            rate,
            ..Default::default()
        };
        scans[index].imu = (1..=10).map(reading).collect();
    }
    scans
}

#[test]
fn a_gyro_carries_the_robot_through_a_turn_in_the_dark_unless_it_contradicts_the_scans() {
    let route =
        [&ROUTE[..3], &[[22.0, 1.5], [10.0, 1.5], [10.0, -1.5], [30.0, -1.5], [30.0, 1.5], [20.0, 1.5]]]
            .concat();
    let fleet = Fleet::builder(Dimension::Two, hall()).route(&route).build();
    let (_, counts) = tracked(&fleet, with_gyro(&fleet, fleet.scans(0), -1.0), &Settings::default());
    assert_finds(&counts, "its IMU does not turn");

    // Its wheels skid in every turn, by a share that nothing predicts.
    let mut scans = restepped(fleet.scans(0), |at, step| {
        step * Pose::planar(0.0, 0.0, step.yaw() * 0.8 * (at as f64 * 0.37).sin())
    });
    let dark = fleet.truth(0).iter().position(|pose| pose.translation.x > 28.0).unwrap();
    scans[dark..].iter_mut().for_each(|scan| scan.points.clear());
    let [without, with] = [scans.clone(), with_gyro(&fleet, scans, 1.0)]
        .map(|scans| tracked(&fleet, scans, &Settings::default()));
    assert!(with.0 < 0.1 && without.0 > 3.0 * with.0, "{without:?} {with:?}");
}

#[test]
fn a_sensor_that_is_tilted_a_little_gives_a_level_map() {
    for degrees in [1.5, 4.0] {
        let sensor = Sensor::spinning().tilt(degrees);
        let fleet =
            Fleet::builder(Dimension::Three, hall().ceiling(4.0)).sensor(sensor).route(&ROUTE[..3]).build();
        let snapshot = mapped(Dimension::Three, blind(fleet.scans(0)), &Settings::default());
        let (found, truth) = (snapshot.maps[0].runs[0].trajectory().next().unwrap().1, fleet.truth(0)[0]);
        let tilt = (truth * found.inverse()).rotation[(2, 2)].min(1.0).acos().to_degrees();
        assert!(tilt < 0.4, "{tilt}° are left of {degrees}°");
    }
}

#[test]
fn where_nothing_fixes_the_motion_the_notes_say_so() {
    let fleet = corridor().build();
    let notes = |scans| mapped(Dimension::Two, scans, &Settings::default()).notes.join("\n");
    assert!(
        notes(blind(fleet.scans(0)))
            .contains("r0: neither its scans nor any odometry fixed its motion from (")
    );
    assert_eq!(notes(fleet.scans(0)), "");
    assert_eq!(notes(blind(fleet.scans(0)[..150].to_vec())), "");
}
