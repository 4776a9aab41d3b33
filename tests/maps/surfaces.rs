//! Glass, ground that is never seen, what a cloud cannot see, and intensities.

use fleetmap::internal::geometry::{Dimension, Pose, Vector, vector_of};
use fleetmap::internal::merge::{Map, Snapshot};
use fleetmap::internal::products;
use fleetmap::internal::sim::{Fleet, Sensor, World};

use crate::common::*;

/// The share of the cells along a line of constant y that have a value.
fn share(snapshot: &Snapshot, [from, to]: [f64; 2], y: f64, value: i8) -> f64 {
    let grid = WholeMap::of(&atlas_of(snapshot)).grid;
    centres(from, to).filter(|&x| cell_at(&grid, x, y) == value).count() as f64
        / centres(from, to).count() as f64
}

#[test]
fn glass_that_answers_only_head_on_is_a_wall() {
    let drive = |world| {
        let sensor = Sensor::planar().beams(1080).noise(0.003);
        Fleet::builder(Dimension::Two, world)
            .sensor(sensor)
            .step(0.4)
            .route(&[[1.0, 1.5], [13.0, 1.5]])
            .build()
    };
    let (open, walled) = (drive(room()), drive(room().wall([2.0, 3.12], [12.0, 3.12])));
    let is_square = |point: &[f32; 3]| point[0].abs() < 0.2 * point[1];
    let mut scans = open.scans(0);
    for (scan, other) in scans.iter_mut().zip(walled.scans(0)) {
        scan.points.retain(|point| !is_square(point));
        scan.points.extend(other.points.into_iter().filter(is_square));
    }
    let snapshot = snapshot_of(Dimension::Two, [(scans, open.truth(0))]);
    assert!(share(&snapshot, [3.0, 11.0], 3.02, 100) > 0.9);
    assert_eq!(share(&true_snapshot(&open), [3.0, 11.0], 3.02, 0), 1.0);
}

#[test]
fn the_path_is_free_under_a_dome_that_hardly_sees_the_floor() {
    let dome = Sensor::spinning().rings(32, -7.0, 52.0).height(1.1);
    let fleet = Fleet::builder(Dimension::Three, room().ceiling(2.8)).sensor(dome).route(&ROUND).build();
    assert_eq!(share(&true_snapshot(&fleet), [2.5, 11.0], 2.0, 0), 1.0);
}

#[test]
fn a_cloud_proves_no_free_space_inside_a_building_that_it_saw_from_outside() {
    let world = World::new().room([-20.0, -20.0], [20.0, 20.0]).block([0.0, 0.0], [14.0, 14.0, 5.0], 0.0);
    let round = [[-12.0, -12.0], [12.0, -12.0], [12.0, 12.0], [-12.0, 12.0], [-12.0, -11.0]];
    let fleet = Fleet::builder(Dimension::Three, world).step(1.0).route(&round).build();
    let mut cloud = fleet.saved_cloud(0, &Pose::identity());
    // Its walls have holes.
    cloud.points.retain(|point| point.z < 0.2 || (point.x + point.y).rem_euclid(2.0) < 1.2);
    let mut engine = fleetmap::Engine::new(&Default::default());
    for submap in cloud.into_submaps("cloud", fleetmap::RunId(0)) {
        engine.add_submap(submap.into()).unwrap();
    }
    engine.optimise(&mut |_| {});
    let snapshot = engine.snapshot();
    assert!(share(&snapshot, [-5.0, 5.0], 0.0, 0) < 0.05 && share(&snapshot, [-5.0, 5.0], 12.0, 0) > 0.9);
}

#[test]
fn the_cloud_has_the_intensities_of_the_scans() {
    let fleet = round(Dimension::Three).build();
    let bright = |at: Vector<3>| if at.x > 7.0 { 200.0 } else { 10.0 };
    let mut scans = fleet.scans(0);
    for (scan, pose) in scans.iter_mut().zip(fleet.truth(0)) {
        scan.intensities = scan.points.iter().map(|point| bright(pose.apply(&vector_of(point)))).collect();
    }
    let run = |scans| {
        let mut tracker = fleetmap::Tracker::new(Dimension::Three, &Default::default());
        let drafts: Vec<_> = Vec::into_iter(scans).filter_map(|scan| tracker.push(scan)).collect();
        let mut finisher =
            fleetmap::Finisher::new("r", fleetmap::RunId(0), Dimension::Three, &Default::default());
        let mut engine = fleetmap::Engine::new(&Default::default());
        drafts.into_iter().for_each(|draft| engine.add_submap(finisher.finish(draft).submap.into()).unwrap());
        engine.optimise(&mut |_| {});
        engine.snapshot()
    };
    let clouds = |snapshot: &Snapshot| {
        Vec::from_iter(products::draw_all(&atlas_of(snapshot)).flat_map(|part| part.clouds))
    };
    let snapshot = run(scans);
    let first = |map: &Map| map.runs[0].trajectory().next().unwrap().1;
    let world_from_map = fleet.truth(0)[0] * first(&snapshot.maps[0]).inverse();
    let mut checked = 0;
    for cloud in clouds(&snapshot) {
        assert_eq!(cloud.points.len(), cloud.intensities.len());
        for (point, intensity) in cloud.points.iter().zip(&cloud.intensities) {
            let at = world_from_map.apply(&(cloud.origin + vector_of::<3>(point)));
            assert!(
                (at.x - 7.0).abs() < 0.3 || (intensity / bright(at) - 1.0).abs() < 0.04,
                "{intensity} at {at}"
            );
            checked += 1;
        }
    }
    assert!(checked > 1000 && clouds(&run(fleet.scans(0))).iter().all(|cloud| cloud.intensities.is_empty()));
}
