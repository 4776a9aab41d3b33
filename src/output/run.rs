//! A snapshot of one run whose poses are known, so that it can be drawn and written like any other.

use std::sync::Arc;

use crate::geometry::{Dimension, Pose, Scan, Vector};
use crate::loops::{LEANING, Place};
use crate::merge::{Map, PlacedRun, PlacedSubmap, Snapshot};
use crate::submap::{Keyframe, RunId, ScanPose, Submap, SubmapId};

const SCANS_PER_SUBMAP: usize = 20;

/// Every scan becomes a keyframe, at its `map_from_sensor` pose. In 3D, a frame whose z is far from up is
/// levelled, with a note.
pub fn snapshot_of_run(robot: &str, dimension: Dimension, scans: Vec<Scan>, poses: &[Pose<3>]) -> Snapshot {
    let run = RunId(0);
    let last_with_odometry =
        scans.iter().zip(poses).rev().find_map(|(scan, pose)| Some((pose, scan.odom_from_sensor?)));
    let mut map_from_odom =
        last_with_odometry.map_or_else(Pose::identity, |(pose, odometry)| *pose * odometry.inverse());
    let mut scans = scans.into_iter();
    let place = |(sequence, poses): (u32, &[Pose<3>])| {
        let mut submap = Submap {
            local_from_submap: poses[0],
            odom_from_submap: map_from_odom.between(&poses[0]),
            ..Submap::new(SubmapId { run, sequence }, robot, dimension)
        };
        for ((keyframe, pose), Scan { stamp, points, intensities, .. }) in
            (0..).zip(poses).zip(scans.by_ref())
        {
            submap.keyframes.push(Keyframe { intensities, ..Keyframe::new(poses[0].between(pose), points) });
            submap.scans.push(ScanPose { stamp, keyframe, keyframe_from_sensor: Pose::identity() });
        }
        let up = poses[0].rotation.tr_mul(&Vector::z());
        PlacedSubmap {
            submap: Arc::new(submap),
            map_from_submap: poses[0],
            map_from_keyframes: poses.into(),
            up,
        }
    };
    let mut submaps: Vec<_> = (0..).zip(poses.chunks(SCANS_PER_SUBMAP)).map(place).collect();
    let mut notes = Vec::new();
    if dimension == Dimension::Three
        && let Some(level) = levelling(&submaps)
    {
        for placed in &mut submaps {
            placed.map_from_keyframes = placed.map_from_keyframes.iter().map(|pose| level * *pose).collect();
            placed.map_from_submap = level * placed.map_from_submap;
        }
        map_from_odom = level * map_from_odom;
        notes.push(format!(
            "The map's frame was turned by {:.0}° to make z point up.",
            level.angle().to_degrees()
        ));
    }
    let runs = vec![PlacedRun { id: run, robot: robot.to_owned(), ordinal: 1, map_from_odom, submaps }];
    let maps = vec![Map::new(run, runs)];
    Snapshot { notes, ..Snapshot::of(dimension, maps) }
}

/// The turn that levels a map, if it leans by more than ground commonly slopes.
fn levelling(submaps: &[PlacedSubmap]) -> Option<Pose<3>> {
    let ups = submaps.iter().step_by(submaps.len() / 4 + 1).map(|placed| {
        let place = Place::<3>::new(&placed.submap.keyframes, &placed.up);
        (placed.map_from_submap * place.submap_from_place).rotation * place.up
    });
    Some(Pose::levelling(&ups.sum::<Vector<3>>().try_normalize(1e-6)?))
        .filter(|level| level.angle() > LEANING)
}
