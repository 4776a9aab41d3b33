//! Where a snapshot puts each run.

use rustc_hash::FxHashMap;

use crate::geometry::Pose;
use crate::merge::{Map, PlacedRun, Snapshot};

/// Changes of a correction below this, in metres or radians, are rounding.
pub const NEGLIGIBLE: f64 = 1e-7;

/// For each robot whose latest run has a new correction, the step that takes its new pose to its old one.
pub fn correction_steps(before: &Snapshot, now: &Snapshot) -> impl Iterator<Item = (String, Pose<3>)> {
    let earlier: FxHashMap<_, _> = runs(before).map(|(_, run)| (run.id, run.map_from_odom)).collect();
    let mut all: Vec<_> = runs(now).map(|(_, run)| run).collect();
    all.sort_by_key(|run| run.ordinal);
    let latest: FxHashMap<_, _> = all.into_iter().map(|run| (&run.robot, run)).collect();
    latest.into_values().filter_map(move |run| {
        let map_from_sensor = latest_pose(run)?;
        let step =
            map_from_sensor.between(&(*earlier.get(&run.id)? * run.map_from_odom.between(&map_from_sensor)));
        (step.translation.norm().max(step.angle()) > NEGLIGIBLE).then(|| (run.robot.clone(), step))
    })
}

pub fn runs(snapshot: &Snapshot) -> impl Iterator<Item = (&Map, &PlacedRun)> {
    snapshot.maps.iter().flat_map(|map| map.runs.iter().map(move |run| (map, run)))
}

/// `map_from_sensor` at the latest scan. A saved grid has none.
pub fn latest_scan_pose(run: &PlacedRun) -> Option<Pose<3>> {
    let placed = run.submaps.last()?;
    let scan = placed.submap.scans.last()?;
    Some(placed.map_from_keyframes[scan.keyframe as usize] * scan.keyframe_from_sensor)
}

/// A saved grid stands at its own frame.
pub fn latest_pose(run: &PlacedRun) -> Option<Pose<3>> {
    latest_scan_pose(run).or(run.submaps.last().map(|placed| placed.map_from_submap))
}
