//! What changes by the revision: the maps, with their paths, submaps and loops.

use axum::extract::State;
use rustc_hash::FxHashMap;
use serde::Serialize;

use super::Shared;
use super::answer::{Answer, Packed, numbers_of, place_of};
use crate::coordinator::services::describe::key_of;
use crate::coordinator::views::{View, latest_scan_pose, runs};
use crate::geometry::{Dimension, Pose, Vector};
use crate::loops::Outcome;
use crate::merge::{Archive, LoopReport, Map, PlacedRun, PlacedSubmap};
use crate::products::Levels;
use crate::submap::SubmapId;

/// The least step, in metres, between the places of a path.
const PATH_STEP: f64 = 0.25;

#[derive(Serialize)]
struct Scene<'a> {
    revision: u64,
    dimension: u8,
    maps: Vec<SceneMap<'a>>,
    loops: Vec<SceneLoop>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct SceneMap<'a> {
    id: String,
    apart_because: Option<&'a str>,
    /// A map keeps a sensor's frame, whose z need not point up.
    level_from_map: [f64; 7],
    /// Of the sensors on each storey, in that level frame. Empty unless there are several.
    levels: Vec<f64>,
    /// The number of the decision that has set its frame, or 0.
    pin: u32,
    /// Of its joins, in nats.
    margins: Vec<f64>,
    /// Each `largest_from_map` that might hold.
    rivals: Vec<[f64; 7]>,
    runs: Vec<SceneRun<'a>>,
}

#[derive(Serialize)]
struct SceneRun<'a> {
    id: String,
    robot: &'a str,
    ordinal: u32,
    path: Vec<[f64; 3]>,
    /// The places of the path that follow submaps which have left the graph. No line leads to them.
    breaks: Vec<usize>,
    scans: usize,
    /// `map_from_sensor` at the latest scan. A saved grid has none.
    pose: Option<[f64; 7]>,
    /// Each one's sequence number and `map_from_submap`.
    submaps: Vec<(u32, [f64; 7])>,
}

#[derive(Serialize)]
struct SceneLoop {
    id: String,
    outcome: String,
    /// Why it is not in use.
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
    /// For each end: its run's place among the runs of all maps, its sequence number, and where it is in its map.
    ends: [(usize, u32, [f64; 3]); 2],
}

pub async fn get(State(page): Shared) -> Answer<Packed> {
    let shown = page.show_latest();
    page.site.draw(move || shown.scene.get_or_init(|| Packed::of(&scene_of(&shown.view))).clone()).await?
}

fn scene_of(View { snapshot, archive, .. }: &View) -> Scene<'_> {
    let submaps = runs(snapshot).enumerate().flat_map(|(place, (_, run))| {
        run.submaps.iter().map(move |placed| (placed.submap.id, (place, &placed.map_from_submap)))
    });
    let submaps: FxHashMap<_, _> = submaps.collect();
    let end = |id: SubmapId, point: &Vector<3>| {
        let (run, map_from_submap) = submaps.get(&id)?;
        Some((*run, id.sequence, place_of(&map_from_submap.apply(point))))
    };
    let loop_of = |report: &LoopReport| {
        let ends = [end(report.from, &report.ends[0])?, end(report.to, &report.ends[1])?];
        let (outcome, reason) = match report.outcome {
            Outcome::Rejected(reason) => ("rejected".to_owned(), Some(reason.to_string())),
            in_use => (key_of(in_use), None),
        };
        Some(SceneLoop { id: report.id.to_string(), outcome, reason, ends })
    };
    Scene {
        revision: snapshot.revision,
        dimension: if snapshot.dimension == Some(Dimension::Three) { 3 } else { 2 },
        maps: snapshot.maps.iter().map(|map| map_of(map, archive)).collect(),
        loops: snapshot.loops.iter().map(|report| &**report).filter_map(loop_of).collect(),
    }
}

fn map_of<'a>(map: &'a Map, archive: &Archive) -> SceneMap<'a> {
    SceneMap {
        id: map.id.to_string(),
        apart_because: map.apart_because.as_deref(),
        level_from_map: numbers_of(&level_from_map(map)),
        levels: Levels::of(map).heights,
        pin: map.pin.map_or(0, |pin| pin.number),
        margins: map.joins.iter().map(|join| (10.0 * join.margin).round() / 10.0).collect(),
        rivals: map.rivals.iter().map(|rival| numbers_of(&rival.largest_from_map)).collect(),
        runs: map.runs.iter().map(|run| run_of(run, archive)).collect(),
    }
}

pub fn level_from_map(map: &Map) -> Pose<3> {
    let sum: Vector<3> = map.submaps().map(|placed| placed.map_from_submap.rotation * placed.up).sum();
    Pose::<3>::levelling(&sum.try_normalize(1e-9).unwrap_or_else(Vector::<3>::z))
}

fn run_of<'a>(run: &'a PlacedRun, archive: &Archive) -> SceneRun<'a> {
    let (latest, mut path, mut breaks) = (latest_scan_pose(run), Vec::new(), Vec::new());
    let follow = |a: &PlacedSubmap, b: &PlacedSubmap| a.submap.id.sequence + 1 == b.submap.id.sequence;
    for stretch in run.submaps.chunk_by(follow) {
        let keyframes = stretch.iter().flat_map(|placed| placed.map_from_keyframes.iter());
        let mut places: Vec<_> = keyframes.map(|pose| pose.translation).collect();
        places.dedup_by(|next, kept| (*next - *kept).norm() < PATH_STEP);
        breaks.extend((!path.is_empty()).then_some(path.len()));
        path.extend(places);
    }
    path.extend(latest.map(|pose| pose.translation));
    let submaps = run.submaps.iter();
    SceneRun {
        id: run.id.to_string(),
        robot: &run.robot,
        ordinal: run.ordinal,
        path: path.iter().map(place_of).collect(),
        breaks,
        scans: archive.counts(run).scans,
        pose: latest.as_ref().map(numbers_of),
        submaps: submaps
            .map(|placed| (placed.submap.id.sequence, numbers_of(&placed.map_from_submap)))
            .collect(),
    }
}
