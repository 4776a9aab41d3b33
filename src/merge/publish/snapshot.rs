//! What the engine knows at one moment. Snapshots never change, so any thread may read them.
//! They share what has not changed from one to the next.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::geometry::{Dimension, Matrix, Pose, Stamp, Vector};
use crate::loops::{LoopId, LoopOrigin, Outcome, Scores};
use crate::merge::input::{Ban, PinFrame};
use crate::submap::{RunId, ScanPose, Submap, SubmapId};

/// The maps of a site, and the loops that made them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Snapshot {
    /// Grows with every change, also across a checkpoint.
    pub revision: u64,
    /// `None` until the first submap.
    pub dimension: Option<Dimension>,
    /// The site's, then the others, largest first. Without a coordinator the site's is the largest.
    pub maps: Vec<Map>,
    /// Every loop that was tried, in the order of trying. Those of a replaced submap pass to its neighbours.
    pub loops: Vec<Arc<LoopReport>>,
    /// Whether the heavy stages have run on all input.
    pub optimised: bool,
    /// Sentences on stages that failed their own check and changed nothing.
    pub notes: Vec<String>,
    /// Whether the first map stays the site's, whatever its size.
    pub is_fixed: bool,
    /// The ways of joining maps that operators have rejected.
    pub bans: Vec<Ban>,
}

/// Runs that accepted loops have joined, in one frame.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Map {
    /// The oldest run, whose frame the map keeps. A map that began where a robot lost track has an id of its own,
    /// and a coordinator's site keeps its id and its frame whatever becomes of that run.
    pub id: RunId,
    /// Oldest first.
    pub runs: Vec<PlacedRun>,
    /// Why this map has not joined the site's; `None` for that one.
    pub apart_because: Option<String>,
    /// Oldest first.
    pub joins: Vec<JoinMargin>,
    /// The likeliest first.
    pub rivals: Vec<Rival>,
    /// `None` without satellite fixes.
    pub georeference: Option<Georeference>,
    /// The pin that sets its frame.
    pub pin: Option<PinFrame>,
}

/// A loop in use that joined two maps.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct JoinMargin {
    pub id: LoopId,
    pub ends: [SubmapId; 2],
    /// The nats by which it then beat every other placement, and "somewhere not yet mapped".
    pub margin: f64,
}

/// A way in which a map might lie in the site's.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rival {
    pub largest_from_map: Pose<3>,
    /// Over a look-alike that is not mapped.
    pub nats: f64,
    /// The share of the contents that must have changed if it lies there.
    pub change: f64,
}

/// What the satellite fixes of one map say.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Georeference {
    /// Into Earth-centred coordinates, once the fixes tell.
    pub earth_from_map: Option<Pose<3>>,
    /// The fixes that agree with the map, and those that do not.
    pub used: usize,
    pub rejected: usize,
}

/// A run in its map. Where a robot lost track and has not been found again, each part is in a map of its own.
#[derive(Clone, Debug)]
pub struct PlacedRun {
    /// The run's id.
    pub id: RunId,
    /// The robot's name.
    pub robot: String,
    /// 1 for a robot's first run, 2 for its next, and so on.
    pub ordinal: u32,
    /// The correction. It is exact at the last keyframe of the last submap.
    pub map_from_odom: Pose<3>,
    /// In order of sequence.
    pub submaps: Vec<PlacedSubmap>,
}

/// A submap in its map.
#[derive(Clone, Debug)]
pub struct PlacedSubmap {
    /// As it was received, but without points once newer submaps have replaced it.
    pub submap: Arc<Submap>,
    /// The submap as a whole. Its keyframes may have moved a little within it.
    pub map_from_submap: Pose<3>,
    /// The optimised sensor pose of each keyframe.
    pub map_from_keyframes: Arc<[Pose<3>]>,
    /// The direction against gravity, in the submap's frame, as found from its surfaces.
    pub up: Vector<3>,
}

