//! Odometry that fails, scans that contradict the map, and robots that are kidnapped.

use fleetmap::internal::sim::{Fleet, World};
use fleetmap::*;

use crate::common::*;

fn driver(dimension: Dimension, drift: f64) -> Fleet {
    Fleet::builder(dimension, hall()).drift(drift).route(&[[3.0, 0.0], [45.0, 0.5]]).build()
}

fn counts_of(dimension: Dimension, scans: &[Scan]) -> TrackingCounts {
    let mut tracker = Tracker::new(dimension, &Settings::default());
    scans.iter().for_each(|scan| drop(tracker.push(scan.clone())));
    tracker.finish();
    tracker.counts()
}

/// The worst error of the fleet's one robot with these scans, and what its tracker counted.
fn outcome(fleet: &Fleet, scans: Vec<Scan>) -> (f64, TrackingCounts) {
    let counts = counts_of(fleet.dimension(), &scans);
    let snapshot = merged(&[submaps_of(0, fleet.dimension(), scans, &Settings::default())]);
    let poses: Vec<_> = snapshot.maps[0].runs[0].trajectory().map(|row| row.1).collect();
    assert_eq!(poses.len(), fleet.scan_count(0));
    (fleet.error([(0, poses)]).worst, counts)
}

#[test]
fn an_ordinary_drive_has_no_faults() {
    for fleet in [Dimension::Two, Dimension::Three].map(|dimension| driver(dimension, 1.0)) {
        let counts = counts_of(fleet.dimension(), &fleet.scans(0));
        assert_eq!((counts.odometry_jumps, counts.gaps, counts.losses, counts.mirrored), (0, 0, 0, false));
    }
}

#[test]
fn a_jump_of_any_size_on_a_blank_scan_is_bridged() {
    for (dimension, metres, at) in
        [(Dimension::Two, 3.0, 40), (Dimension::Two, 5e6, 1), (Dimension::Three, 5e6, 40)]
    {
        let fleet = driver(dimension, 1.0);
        let mut scans = fleet.scans(0);
        scans[at].points.clear();
        for scan in &mut scans[at..] {
            scan.odom_from_sensor = scan.odom_from_sensor.map(|pose| Pose::planar(metres, 0.0, 0.0) * pose);
        }
        let (error, counts) = outcome(&fleet, scans);
        assert!(
            error < 0.3 && (counts.odometry_jumps, counts.losses) == (1, 0),
            "{metres}: {error} {counts:?}"
        );
    }
}

#[test]
fn a_laser_that_dips_to_the_ground_is_carried_through_by_the_odometry() {
    let fleet = driver(Dimension::Two, 1.0);
    let mut scans = fleet.scans(0);
    for scan in &mut scans[60..68] {
        scan.points = (-60..60).map(|across| [1.5, across as f32 * 0.04, 0.0]).collect();
    }
    let (error, counts) = outcome(&fleet, scans);
    assert!(error < 0.08 && (counts.gaps, counts.losses) == (1, 0), "{error} {counts:?}");
}

#[test]
fn wheels_that_stick_or_spin_are_overruled_although_they_were_exact_before() {
    for (dimension, speed) in [(Dimension::Two, 0.0), (Dimension::Two, 2.0), (Dimension::Three, 0.5)] {
        let fleet = driver(dimension, 0.0);
        let (mut scans, truth) = (fleet.scans(0), fleet.truth(0));
        for index in 40..scans.len() {
            let mut step = truth[index - 1].between(&truth[index]);
            step.translation *= if index < 50 { speed } else { 1.0 };
            scans[index].odom_from_sensor = scans[index - 1].odom_from_sensor.map(|pose| pose * step);
        }
        let (error, counts) = outcome(&fleet, scans);
        assert!(error < 0.1 && counts.slips > 0 && counts.losses == 0, "{speed}: {error} {counts:?}");
    }
}

/// One robot drives the fleet's first route, is carried to the start of the second, and drives that. Its odometry
/// notices nothing.
fn carried(fleet: &Fleet) -> Vec<Scan> {
    let (mut scans, later) = (fleet.scans(0), fleet.scans(1));
    let (last, first) = (scans[scans.len() - 1].clone(), later[0].clone());
    let stitch = last.odom_from_sensor.unwrap() * first.odom_from_sensor.unwrap().inverse();
    scans.extend(later.into_iter().map(|scan| {
        Scan::new(
            Stamp(scan.stamp.0 - first.stamp.0 + last.stamp.0 + 30_000_000_000),
            scan.points,
            scan.odom_from_sensor.map(|pose| stitch * pose),
        )
    }));
    scans
}

#[test]
fn a_robot_that_is_carried_back_is_found_again_and_keeps_one_trajectory() {
    for dimension in [Dimension::Two, Dimension::Three] {
        let fleet = Fleet::builder(dimension, hall())
            .route(&[[3.0, 0.0], [45.0, 0.5]])
            .route(&[[30.0, -0.5], [5.0, 0.0]])
            .build();
        let scans = carried(&fleet);
        assert_eq!(counts_of(dimension, &scans).losses, 1);
        let snapshot = merged(&[submaps_of(0, dimension, scans, &Settings::default())]);
        assert_eq!((snapshot.maps.len(), snapshot.maps[0].runs.len()), (1, 1));
        let poses: Vec<_> = snapshot.maps[0].runs[0].trajectory().map(|row| row.1).collect();
        let (before, after) = poses.split_at(fleet.scan_count(0));
        let error = fleet.error([(0, before), (1, after)]).worst;
        assert!(after.len() == fleet.scan_count(1) && error < 0.05, "{error}");
    }
}

fn carried_to_another_room() -> (Fleet, Vec<Scan>) {
    let world = |world: World| cluttered(world.room([0.0, 92.0], [30.0, 108.0]), [1.0, 28.0], 100.0, 7);
    let fleet = Fleet::builder(Dimension::Two, hall()).change_world(world);
    let fleet = fleet.route(&[[3.0, 0.0], [45.0, 0.5]]).route(&[[3.0, 100.0], [25.0, 100.0]]).build();
    let scans = carried(&fleet);
    (fleet, scans)
}

#[test]
fn a_robot_that_is_carried_to_a_new_place_starts_a_map_of_its_own_and_says_why() {
    let (fleet, scans) = carried_to_another_room();
    let run = submaps_of(0, Dimension::Two, scans, &Settings::default());
    let snapshot = merged(std::slice::from_ref(&run));
    let rows: Vec<_> = snapshot.maps.iter().map(|map| map.runs[0].trajectory().count()).collect();
    assert_eq!(rows, [fleet.scan_count(0), fleet.scan_count(1)]);
    let later = &snapshot.maps[1];
    assert!(later.id != snapshot.maps[0].id && later.apart_because.as_ref().unwrap().contains("lost track"));
    assert_eq!(snapshot.run(RunId(0)).unwrap().0.id, later.id);
    assert!(run.iter().all(|submap| snapshot.submap(submap.id).is_some()));
}
