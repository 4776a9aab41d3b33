//! The joint optimisers.

use fleetmap::internal::geometry::{Dimension, Pose, Scan};
use fleetmap::internal::refine::{Unrefined, refine_recording, refine_submap};
use fleetmap::internal::settings::{Method, RefineSettings};
use fleetmap::internal::sim::{Fleet, Sensor, World};
use fleetmap::internal::submap::Keyframe;

use crate::common::*;

const METHODS: [Method; 2] = [Method::Occupancy, Method::Sdf];

fn odometry(scans: &[Scan]) -> Vec<Pose<3>> {
    scans.iter().map(|scan| scan.odom_from_sensor.unwrap()).collect()
}

fn refined(
    (dimension, method): (Dimension, Method),
    scans: &[Scan],
    initial: &[Pose<3>],
    settings: &RefineSettings,
) -> Result<Vec<Pose<3>>, Unrefined> {
    refine_recording(dimension, method, scans, initial, settings, &mut |_| ())
}

/// All but the first pose moved by up to `metres`, and turned by up to a tenth as many radians.
fn shaken(poses: &[Pose<3>], metres: f64) -> Vec<Pose<3>> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut error = || metres * (2.0 * random.f64() - 1.0);
    let later = poses[1..].iter().map(|pose| *pose * Pose::planar(error(), error(), error() / 10.0));
    std::iter::once(poses[0]).chain(later).collect()
}

#[test]
fn every_method_takes_the_drift_out_of_a_round() {
    for (dimension, step, limit) in [(Dimension::Two, 0.5, 0.005), (Dimension::Three, 1.5, 0.02)] {
        let fleet = round(dimension).step(step).drift(3.0).build();
        let (scans, initial) = (fleet.scans(0), odometry(&fleet.scans(0)));
        assert!(fleet.error([(0, &initial)]).rms > 4.0 * limit);
        for method in METHODS {
            let poses = refined((dimension, method), &scans, &initial, &Default::default()).unwrap();
            let error = fleet.error([(0, &poses)]).rms;
            assert!(error < limit, "{method:?} in {dimension}: {error}");
            assert!(initial[0].between(&poses[0]).log::<6>().norm() < 1e-9);
        }
    }
}

#[test]
fn occupancy_slam_recovers_scattered_poses_with_and_without_odometry() {
    let fleet = round(Dimension::Two).build();
    let mut scans = fleet.scans(0);
    for scatter in [2.0, 0.4] {
        let poses = refined(
            (Dimension::Two, Method::Occupancy),
            &scans,
            &shaken(&fleet.truth(0), scatter),
            &Default::default(),
        );
        assert!(fleet.error([(0, poses.unwrap())]).rms < 0.005);
        scans.iter_mut().for_each(|scan| scan.odom_from_sensor = None);
    }
}

#[test]
fn scans_between_keyframes_follow_them() {
    let fleet = round(Dimension::Two).step(0.1).drift(2.0).build();
    let (scans, mut settings) = (fleet.scans(0), RefineSettings::default());
    settings.keyframe_spacing = 0.5;
    let poses = refined((Dimension::Two, Method::Occupancy), &scans, &odometry(&scans), &settings).unwrap();
    assert_eq!(poses.len(), scans.len());
    assert!(fleet.error([(0, &poses)]).rms < fleet.error([(0, odometry(&scans))]).rms / 5.0);
}

#[test]
fn incremental_sdf_slam_needs_no_first_poses() {
    let fleet = round(Dimension::Two).step(0.3).sensor(Sensor::planar().beams(180)).scan_limit(45).build();
    let (mut scans, mut settings) = (fleet.scans(0), RefineSettings::default());
    scans.iter_mut().for_each(|scan| scan.odom_from_sensor = None);
    // With no motion to go by, the spacing must not reduce the recording to its two ends.
    (settings.increment, settings.keyframe_spacing) = (1, 0.5);
    let poses =
        refined((Dimension::Two, Method::Sdf), &scans, &vec![Pose::identity(); scans.len()], &settings);
    assert!(fleet.error([(0, poses.unwrap())]).rms < 0.01);
}

#[test]
fn scans_that_constrain_nothing_are_reported() {
    let corridor = World::new().corridor([-50.0, 0.0], [50.0, 0.0], 3.0, f64::INFINITY);
    let sensor = Sensor::planar().range(8.0);
    let fleet =
        Fleet::builder(Dimension::Two, corridor).sensor(sensor).route(&[[0.0, 0.0], [5.0, 0.0]]).build();
    let (mut scans, truth, settings) = (fleet.scans(0), fleet.truth(0), RefineSettings::default());
    for method in METHODS {
        let poses = refined((Dimension::Two, method), &scans, &truth, &settings).unwrap();
        assert!(fleet.error([(0, poses)]).rms < 0.1, "the odometry holds the poses along the corridor");
    }
    scans.iter_mut().for_each(|scan| scan.odom_from_sensor = None);
    for method in METHODS {
        assert_eq!(
            refined((Dimension::Two, method), &scans, &truth, &settings),
            Err(Unrefined::Unconstrained)
        );
        let empty = vec![Scan::default(); 3];
        assert_eq!(
            refined((Dimension::Two, method), &empty, &truth[..3], &settings),
            Err(Unrefined::Unconstrained)
        );
    }
}

#[test]
fn a_result_that_blurs_the_map_is_refused() {
    let fleet = round(Dimension::Two).drift(10.0).build();
    let mut settings = RefineSettings::default();
    settings.odometry_weight = 1e9;
    let result = refined((Dimension::Two, Method::Occupancy), &fleet.scans(0), &fleet.truth(0), &settings);
    assert_eq!(result, Err(Unrefined::Diverged));
}

#[test]
fn a_submap_gets_sharper_and_true_poses_stay_true() {
    let mut settings = RefineSettings::default();
    (settings.submaps_2d, settings.submaps_3d) = (Method::Sdf, Method::Sdf);
    for dimension in BOTH {
        let fleet = round(dimension).scan_limit(12).build();
        let (scans, truth) = (fleet.scans(0), fleet.truth(0));
        for (shake, limit) in [(0.0, 0.002), (0.02, 0.003)] {
            let keyframe = |(scan, pose): (&Scan, Pose<3>)| Keyframe::new(pose, scan.points.clone());
            let keyframes: Vec<_> = scans.iter().zip(shaken(&truth, shake)).map(keyframe).collect();
            let poses = refine_submap(dimension, &keyframes, &settings).unwrap();
            let error = fleet.error([(0, &poses)]).rms;
            assert!(error < limit, "{dimension}, shaken by {shake}: {error}");
            assert!(truth[0].between(&poses[0]).log::<6>().norm() < 1e-9);
        }
    }
}
