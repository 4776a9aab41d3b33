//! A program written against release 0.1.0. It builds every struct field by field and matches every exhaustive enum
//! in full, so it stops compiling if a released item changes. Add to it, and never edit what is here.

use std::sync::Arc;

use fleetmap::{
    Candidate, Checkpoint, Decision, Dimension, Draft, Engine, EngineError, Finished, FinishedGrid, Finisher,
    Keyframe, LoopId, LoopOrigin, LoopReport, Map, Outcome, PlacedRun, PlacedSubmap, Point, Pose, Rejection,
    RunId, Scan, ScanCounts, ScanPose, Scores, Settings, Snapshot, Stage, Stamp, Submap, SubmapId, Tracker,
};
use nalgebra::{Matrix3, Matrix6, Vector3, Vector6};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Takes a struct apart and builds it again, which needs exactly these fields, of these types.
macro_rules! rebuilt {
    ($value:expr, $name:ident { $($field:ident: $kind:ty),+ $(,)? }) => {{
        let $name { $($field),+ } = $value;
        $(let $field: $kind = $field;)+
        $name { $($field),+ }
    }};
}

/// A robot drives 12 m along a room of 20 by 8 m.
fn scans() -> impl Iterator<Item = Scan> {
    (0..60).map(|index| {
        let x = 4.0 + 0.2 * index as f32;
        let end = |degrees: u16| -> Point {
            let (sin, cos) = (f32::from(degrees) + 0.5).to_radians().sin_cos();
            let range = f32::min(((20.0 - x) / cos).max(-x / cos), (3.0 / sin).max(-5.0 / sin));
            [range * cos, range * sin, 0.0]
        };
        let odom_from_sensor = Some(Pose::planar(x.into(), 0.0, 0.0));
        Scan { stamp: Stamp(index * 100_000_000), points: (0..360).map(end).collect(), odom_from_sensor }
    })
}

fn rebuilt_draft(draft: Draft) -> Draft {
    rebuilt!(draft.keyframes[0].clone(), Keyframe { submap_from_sensor: Pose<3>, points: Vec<Point>, step_information: Option<Matrix6<f64>> });
    rebuilt!(draft.scans[0], ScanPose { stamp: Stamp, keyframe: u32, keyframe_from_sensor: Pose<3> });
    rebuilt!(draft, Draft {
        sequence: u32, entry: Pose<3>, keyframes: Vec<Keyframe>, scans: Vec<ScanPose>,
        odom_from_last: Pose<3>, tracked_from_last: Pose<3>,
    })
}

fn submaps(settings: &Settings) -> Vec<Arc<Submap>> {
    let mut tracker = Tracker::new(Dimension::Two, settings);
    let mut drafts: Vec<Draft> = scans().filter_map(|scan| tracker.push(scan)).collect();
    drafts.extend(tracker.finish());
    tracker.correct(0, Pose::identity());
    let poses: [Option<Pose<3>>; 2] = [tracker.map_from_sensor(), tracker.map_from_odom()];
    assert!(poses.iter().all(Option::is_some));
    assert_eq!(tracker.counts(), ScanCounts { scans: 60, empty: 0, odometry_jumps: 0 });
    let mut finisher = Finisher::new("north", RunId(1), Dimension::Two, settings);
    let finish = |draft| {
        let finished = finisher.finish(rebuilt_draft(draft));
        let finished =
            rebuilt!(finished, Finished { submap: Submap, candidates: Vec<Candidate>, note: Option<String> });
        Arc::new(rebuilt!(finished.submap, Submap {
            id: SubmapId, robot: String, dimension: Dimension, local_from_submap: Pose<3>, odom_from_submap: Pose<3>,
            keyframes: Vec<Keyframe>, scans: Vec<ScanPose>, grid: Option<FinishedGrid>,
        }))
    };
    drafts.into_iter().map(finish).collect()
}

fn rebuilt_snapshot(snapshot: Snapshot) -> Snapshot {
    let map = rebuilt!(snapshot.maps[0].clone(), Map { id: RunId, runs: Vec<PlacedRun>, apart_because: Option<String> });
    let run = rebuilt!(map.runs[0].clone(), PlacedRun {
        id: RunId, robot: String, ordinal: u32, map_from_odom: Pose<3>, submaps: Vec<PlacedSubmap>,
    });
    rebuilt!(run.submaps[0].clone(), PlacedSubmap {
        submap: Arc<Submap>, map_from_submap: Pose<3>, map_from_keyframes: Arc<[Pose<3>]>, up: Vector3<f64>,
    });
    let report = rebuilt!(LoopReport::clone(&snapshot.loops[0]), LoopReport {
        id: LoopId, from: SubmapId, to: SubmapId, ends: [Vector3<f64>; 2], relative: Pose<3>,
        information: Matrix6<f64>, origin: LoopOrigin, outcome: Outcome, scores: Scores,
    });
    rebuilt!(
        report.scores,
        Scores { similarity: f64, inliers: u32, overlap: f64, fitness: f64, conflict: f64 }
    );
    rebuilt!(snapshot, Snapshot {
        revision: u64, dimension: Option<Dimension>, maps: Vec<Map>, loops: Vec<Arc<LoopReport>>,
        optimised: bool, notes: Vec<String>,
    })
}

fn through_json<T: Serialize + DeserializeOwned>(value: &T) -> T {
    serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
}

fn shared_between_threads<T: Send + Sync + 'static>(value: T) -> T {
    value
}

