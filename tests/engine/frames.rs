//! Frames from outside: control points, a saved map, and satellite fixes.

use fleetmap::internal::geometry::{Fix, Geodetic, Vector};
use fleetmap::internal::merge::{GivenPoint, Pin, PinError};
use fleetmap::internal::sim::{Fleet, Sensor, World};
use fleetmap::{Dimension, Engine, Finisher, Pose, RunId, Settings, Snapshot, Tracker};

use crate::common::*;

fn two_robots(dimension: Dimension, world: World) -> Fleet {
    Fleet::builder(dimension, world)
        .route(&[[2.0, 0.0], [35.0, 0.0]])
        .route(&[[48.0, 0.5], [15.0, 0.5]])
        .step(0.5)
        .build()
}

fn trajectory(snapshot: &Snapshot, robot: usize) -> Vec<Pose<3>> {
    snapshot.run(RunId(robot as u64)).unwrap().1.trajectory().map(|row| row.1).collect()
}

/// The farthest that a robot is from where it should be.
fn worst(found: &[Pose<3>], expected: &[Pose<3>]) -> f64 {
    found.iter().zip(expected).map(|(a, b)| (a.translation - b.translation).norm()).fold(0.0, f64::max)
}

#[test]
fn a_pinned_frame_survives_joining_an_older_map_optimising_and_a_restart() {
    let fleet = Fleet::builder(Dimension::Two, hall())
        .route(&[[2.0, 0.0], [35.0, 0.0]])
        .route(&[[48.0, 0.5], [15.0, 0.5]]);
    let fleet = fleet.sensor(Sensor::planar().range(9.0)).step(0.5).build();
    let (runs, settings) = (runs_of(&fleet), Settings::default());
    // Robot 0 is the older, and has not reached robot 1 yet.
    let mut engine = engine_with(&[runs[0][..1].to_vec(), runs[1][..2].to_vec()], &settings);
    engine.update(&mut |_| {});
    let (before, truth) = (engine.snapshot(), fleet.truth(1));
    let (own, poses) = (before.run(RunId(1)).unwrap().0, trajectory(&before, 1));
    assert_eq!(own.runs.len(), 1);
    let point = |scan: usize| GivenPoint {
        in_map: poses[scan].translation,
        in_site: truth[scan].translation.xy(),
        height: None,
    };
    let pins = vec![own.pin(&[point(0), point(poses.len() - 1)]).unwrap()];
    engine.set_pins(pins.clone());
    let rest = || runs[0][1..].iter().chain(&runs[1][2..]).cloned();
    rest().for_each(|submap| engine.add_submap(submap).unwrap());
    let is_in_the_world = |snapshot: &Snapshot| {
        assert_eq!((snapshot.maps.len(), snapshot.maps[0].id), (1, RunId(0)));
        (0..2).all(|robot| worst(&trajectory(snapshot, robot), &fleet.truth(robot)) < 0.08)
    };
    assert!(
        is_in_the_world(&optimised(&mut engine)) && engine.sketch().pin().is_some_and(|pin| pin.number == 1)
    );

    let mut again = engine_with(&[runs[0][..1].to_vec(), runs[1][..2].to_vec(), rest().collect()], &settings);
    again.set_pins(pins);
    again.restore(engine.checkpoint());
    assert!(is_in_the_world(&optimised(&mut again)));
    again.set_pins(Vec::new());
    assert!(!is_in_the_world(&optimised(&mut again)));
}

#[test]
fn a_map_takes_the_frame_of_the_run_that_it_is_pinned_to() {
    let runs = runs_of(&two_robots(Dimension::Two, hall()));
    let (mut engine, alone) = (engine_with(&runs, &Settings::default()), trajectory(&merged(&runs[1..]), 1));
    assert!(worst(&trajectory(&optimised(&mut engine), 1), &alone) > 5.0);
    engine.set_pins(vec![Pin::Run(RunId(1))]);
    assert!(worst(&trajectory(&optimised(&mut engine), 1), &alone) < 0.05);
}

#[test]
fn control_points_that_make_no_frame_are_refused_with_the_reason() {
    let snapshot = merged(&runs_of(&two_robots(Dimension::Two, hall()))[..1]);
    let start = trajectory(&snapshot, 0)[0];
    let fault = |points: &[[f64; 4]]| {
        let given = |&[x, y, u, v]: &[f64; 4]| GivenPoint {
            in_map: start.apply(&[x, y, 0.0].into()),
            in_site: [u, v].into(),
            height: None,
        };
        snapshot.maps[0].pin(&points.iter().map(given).collect::<Vec<_>>()).err()
    };
    let (a, b) = ([0.0; 4], [20.0, 0.0, 0.0, 20.0]);
    assert_eq!(fault(&[a, b, [0.0, 5.0, -5.0, 0.0]]), None);
    assert_eq!([fault(&[]), fault(&[a]), fault(&[a, a])], [const { Some(PinError::Count) }; 3]);
    assert!(matches!(fault(&[a, [20.0, 0.0, 0.0, 22.0]]), Some(PinError::Distance { pair: [1, 2], .. })));
    assert!(matches!(fault(&[a, b, [0.0, 5.0, 5.0, 0.0]]), Some(PinError::Shape(..))), "it is mirrored");
    assert_eq!(fault(&[a, [900.0, 0.0, 0.0, 900.0]]), Some(PinError::Outside(2)));
    assert_eq!(fault(&[a, [f64::NAN, 0.0, 0.0, 20.0]]), Some(PinError::Outside(2)));
    assert_eq!(fault(&[[0.0, 0.0, 5e5, 5e6], b]), Some(PinError::Far(1)));
}

