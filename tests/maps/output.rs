//! The output folder and the summary.

use std::fs;
use std::path::Path;

use fleetmap::internal::formats::{FormatError, g2o, poses};
use fleetmap::internal::geometry::{Dimension, Matrix, Pose, Vector};
use fleetmap::internal::loops::{LoopId, LoopOrigin, Outcome, Rejection};
use fleetmap::internal::merge::Archive;
use fleetmap::internal::merge::{LoopReport, Map, Snapshot};
use fleetmap::internal::output::{self, Report, StageTimes};
use fleetmap::internal::settings::Settings;
use fleetmap::internal::submap::{RunId, SubmapId};

use crate::common::*;

pub fn write(dir: &Path, snapshot: &Snapshot) -> Report {
    try_to_write(dir, snapshot).unwrap()
}

pub fn try_to_write(dir: &Path, snapshot: &Snapshot) -> Result<Report, FormatError> {
    let settings = Settings::default();
    let archive = Archive::of(snapshot.maps.iter().flat_map(|map| map.submaps()));
    let mut report = Report::of(snapshot, &archive, &settings);
    output::write_snapshot(dir, snapshot, &archive, &settings, &mut report, StageTimes::default())?;
    Ok(report)
}

pub fn names_in(dir: &Path) -> Vec<String> {
    let mut names: Vec<_> =
        fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn the_folder_holds_every_file_and_they_read_back() {
    for dimension in BOTH {
        let fleet = round(dimension).route(&ROUND[2..]).scan_limit(22).build();
        let mut snapshot = true_snapshot(&fleet);
        let [from, to] = [0, 1].map(|run| SubmapId { run: RunId(run), sequence: 0 });
        let outcomes = [Outcome::Accepted, Outcome::Recalled, Outcome::Rejected(Rejection::FewInliers)];
        snapshot.loops.extend(
            outcomes
                .map(|outcome| LoopReport {
                    id: LoopId(1),
                    from,
                    to,
                    ends: [Vector::zeros(); 2],
                    relative: Pose::identity(),
                    information: Matrix::identity(),
                    origin: LoopOrigin::Descriptor,
                    outcome,
                    scores: Default::default(),
                })
                .map(std::sync::Arc::new),
        );
        let dir = tempfile::tempdir().unwrap();
        let (report, map) = (write(dir.path(), &snapshot), dir.path().join("map-0"));

        let mut expected = Vec::from_iter(
            "changes.json cloud.ply graph.g2o map.pgm map.png map.yaml mesh.ply \
             structure.pgm structure.ply structure.yaml trajectories"
                .split(' '),
        );
        expected.retain(|name| dimension == Dimension::Three || !name.ends_with(".ply"));
        assert_eq!(names_in(&map), expected);
        let text = fs::read_to_string(dir.path().join("report.json")).unwrap();
        assert_eq!(serde_json::from_str::<Report>(&text).unwrap(), report);
        assert!(text.contains("\"few_inliers\": 1") && report.stages[0].stage == "output");
        assert!(report.settings["products"].is_object() && report.settings["coordinator"].is_null());
        for (robot, run) in report.maps[0].runs.iter().enumerate() {
            let rows = poses::read_tum(&dir.path().join(&run.trajectory)).unwrap();
            assert_eq!(rows.len(), 22);
            assert!(
                rows.iter().zip(fleet.truth(robot)).all(|(row, truth)| row
                    .1
                    .between(&truth)
                    .translation
                    .norm()
                    < 1e-5)
            );
        }
        let graph = g2o::read(&[map.join("graph.g2o")]).unwrap();
        let edges: Vec<_> = graph.edges.iter().map(|edge| (edge.from, edge.to)).collect();
        assert_eq!((graph.vertices.len(), edges), (4, vec![(0, 1), (2, 3), (0, 2), (0, 2)]));

        let picture = std::io::BufReader::new(fs::File::open(map.join("map.png")).unwrap());
        let mut reader = png::Decoder::new(picture).read_info().unwrap();
        let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
        reader.next_frame(&mut pixels).unwrap();
        // Unknown, free, walls, loops and two paths.
        assert!((0..6).all(|colour| pixels.iter().filter(|&&pixel| pixel == colour).count() > 200));
    }
}

#[test]
fn a_robot_that_did_not_merge_is_named_and_its_old_folder_goes_once_it_has() {
    let merged = true_snapshot(&round(Dimension::Two).route(&ROUND[2..]).scan_limit(3).build());
    let mut apart = merged.clone();
    let runs = apart.maps[0].runs.split_off(1);
    apart.maps.push(Map::new(RunId(1), runs));
    apart.maps[1].apart_because = Some("no place looks alike".to_owned());
    let dir = tempfile::tempdir().unwrap();
    let summary = output::summary(&write(dir.path(), &apart));
    assert!(
        summary.contains("Not everything merged")
            && summary.contains("map-1: r1")
            && summary.contains("no place looks alike")
    );
    fs::write(dir.path().join("map-0/mine.txt"), "").unwrap();

    assert!(output::summary(&write(dir.path(), &merged)).starts_with("Merged all 2 robots"));
    assert_eq!(names_in(dir.path()), ["map-0", "report.json"]);
    assert!(dir.path().join("map-0/mine.txt").exists());
}

#[test]
fn a_run_without_points_is_still_written() {
    for dimension in BOTH {
        let snapshot = snapshot_of(dimension, [(vec![Default::default(); 2], vec![Pose::identity(); 2])]);
        let dir = tempfile::tempdir().unwrap();
        write(dir.path(), &snapshot);
        assert_eq!(poses::read_tum(&dir.path().join("map-0/trajectories/r0.tum")).unwrap().len(), 2);
    }
}

#[test]
fn a_cloud_and_a_mesh_far_from_the_origin_keep_their_millimetres() {
    let (fleet, dir) = (round(Dimension::Three).scan_limit(6).build(), tempfile::tempdir().unwrap());
    let utm_from_world = Pose::planar(512_345.0, 9_412_345.0, 0.0);
    let poses = fleet.truth(0).into_iter().map(|pose| utm_from_world * pose).collect();
    write(dir.path(), &snapshot_of(Dimension::Three, [(fleet.scans(0), poses)]));
    for name in ["cloud.ply", "mesh.ply"] {
        let recording =
            fleetmap::internal::formats::open(&dir.path().join("map-0").join(name), &Default::default())
                .unwrap();
        let fleetmap::internal::formats::Content::Cloud(cloud) = recording.content else { panic!("{name}") };
        let gap = |point| {
            fleet
                .distance_to_surface(&fleetmap::internal::geometry::point_of(
                    &(point - utm_from_world.translation),
                ))
                .abs()
        };
        let near = cloud.points.iter().filter(|&point| gap(point) < 0.03).count();
        assert!(
            cloud.points.len() > 1000 && 10 * near > 8 * cloud.points.len(),
            "{name}: {near} of {}",
            cloud.points.len()
        );
    }
}
