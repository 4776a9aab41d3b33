use fleetmap::internal::geometry::{Dimension, Point, Pose, point_of, vector_of};
use fleetmap::internal::sim::{Fleet, Sensor, World};

const BOTH: [Dimension; 2] = [Dimension::Two, Dimension::Three];

fn in_world(fleet: &Fleet, robot: usize, index: usize) -> Vec<Point> {
    let pose = fleet.truth(robot)[index];
    fleet.scan(robot, index).points.iter().map(|point| point_of(&pose.apply(&vector_of(point)))).collect()
}

#[test]
fn points_lie_on_the_true_surfaces() {
    for dimension in BOTH {
        let fleet = Fleet::new(dimension, 3, 1);
        for index in (0..fleet.scan_count(1)).step_by(60) {
            let points = in_world(&fleet, 1, index);
            assert!(points.len() > 400);
            assert!(points.iter().all(|point| fleet.distance_to_surface(point) < 0.04));
        }
        assert_eq!(fleet.scan(2, 7), Fleet::new(dimension, 3, 1).scan(2, 7));
        assert_ne!(fleet.scan(2, 7), Fleet::new(dimension, 3, 2).scan(2, 7));
    }
}

#[test]
fn routes_stay_clear_of_walls_and_join_the_whole_fleet() {
    for robots in 1..=13 {
        let fleet = Fleet::warehouse(Dimension::Two, robots, robots as u64).step(1.0).build();
        assert_eq!(fleet.robots(), robots);
        let paths: Vec<_> = (0..robots).map(|robot| fleet.truth(robot)).collect();
        assert!(
            paths.iter().flatten().all(|pose| fleet.distance_to_surface(&point_of(&pose.translation)) > 0.5)
        );
        for (robot, path) in paths.iter().enumerate().skip(1) {
            let near =
                |a: &&Pose<3>| paths[..robot].iter().flatten().any(|b| a.between(b).translation.norm() < 1.5);
            assert!(path.iter().filter(near).count() > 10, "robot {robot} of {robots}");
        }
    }
}

#[test]
fn odometry_drifts_in_a_frame_of_its_own() {
    for dimension in BOTH {
        let blind = Sensor::spinning().beams(0).tilt(20.0);
        let errors = [0.0, 1.0].map(|drift| {
            let fleet = Fleet::warehouse(dimension, 2, 3).sensor(blind.clone()).drift(drift).build();
            let odometry =
                |robot| -> Vec<_> { fleet.scans(robot).iter().filter_map(|s| s.odom_from_sensor).collect() };
            assert!(fleet.error([(0, odometry(0)), (1, odometry(1))]).rms > 2.0);
            fleet.error([(0, odometry(0))]).rms
        });
        assert!(errors[0] < 1e-6 && (0.05..3.0).contains(&errors[1]), "{errors:?}");
    }
}

#[test]
fn a_person_is_seen_only_while_passing() {
    for dimension in BOTH {
        let world = World::new().room([0.0, 0.0], [20.0, 8.0]).person([10.0, 2.0], [10.0, 6.0], [0.0, 3.0]);
        let fleet = Fleet::builder(dimension, world).step(1.0).route(&[[2.0, 4.0], [8.0, 4.0]]).build();
        let strays =
            |index| in_world(&fleet, 0, index).iter().filter(|p| fleet.distance_to_surface(p) > 0.2).count();
        assert!(strays(2) > 3);
        assert_eq!(strays(5), 0);
    }
}
