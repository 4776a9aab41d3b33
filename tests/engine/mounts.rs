//! Sensors that hang upside down, with an odometry that does not know it.

use fleetmap::internal::geometry::{point_of, vector_of};
use fleetmap::internal::sim::{Fleet, Sensor};
use fleetmap::*;

use crate::common::*;

fn flip() -> Pose<3> {
    Pose::levelling(&-nalgebra::Vector3::z())
}

fn run_of(fleet: &Fleet, robot: usize, hangs: bool) -> Run {
    let mut scans = fleet.scans(robot);
    for scan in scans.iter_mut().filter(|_| hangs) {
        scan.points.iter_mut().for_each(|point| *point = point_of(&flip().apply(&vector_of(point))));
        scan.odom_from_sensor = scan.odom_from_sensor.map(|pose| flip() * pose * flip());
    }
    submaps_of(robot, Dimension::Three, scans, &Settings::default())
}

fn pair_under(ceiling: f64, height: f64) -> Fleet {
    let sensor = Sensor::spinning().rings(16, -25.0, 25.0).height(height);
    let fleet = Fleet::builder(Dimension::Three, hall().ceiling(ceiling)).sensor(sensor);
    fleet.route(&[[3.0, 0.0], [35.0, 0.5]]).route(&[[40.0, -0.5], [10.0, 0.0]]).build()
}

/// How far the first sensor's z axis points up in the map.
fn uprightness(snapshot: &Snapshot) -> f64 {
    snapshot.maps[0].runs[0].trajectory().next().unwrap().1.rotation[(2, 2)]
}

#[test]
fn a_hanging_sensor_merges_with_an_upright_one_and_its_map_stands_on_the_floor() {
    let fleet = pair_under(6.0, 1.0);
    let snapshot = merged(&[run_of(&fleet, 0, true), run_of(&fleet, 1, false)]);
    assert!(error_of(&snapshot, &fleet) < 0.03 && uprightness(&snapshot) < -0.99);
    assert!(snapshot.maps[0].submaps().all(|placed| (placed.map_from_submap.rotation * placed.up).z > 0.99));
}

#[test]
fn a_sensor_just_under_a_low_ceiling_stays_upright_and_still_meets_a_hanging_one() {
    let fleet = pair_under(2.6, 1.9);
    let snapshot = merged(&[run_of(&fleet, 0, false), run_of(&fleet, 1, true)]);
    assert!(error_of(&snapshot, &fleet) < 0.03 && uprightness(&snapshot) > 0.99);
}