#[test]
fn a_released_program_maps_merges_and_resumes() -> Result<(), EngineError> {
    let mut settings = through_json(&Settings::default());
    (settings.mapping.submap_keyframes, settings.loops.loops_to_join, settings.merge.joining) = (5, 3, false);
    let submaps = submaps(&settings);
    let [from, to] = [0, 2].map(|sequence| SubmapId { run: RunId(1), sequence });
    let relative = submaps[0].local_from_submap.between(&submaps[2].local_from_submap);
    let [mut engine, mut resumed] = [(); 2].map(|()| shared_between_threads(Engine::new(&settings)));
    for submap in submaps {
        engine.add_submap(submap.clone())?;
        resumed.add_submap(submap)?;
    }
    engine.add_candidate(through_json(&Candidate { from, to, relative: None }));
    engine.set_decisions(through_json(&vec![Decision::Add { from, to, relative }]));
    let mut stages: Vec<&'static str> = Vec::new();
    engine.update(&mut |stage: Stage| stages.push(stage.name()));
    engine.optimise(&mut |_| {});
    assert_eq!((stages[0], stages[stages.len() - 1]), ("prepare", "idle"));

    resumed.restore(through_json::<Checkpoint>(&engine.checkpoint()));
    resumed.raise_revision(100);
    let snapshot = rebuilt_snapshot(shared_between_threads(resumed.snapshot()));
    let ((map, run), (_, placed)) = snapshot.run(RunId(1)).zip(snapshot.submap(to)).unwrap();
    let rows: Vec<(Stamp, Pose<3>)> = run.trajectory().collect();
    assert!(snapshot.revision > 100 && placed.submap.id == to && map.submaps().count() == run.submaps.len());
    assert!(rows.len() == 60 && (rows[59].1.translation.x - 15.8).abs() < 0.05);

    let grid = FinishedGrid {
        submap_from_grid: Pose::identity(),
        resolution: 0.05,
        width: 2,
        height: 2,
        cells: vec![0],
    };
    match engine.add_submap(Arc::new(Submap::of_grid("plan", RunId(2), grid))) {
        Err(EngineError::Invalid { id, fault }) => assert!(id.run == RunId(2) && fault.contains("size")),
        Err(EngineError::WrongDimension { robot, found, site }) => panic!("{robot} {found} {site}"),
        other => panic!("{other:?}"),
    }
    Ok(())
}

#[test]
fn released_enums_keep_their_variants_and_their_spelling() {
    let rejection = |reason: Rejection| match reason {
        Rejection::NotConverged => "not_converged",
        Rejection::FewInliers => "few_inliers",
        Rejection::PoorFitness => "poor_fitness",
        Rejection::FreeSpaceConflict => "free_space_conflict",
        Rejection::Inconsistent => "inconsistent",
        Rejection::Unsupported => "unsupported",
        Rejection::Operator => "operator",
    };
    let outcome = |outcome: Outcome| match outcome {
        Outcome::Accepted | Outcome::Recalled => "in use",
        Outcome::Rejected(reason) => rejection(reason),
    };
    let origin = |origin: LoopOrigin| match origin {
        LoopOrigin::Descriptor | LoopOrigin::Nearness => "found",
        LoopOrigin::Agent | LoopOrigin::Operator => "given",
    };
    let run_of = |decision: Decision| match decision {
        Decision::Reject(LoopId(_)) => None,
        Decision::Accept { id: _, from, to: _, relative: _ }
        | Decision::Add { from, to: _, relative: _ }
        | Decision::Hint { from, to: _, relative: _ } => Some(from.run),
        Decision::Separate(run, _) | Decision::RemoveRun(run) => Some(run),
    };
    let axes = |dimension: Dimension| match dimension {
        Dimension::Two => 2,
        Dimension::Three => 3,
    };
    assert_eq!(outcome(serde_json::from_str(r#"{"rejected":"few_inliers"}"#).unwrap()), "few_inliers");
    assert_eq!(origin(serde_json::from_str(r#""agent""#).unwrap()), "given");
    assert_eq!(run_of(serde_json::from_str(r#"{"remove_run":7}"#).unwrap()), Some(RunId(7)));
    assert_eq!(axes(serde_json::from_str(r#""3D""#).unwrap()), 3);
    assert!(Outcome::Recalled.in_use());
    let stages = [
        Stage::Loops,
        Stage::FirstGraph,
        Stage::Recall,
        Stage::BundleAdjustment,
        Stage::LastGraph,
        Stage::Joining,
    ];
    assert_eq!(
        stages.map(Stage::name),
        ["loops", "first_graph", "recall", "bundle_adjustment", "last_graph", "joining"]
    );
}

#[test]
fn released_poses_and_stamps_keep_their_methods() {
    let pose = rebuilt!(Pose::<3>::planar(1.0, 2.0, 0.5), Pose { rotation: Matrix3<f64>, translation: Vector3<f64> });
    let twist: Vector6<f64> = pose.log();
    let pairs =
        [Vector3::x(), Vector3::y(), Vector3::z(), Vector3::zeros()].map(|point| (point, pose.apply(&point)));
    let same = [
        Pose::exp(&twist),
        Pose::default().retract(&twist).renormalised(),
        pose.convert::<2>().convert().inverse().inverse(),
        Pose::identity().interpolate(&pose, 1.0) * Pose::levelling(&Vector3::z()),
        Pose { rotation: Pose::<3>::nearest_rotation(&pose.rotation).rotation, ..through_json(&pose) },
        Pose::from_quaternion(pose.translation.into(), pose.quaternion()).unwrap(),
        Pose::fit(&pairs),
    ];
    assert!(same.iter().all(|other| other.is_finite() && pose.between(other).log::<6>().norm() < 1e-9));
    assert!((pose.yaw() - 0.5).abs() + (pose.angle() - 0.5).abs() < 1e-9);
    assert_eq!((Stamp::from_seconds(1.5).seconds(), Stamp(1000).to_string()), (1.5, "0.000001".to_owned()));
}
