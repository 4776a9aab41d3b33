//! The contents of `report.json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::owned::FileMark;
use super::{StageTime, TrackingReport};
use crate::geometry::{Dimension, Pose};
use crate::loops::{Outcome, Rejection};
use crate::merge::{Archive, Map, PlacedRun, Snapshot};
use crate::products::{Levels, Sharpness};
use crate::settings::Settings;
use crate::submap::{SubmapId, TrackingCounts};

/// What was merged, what was left out, and how.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// Of the program that wrote it. Writing fills it in.
    pub version: String,
    pub dimension: Option<Dimension>,
    /// Largest first: the N-th is in the folder `map-N`.
    pub maps: Vec<MapReport>,
    pub loops: LoopCounts,
    pub dropped: Vec<Dropped>,
    /// By robot, over all its runs. One that had no faults is left out.
    pub tracking: BTreeMap<String, TrackingReport>,
    /// Warnings, and stages that failed their own check and changed nothing.
    pub notes: Vec<String>,
    pub stages: Vec<StageTime>,
    /// The settings that shape a map, by section.
    pub settings: serde_json::Value,
    /// The other files of the output, by their paths from the report. Writing fills it in.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub files: BTreeMap<String, FileMark>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MapReport {
    /// The id of the run whose frame the map keeps.
    pub id: String,
    pub runs: Vec<RunReport>,
    /// Why it has not joined the site's map.
    pub apart_because: Option<String>,
    /// The loops that joined its parts, oldest first.
    pub joins: Vec<JoinReport>,
    /// Where it might lie in the site's map, the likeliest first.
    pub rivals: Vec<RivalReport>,
    /// Whether users have set its frame.
    pub pinned: bool,
    /// Into Earth-centred coordinates, if satellite fixes tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub earth_from_map: Option<Transform>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fixes: Option<FixCounts>,
    /// The height of the sensors on each level, if there are several.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub levels: Vec<f64>,
    /// `None` for a map of saved grids alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sharpness: Option<Sharpness>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FixCounts {
    pub used: usize,
    pub rejected: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JoinReport {
    pub r#loop: String,
    pub robots: [String; 2],
    /// The nats by which it beat every other placement, and "somewhere not yet mapped".
    pub margin: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RivalReport {
    pub largest_from_map: Transform,
    /// Nats over "somewhere not yet mapped".
    pub evidence: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RunReport {
    pub robot: String,
    pub id: String,
    /// 1 for a robot's first run, 2 for its next, and so on.
    pub ordinal: u32,
    pub submaps: usize,
    pub scans: usize,
    /// Takes the run's odometry frame into the map. It is exact at the run's last keyframe.
    pub map_from_odom: Transform,
    /// The trajectory's path within the output folder. Writing fills it in.
    pub trajectory: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Transform {
    /// Metres.
    pub translation: [f64; 3],
    /// x, y, z, w.
    pub quaternion: [f64; 4],
}

/// Loops by outcome. Collect it from outcomes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LoopCounts {
    pub accepted: usize,
    pub recalled: usize,
    pub rejected: BTreeMap<Rejection, usize>,
}

/// Input that was not used.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dropped {
    pub robot: String,
    /// A plural noun, such as "unreadable scans".
    pub what: String,
    pub count: usize,
}

impl Report {
    /// All that a snapshot tells. The caller adds dropped input, its own notes and times.
    pub fn of(snapshot: &Snapshot, archive: &Archive, settings: &Settings) -> Self {
        let Settings { input, mapping, refine, loops, merge, products, .. } = settings;
        Self {
            dimension: snapshot.dimension,
            maps: snapshot.maps.iter().map(|map| MapReport::of(map, snapshot, archive)).collect(),
            loops: snapshot.loops.iter().map(|report| report.outcome).collect(),
            notes: snapshot.notes.clone(),
            settings: serde_json::json!({
                "input": input, "mapping": mapping, "refine": refine, "loops": loops, "merge": merge, "products": products,
            }),
            ..Self::default()
        }
    }

    /// Records what became of one run's scans.
    pub fn count_tracking(&mut self, robot: &str, counts: &TrackingCounts) {
        self.drop_input(robot, "empty or unreadable scans", counts.empty as usize);
        let mut sum = self.tracking.get(robot).copied().unwrap_or_default();
        sum.add(counts);
        self.tracking.extend((sum != TrackingReport::default()).then(|| (robot.to_owned(), sum)));
    }

    /// Records dropped input, unless `count` is zero.
    pub fn drop_input(&mut self, robot: &str, what: &str, count: usize) {
        if count > 0 {
            self.dropped.push(Dropped { robot: robot.to_owned(), what: what.to_owned(), count });
        }
    }
}

impl MapReport {
    fn of(map: &Map, snapshot: &Snapshot, archive: &Archive) -> Self {
        let robot = |id: SubmapId| snapshot.run(id.run).map(|(_, run)| run.robot.clone()).unwrap_or_default();
        let joins = map.joins.iter().map(|join| JoinReport {
            r#loop: join.id.to_string(),
            robots: join.ends.map(robot),
            margin: join.margin,
        });
        let rivals = map.rivals.iter().map(|rival| RivalReport {
            largest_from_map: rival.largest_from_map.into(),
            evidence: rival.nats,
        });
        let runs = map.runs.iter().map(|run| RunReport::of(run, archive)).collect();
        Self {
            id: map.id.to_string(),
            runs,
            apart_because: map.apart_because.clone(),
            levels: Levels::of(map).heights,
            sharpness: Sharpness::of(map, archive),
            pinned: map.pin.is_some(),
            earth_from_map: map.georeference.and_then(|found| found.earth_from_map).map(Into::into),
            fixes: map.georeference.map(|found| FixCounts { used: found.used, rejected: found.rejected }),
            joins: joins.collect(),
            rivals: rivals.collect(),
        }
    }
}

impl RunReport {
    fn of(run: &PlacedRun, archive: &Archive) -> Self {
        let counts = archive.counts(run);
        Self {
            robot: run.robot.clone(),
            id: run.id.to_string(),
            ordinal: run.ordinal,
            submaps: counts.submaps,
            scans: counts.scans,
            map_from_odom: run.map_from_odom.into(),
            trajectory: String::new(),
        }
    }
}

impl Transform {
    /// `None` if its numbers make no pose.
    pub fn pose(&self) -> Option<Pose<3>> {
        Pose::from_quaternion(self.translation, self.quaternion)
    }
}

impl From<Pose<3>> for Transform {
    fn from(pose: Pose<3>) -> Self {
        Self { translation: pose.translation.into(), quaternion: pose.quaternion() }
    }
}

impl FromIterator<Outcome> for LoopCounts {
    fn from_iter<I: IntoIterator<Item = Outcome>>(outcomes: I) -> Self {
        let mut counts = Self::default();
        for outcome in outcomes {
            match outcome {
                Outcome::Accepted => counts.accepted += 1,
                Outcome::Recalled => counts.recalled += 1,
                Outcome::Rejected(reason) => *counts.rejected.entry(reason).or_default() += 1,
            }
        }
        counts
    }
}