/// A loop and what became of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LoopReport {
    /// The same after a restart.
    pub id: LoopId,
    /// The older submap.
    pub from: SubmapId,
    /// The newer submap.
    pub to: SubmapId,
    /// Where the loop touches `from` and `to`, each in the frame of that submap.
    pub ends: [Vector<3>; 2],
    /// The measured pose of submap `to` in the frame of `from`.
    pub relative: Pose<3>,
    /// Of a twist in the frame of `to`, over (x, y, z, roll, pitch, yaw).
    pub information: Matrix<6>,
    /// What proposed it.
    pub origin: LoopOrigin,
    /// Whether it is in use, or why not.
    pub outcome: Outcome,
    /// How well the two submaps agree.
    pub scores: Scores,
}

impl Snapshot {
    /// Of maps that no engine has made.
    pub fn of(dimension: Dimension, maps: Vec<Map>) -> Self {
        Self { dimension: Some(dimension), maps, optimised: true, ..Self::default() }
    }

    /// The pin that sets the frame of the site's map.
    pub fn pin(&self) -> Option<PinFrame> {
        self.maps.first()?.pin
    }

    /// A run and the map that holds it. Of a run that lies in several maps, the part with its latest submap.
    pub fn run(&self, id: RunId) -> Option<(&Map, &PlacedRun)> {
        self.parts_of(id).max_by_key(|(_, run)| run.submaps.last().map(|placed| placed.submap.id))
    }

    /// A submap and the map that holds it.
    pub fn submap(&self, id: SubmapId) -> Option<(&Map, &PlacedSubmap)> {
        self.parts_of(id.run).find_map(|(map, run)| {
            Some((map, &run.submaps[run.submaps.binary_search_by_key(&id, |placed| placed.submap.id).ok()?]))
        })
    }

    pub(crate) fn parts_of(&self, id: RunId) -> impl Iterator<Item = (&Map, &PlacedRun)> {
        self.maps.iter().filter_map(move |map| Some((map, map.runs.iter().find(|run| run.id == id)?)))
    }
}

impl Map {
    /// One of which nothing is known but its runs.
    pub fn new(id: RunId, runs: Vec<PlacedRun>) -> Self {
        Self {
            id,
            runs,
            apart_because: None,
            joins: Vec::new(),
            rivals: Vec::new(),
            georeference: None,
            pin: None,
        }
    }

    /// The submaps of all its runs.
    pub fn submaps(&self) -> impl Iterator<Item = &PlacedSubmap> {
        self.runs.iter().flat_map(|run| &run.submaps)
    }
}

impl PlacedRun {
    /// The stamp and `map_from_sensor` of every input scan. A saved grid or a whole cloud gives its own frame, at
    /// stamp 0.
    pub fn trajectory(&self) -> impl Iterator<Item = (Stamp, Pose<3>)> {
        self.submaps.iter().flat_map(PlacedSubmap::rows)
    }
}

impl PlacedSubmap {
    pub(super) fn rows(&self) -> impl Iterator<Item = (Stamp, Pose<3>)> {
        let grid = self.submap.grid.as_ref().map(|_| (Stamp(0), self.map_from_submap));
        let cloud = (self.submap.id.sequence == 0 && self.submap.is_of_a_cloud())
            .then(|| (Stamp(0), self.map_from_submap * self.submap.odom_from_submap.inverse()));
        grid.or(cloud)
            .into_iter()
            .chain(self.submap.scans.iter().map(|scan| (scan.stamp, self.pose_of(scan))))
    }

    /// A scan between two keyframes follows both, the nearer the more.
    fn pose_of(&self, scan: &ScanPose) -> Pose<3> {
        let (own, next) = (scan.keyframe as usize, scan.keyframe as usize + 1);
        let (by_own, behind) = (
            self.map_from_keyframes[own] * scan.keyframe_from_sensor,
            scan.keyframe_from_sensor.translation.norm(),
        );
        let Some(map_from_next) = self.map_from_keyframes.get(next).filter(|_| behind > 0.0) else {
            return by_own;
        };
        let [own, next] = [own, next].map(|keyframe| self.submap.keyframes[keyframe].submap_from_sensor);
        let next_from_sensor = next.between(&own) * scan.keyframe_from_sensor;
        by_own.interpolate(
            &(*map_from_next * next_from_sensor),
            behind / (behind + next_from_sensor.translation.norm()),
        )
    }
}
