use fleetmap::internal::formats::poses;
use fleetmap::internal::geometry::{Dimension, Pose, point_of, vector_of};
use fleetmap::internal::sim::{Fleet, Sensor};

use crate::common::*;

#[test]
fn flattened_scans_lie_on_the_walls_whatever_the_sensor() {
    let level = Sensor::spinning();
    for sensor in [
        level.clone(),
        level.clone().tilt(20.0),
        level.clone().tilt(-8.0),
        level.tilt(15.0).field_of_view(70.0),
    ] {
        let fleet = Fleet::warehouse(Dimension::Three, 1, 4)
            .sensor(sensor.clone())
            .drift(0.0)
            .step(1.5)
            .scan_limit(30)
            .build();
        let (scratch, scans) = (Scratch::new(), fleet.scans(0));
        for (index, scan) in scans.iter().enumerate() {
            scratch.write(&format!("scans/{index}.pcd"), pcd(&scan.points));
        }
        let rows: Vec<_> = scans.iter().map(|scan| (scan.stamp, scan.odom_from_sensor.unwrap())).collect();
        poses::write_tum(&scratch.path("poses.tum"), rows.iter().copied()).unwrap();

        let (flat, stream) = read(scratch.root(), "flatten = true");
        assert_eq!((stream.dimension(), stream.warnings().len()), (Dimension::Two, 0));
        let walls = Fleet::warehouse(Dimension::Two, 1, 4).build();
        let truth: Vec<Pose<3>> = fleet.truth(0).iter().map(|pose| pose.convert::<2>().convert()).collect();
        let world_from_odom = truth[0] * flat[0].odom_from_sensor.unwrap().inverse();
        let mut distances = Vec::new();
        for scan in &flat {
            let pose = world_from_odom * scan.odom_from_sensor.unwrap();
            assert!(pose.translation.z == 0.0 && scan.points.iter().all(|point| point[2] == 0.0));
            distances.extend(
                scan.points.iter().map(|p| walls.distance_to_surface(&point_of(&pose.apply(&vector_of(p))))),
            );
        }
        let strays = distances.iter().filter(|&&distance| distance > 0.1).count();
        assert!(
            distances.len() > 30 * 80 && strays * 50 < distances.len(),
            "{strays} of {} for {sensor:?}",
            distances.len()
        );
    }
}
