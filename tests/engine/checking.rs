//! Checking a robot's pose against the map.

use std::f64::consts::TAU;

use fastrand::Rng;
use fleetmap::internal::graph::Estimate;
use fleetmap::internal::locate::Check;
use fleetmap::internal::sim::{Depot, Fleet, Repeating};
use fleetmap::{Dimension, Keyframe, Point, Pose};

use crate::common::*;
use crate::locating::{Mapped, there_and_back};

fn check(mapped: &Mapped, points: Vec<Point>, believed: Estimate<3, 6>) -> Check {
    let scan = Keyframe::new(Pose::identity(), points);
    mapped
        .localisation_map
        .localisation_map
        .check(&scan, &Estimate::certain(mapped.map_from_world).then(&believed))
}

/// The scan with twenty people, half a metre wide, within 2.7 m of the sensor.
fn crowded(points: &[Point], random: &mut Rng) -> Vec<Point> {
    let people = [(); 20].map(|()| (TAU as f32 * random.f32(), 0.7 + 2.0 * random.f32()));
    let shortened = |point: &Point| {
        let (bearing, range) = (point[1].atan2(point[0]), point[0].hypot(point[1]));
        let hits = people.iter().map(|(towards, distance)| {
            let (across, along) = (towards - bearing).sin_cos();
            distance * along - (0.25f32.powi(2) - (distance * across).powi(2)).sqrt()
        });
        let below_heads = hits.filter(|&hit| hit > 0.0 && point[2] * hit / range < 1.1);
        let share = below_heads.fold(range, f32::min) / range;
        point.map(|coordinate| coordinate * share)
    };
    points.iter().map(shortened).collect()
}

#[test]
fn a_check_pulls_a_near_pose_in_and_contradicts_a_far_one_unless_it_is_known_to_be_vague() {
    let fleet = there_and_back(Dimension::Two, hall());
    let (mapped, truth) = (Mapped::of(&fleet), fleet.truth(1)[30]);
    let off_by = |off: Pose<3>, sigma: f64| {
        let mut believed = Estimate::<3, 6>::certain(truth * off);
        believed.covariance.fill_diagonal(sigma * sigma);
        check(&mapped, fleet.scan(1, 30).points, believed)
    };
    let Check::Agrees(found) = off_by(Pose::planar(0.15, -0.1, 0.02), 0.0) else { panic!("no agreement") };
    assert!(found.pose.between(&(mapped.map_from_world * truth)).translation.norm() < 0.03);
    assert!(matches!(off_by(Pose::planar(6.0, 0.5, 0.6), 0.0), Check::Contradicts));
    assert!(matches!(off_by(Pose::planar(0.0, 1.8, 0.0), 0.0), Check::Contradicts));
    assert!(!matches!(off_by(Pose::planar(0.0, 1.8, 0.0), 0.9), Check::Contradicts));
    assert!(matches!(off_by(Pose::planar(500.0, 0.0, 0.0), 0.0), Check::Unknown));
}

/// For a robot that is where it believes, the same in a crowd, one that was pushed and one that was carried: the
/// percentage of checks that agree, contradict, are obscured and say nothing.
type Shares = [[usize; 4]; 4];

/// Robot 0 of the first fleet makes the map. The second's last robot is checked where that one has been.
fn survey(sites: &[(&Fleet, &Fleet)], samples: usize) -> Shares {
    let (mut counts, random) = (Shares::default(), &mut Rng::with_seed(1));
    for (mapper, visitors) in sites {
        let (mapped, path) = (Mapped::of(mapper), mapper.truth(0));
        let apart = |a: &Pose<3>, b: &Pose<3>| (a.translation - b.translation).norm();
        let robot = visitors.robots() - 1;
        let mut visits = Vec::from_iter(visitors.truth(robot).into_iter().enumerate());
        visits.retain(|(_, truth)| path.iter().any(|pose| apart(pose, truth) < 1.5));
        for _ in 0..samples {
            let (index, truth) = *random.choice(&visits).unwrap();
            let (points, elsewhere) =
                (visitors.scan(robot, index).points, path.iter().filter(|pose| apart(pose, &truth) > 3.0));
            let mut moved = |metres: f64, radians: f64| {
                let (sin, cos) = (TAU * random.f64()).sin_cos();
                truth * Pose::planar(metres * cos, metres * sin, radians * (2.0 * random.f64() - 1.0))
            };
            let (tracked, pushed) = (moved(0.08, 0.015), moved(1.0, 0.2));
            let cases = [
                (points.clone(), tracked),
                (crowded(&points, random), tracked),
                (points.clone(), pushed),
                (points, *random.choice(Vec::from_iter(elsewhere)).unwrap()),
            ];
            for (row, (points, believed)) in counts.iter_mut().zip(cases) {
                row[match check(&mapped, points, Estimate::certain(believed)) {
                    Check::Agrees(_) => 0,
                    Check::Contradicts => 1,
                    Check::Obscured => 2,
                    Check::Unknown => 3,
                }] += 1;
            }
        }
    }
    let all = samples * sites.len();
    counts.map(|row| row.map(|count| (100 * count + all / 2) / all))
}

/// `noticed` is the least percentage of checks that contradict a robot that was moved.
#[track_caller]
fn assert_tells_moved_from_crowded(site: &str, shares: Shares, noticed: usize) {
    let [tracked, crowded, pushed, carried] = shares;
    println!("{site}: {shares:?}");
    assert!(tracked[0] >= 95 && tracked[1] == 0, "{shares:?}");
    assert!(crowded[1] <= 5 && crowded[0] + crowded[2] >= 90, "{shares:?}");
    assert!(pushed[1] >= noticed && carried[1] >= noticed && pushed[3] + carried[3] <= 25, "{shares:?}");
}

#[test]
fn in_a_hall_a_robot_that_was_moved_is_contradicted_and_one_in_a_crowd_is_not() {
    for dimension in [Dimension::Two, Dimension::Three] {
        let fleet = there_and_back(dimension, hall());
        assert_tells_moved_from_crowded(&format!("{dimension} hall"), survey(&[(&fleet, &fleet)], 100), 70);
    }
}

#[test]
fn restocking_a_warehouse_does_not_contradict_a_true_pose() {
    let mut depot = Depot::new(3, 6, 2);
    let before = depot.shift(Dimension::Two, 1).build();
    depot.restock(1.0);
    let after = depot.shift(Dimension::Two, 1).build();
    assert_tells_moved_from_crowded("restocked", survey(&[(&before, &after)], 200), 75);
}

#[test]
fn where_a_site_repeats_most_checks_still_contradict_a_robot_that_was_moved() {
    let fleets = Repeating::ALL.map(|kind| kind.fleet(2, 11));
    assert_tells_moved_from_crowded(
        "repeating",
        survey(&fleets.each_ref().map(|fleet| (fleet, fleet)), 50),
        50,
    );
}
