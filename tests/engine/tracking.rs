use fleetmap::internal::geometry::{point_of, vector_of};
use fleetmap::internal::sim::{Fleet, Sensor};
use fleetmap::*;

use crate::common::*;

type Spoiler = fn(usize, &mut Scan);

fn lone_robot(dimension: Dimension) -> Fleet {
    Fleet::builder(dimension, hall()).route(&[[3.0, 0.0], [25.0, 0.5], [30.0, -0.5]]).build()
}

fn error_with(fleet: &Fleet, settings: &Settings, spoil: impl Fn(usize, &mut Scan)) -> f64 {
    let mut scans = fleet.scans(0);
    scans.iter_mut().enumerate().for_each(|(index, scan)| spoil(index, scan));
    let snapshot = merged(&[submaps_of(0, fleet.dimension(), scans, settings)]);
    assert_eq!(snapshot.maps[0].runs[0].trajectory().count(), fleet.scan_count(0));
    error_of(&snapshot, fleet)
}

#[test]
fn scan_matching_copes_with_bad_odometry_and_bad_scans() {
    let spoilers: [(&str, Spoiler); 5] = [
        ("no odometry", |_, scan| scan.odom_from_sensor = None),
        ("a gap in it", |index, scan| {
            scan.odom_from_sensor = scan.odom_from_sensor.filter(|_| !(20..25).contains(&index))
        }),
        ("a jump in it", |index, scan| {
            scan.odom_from_sensor = scan
                .odom_from_sensor
                .map(|pose| if index > 30 { Pose::planar(40.0, -7.0, 2.0) * pose } else { pose })
        }),
        ("empty scans", |index, scan| scan.points.retain(|_| index % 9 != 0)),
        ("wild points", |_, scan| {
            scan.points.extend([[f32::NAN; 3], [1000.0, 0.0, 0.0], [f32::INFINITY, 0.0, 0.0], [0.0; 3]])
        }),
    ];
    for fleet in [Dimension::Two, Dimension::Three].map(lone_robot) {
        for (name, spoil) in spoilers {
            let error = error_with(&fleet, &Settings::default(), spoil);
            assert!(error < 0.03, "{name} in {}: {error}", fleet.dimension());
        }
    }
}

#[test]
fn exact_odometry_is_not_spoiled_by_a_sensor_that_sees_little() {
    let squinting = Sensor::spinning().beams(60).field_of_view(60.0);
    let sparse = Sensor::spinning().rings(4, -20.0, 10.0).beams(100);
    for sensor in [squinting, sparse] {
        let route = [[3.0, 0.0], [40.0, 0.5], [44.0, -1.0], [20.0, -1.0]];
        let fleet = Fleet::builder(Dimension::Three, hall()).sensor(sensor).drift(0.0).route(&route).build();
        let run = submaps_of(0, Dimension::Three, fleet.scans(0), &Settings::default());
        let tracked = run.iter().flat_map(|submap| {
            let keyframe = |scan: &ScanPose| submap.keyframes[scan.keyframe as usize].submap_from_sensor;
            submap
                .scans
                .iter()
                .map(move |scan| submap.local_from_submap * keyframe(scan) * scan.keyframe_from_sensor)
        });
        let error = fleet.error([(0, tracked.collect::<Vec<_>>())]).rms;
        assert!(error < 0.02, "{error}");
    }
}

#[test]
fn an_elevation_offset_is_learned_and_removed() {
    let fleet = Fleet::builder(Dimension::Three, hall()).route(&[[3.0, 0.0], [47.0, 0.0]]).build();
    let lowered = |_, scan: &mut Scan| {
        scan.points.iter_mut().for_each(|point| point[2] -= 0.005 * point[0].hypot(point[1]))
    };
    let mut settings = Settings::default();
    let calibrated = error_with(&fleet, &settings, lowered);
    settings.mapping.calibrate = false;
    let raw = error_with(&fleet, &settings, lowered);
    assert!(calibrated < 0.8 * raw, "{calibrated} {raw}");
}

#[test]
fn the_skew_of_a_sweep_is_learned_and_removed() {
    let fleet = Fleet::builder(Dimension::Three, hall()).route(&[[3.0, 0.0], [47.0, 0.0]]).build();
    // The robot drives at 1 m/s, and a sweep takes 0.15 s.
    let skewed = |scan: &mut Scan| {
        scan.points
            .iter_mut()
            .for_each(|point| point[0] += 0.15 * point[1].atan2(point[0]) / std::f32::consts::TAU)
    };
    let mut scans = fleet.scans(0);
    scans.iter_mut().for_each(skewed);
    let [raw, calibrated] = [false, true].map(|calibrate| {
        let mut settings = Settings::default();
        settings.mapping.calibrate = calibrate;
        let run = submaps_of(0, Dimension::Three, scans.clone(), &settings);
        let (pose, points) =
            (true_frame(&fleet, &run, run.len() - 1), &run[run.len() - 1].keyframes[0].points);
        points
            .iter()
            .map(|point| fleet.distance_to_surface(&point_of(&pose.apply(&vector_of(point)))))
            .sum::<f64>()
    });
    assert!(calibrated < 0.8 * raw, "{calibrated} {raw}");
}

#[test]
fn a_parked_robot_closes_submaps_of_one_keyframe() {
    let mut scan = lone_robot(Dimension::Two).scan(0, 0);
    scan.points = scan.points.into_iter().step_by(8).collect();
    let run = submaps_of(0, Dimension::Two, vec![scan; 6001], &Settings::default());
    let sizes: Vec<_> = run.iter().map(|submap| (submap.keyframes.len(), submap.scans.len())).collect();
    assert_eq!(sizes, [(1, 3000), (1, 3000), (1, 1)]);
}
