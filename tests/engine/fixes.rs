//! Satellite fixes that are late, or that wander, on a map that the scans fix well.

use fleetmap::internal::geometry::Vector;
use fleetmap::internal::sim::Fleet;
use fleetmap::{Dimension, Fix, Geodetic, Settings};

use crate::common::*;

/// The map's error with a fix at every scan. `place` gives where the receiver says that it was at a scan.
fn error_with(place: impl Fn(&[Vector<3>], usize) -> Vector<3>) -> f64 {
    let route = [[2.0, 1.5], [46.0, 1.5], [46.0, -1.5], [2.0, -1.5], [2.0, 1.5], [20.0, 1.5]];
    let fleet = Fleet::builder(Dimension::Two, hall()).route(&route).build();
    let earth_from_world = Geodetic { latitude: 47.0, longitude: 11.0, altitude: 600.0 }.earth_from_local();
    let (mut scans, path) =
        (fleet.scans(0), Vec::from_iter(fleet.truth(0).iter().map(|pose| pose.translation)));
    for (index, scan) in scans.iter_mut().enumerate().skip(2) {
        let position = Geodetic::of(&earth_from_world.apply(&place(&path, index)));
        scan.fixes.push(Fix::new(scan.stamp, position, [0.02, 0.04], Vector::zeros()).unwrap());
    }
    let snapshot = merged(&[submaps_of(0, Dimension::Two, scans, &Settings::default())]);
    assert!(snapshot.maps[0].georeference.unwrap().earth_from_map.is_some(), "{:?}", snapshot.notes);
    error_of(&snapshot, &fleet)
}

#[test]
fn fixes_that_are_stamped_late_do_not_bend_the_map() {
    let error = error_with(|path, scan| path[scan - 1].lerp(&path[scan - 2], 0.25));
    assert!(error < 0.01, "{error}");
}

#[test]
fn fixes_that_wander_do_not_bend_the_map() {
    let wander = |seconds: f64| Vector::<3>::new((seconds / 7.0).sin(), (seconds / 11.0).cos(), 0.0) * 0.1;
    let error = error_with(|path, scan| path[scan] + wander(0.2 * scan as f64));
    assert!(error < 0.02, "{error}");
}