fn earth_from_world() -> Pose<3> {
    Geodetic { latitude: -33.9, longitude: 151.2, altitude: 40.0 }.earth_from_local()
        * Pose::planar(0.0, 0.0, 2.0)
}

/// Merges a fleet whose antennas sit a metre to the left. `error` gives that of a robot's fix at a scan, in the world.
fn with_fixes(fleet: &Fleet, sigma: f64, mut error: impl FnMut(usize, usize) -> Vector<3>) -> Engine {
    let (settings, antenna) = (Settings::default(), Vector::from([0.2, 1.0, 0.0]));
    let mut engine = Engine::new(&settings);
    for robot in 0..fleet.robots() {
        let mut tracker = Tracker::new(fleet.dimension(), &settings);
        let mut finisher =
            Finisher::new(&format!("r{robot}"), RunId(robot as u64), fleet.dimension(), &settings);
        let mut closed = Vec::new();
        for (index, (mut scan, truth)) in fleet.scans(robot).into_iter().zip(fleet.truth(robot)).enumerate() {
            let position =
                Geodetic::of(&earth_from_world().apply(&(truth.apply(&antenna) + error(robot, index))));
            scan.fixes = vec![Fix::new(scan.stamp, position, [sigma; 2], antenna).unwrap()];
            closed.extend(tracker.push(scan));
        }
        for draft in closed.into_iter().chain(tracker.finish()) {
            engine.add_submap(finisher.finish(draft).submap.into()).unwrap();
        }
    }
    engine.optimise(&mut |_| {});
    engine
}

/// Even within ±`metres`, and one in ten 20 m off.
fn noisy(metres: f64) -> impl FnMut(usize, usize) -> Vector<3> {
    let mut random = fastrand::Rng::with_seed(1);
    move |_, scan| {
        Vector::from_fn(|_, _| metres * (2.0 * random.f64() - 1.0))
            + Vector::x() * if scan % 10 == 3 { 20.0 } else { 0.0 }
    }
}

#[test]
fn fixes_place_a_map_on_the_earth_despite_outliers_and_the_antennas_offset() {
    for dimension in [Dimension::Two, Dimension::Three] {
        let fleet = two_robots(dimension, hall());
        let engine = with_fixes(&fleet, 0.2, noisy(0.3));
        let snapshot = engine.snapshot();
        let found = snapshot.maps[0].georeference.unwrap();
        assert!(error_of(&snapshot, &fleet) < 0.03);
        assert!((8..=10).contains(&(found.used / found.rejected)), "{found:?}");
        let world_from_map = earth_from_world().between(&found.earth_from_map.unwrap());
        for robot in 0..2 {
            let in_world: Vec<_> =
                trajectory(&snapshot, robot).iter().map(|pose| world_from_map * *pose).collect();
            assert!(worst(&in_world, &fleet.truth(robot)) < 0.12, "{dimension}");
        }
    }
}

#[test]
fn a_receiver_that_wanders_within_its_stated_error_does_not_stretch_the_map() {
    let fleet = two_robots(Dimension::Two, hall());
    let wander = |robot: usize, scan: usize| {
        let (sin, cos) = (scan as f64 / 9.0 + 2.0 * robot as f64).sin_cos();
        Vector::from([sin, cos, 0.0])
    };
    assert!(error_of(&with_fixes(&fleet, 1.0, wander).snapshot(), &fleet) < 0.03);
}

#[test]
fn exact_fixes_take_out_an_error_of_scale() {
    let fleet = two_robots(Dimension::Two, hall());
    let truth = [0, 1].map(|robot| fleet.truth(robot));
    let snapshot = with_fixes(&fleet, 0.01, |robot, scan| 0.01 * truth[robot][scan].translation).snapshot();
    let path = trajectory(&snapshot, 0);
    let length = |path: &[Pose<3>]| (path[0].translation - path[path.len() - 1].translation).norm();
    let scale = length(&path) / length(&truth[0]);
    assert!((scale - 1.01).abs() < 0.003, "{scale}");
}

#[test]
fn fixes_that_are_nonsense_get_a_note_and_harm_no_map() {
    let fleet = two_robots(Dimension::Two, hall());
    let engine = with_fixes(&fleet, 0.2, noisy(40.0));
    let snapshot = engine.snapshot();
    assert!(error_of(&snapshot, &fleet) < 0.03);
    assert!(snapshot.maps[0].georeference.unwrap().earth_from_map.is_none());
    assert!(
        snapshot.notes.iter().any(|note| note.contains("do not place it on the Earth")),
        "{:?}",
        snapshot.notes
    );
}

#[test]
fn fixes_veto_the_merge_of_twin_halls() {
    let fleet = two_robots(Dimension::Two, hall());
    let (mut noise, apart) = (noisy(0.3), |robot: usize| Vector::y() * 300.0 * robot as f64);
    let engine = with_fixes(&fleet, 0.2, |robot, scan| noise(robot, scan) + apart(robot));
    assert_eq!(engine.snapshot().maps.len(), 2);
}

#[test]
fn fixes_join_robots_in_a_corridor_that_repeats() {
    let fleet = two_robots(Dimension::Two, World::new().corridor([-100.0, 0.0], [150.0, 0.0], 4.0, 3.0));
    assert_eq!(merged(&runs_of(&fleet)).maps.len(), 2);
    assert!(error_of(&with_fixes(&fleet, 0.2, noisy(0.3)).snapshot(), &fleet) < 0.1);
}
