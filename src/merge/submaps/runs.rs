//! Every run in the order of arrival, also those that have been trimmed whole.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Trimmed, TrimmedSubmaps};
use crate::geometry::Pose;
use crate::submap::{RunId, ScanPose, Submap};

/// Where a run ended that has been trimmed whole.
#[derive(Clone, Debug)]
pub struct Tail {
    /// Its last submap, with only the last scan and that scan's keyframe.
    pub submap: Arc<Submap>,
    /// That keyframe as the heavy stages left it.
    pub submap_from_keyframe: Pose<3>,
}

impl Tail {
    fn of(last: &Trimmed) -> Option<Self> {
        let whole = last.stored.contents().peek()?;
        let mut submap = whole.head();
        let keyframe = submap.scans.last().map_or(0, |scan| scan.keyframe as usize);
        submap.keyframes = vec![submap.keyframes.get(keyframe)?.clone()];
        submap.scans = submap.scans.iter().map(|&scan| ScanPose { keyframe: 0, ..scan }).collect();
        Some(Self {
            submap: submap.into(),
            submap_from_keyframe: last.anchor.keyframes(&whole).nth(keyframe)?,
        })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RunRecord {
    pub id: RunId,
    pub robot: String,
    /// 1 for a robot's first run, 2 for its next, and so on.
    pub ordinal: u32,
    /// `None` while it is in the graph.
    #[serde(skip)]
    pub tail: Option<Tail>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RunTable(Vec<RunRecord>);

impl RunTable {
    /// For a run that has a node in the graph.
    pub(super) fn enter(&mut self, id: RunId, robot: &str) {
        let ordinal = self.latest_of(robot).map_or(1, |run| run.ordinal + 1);
        match self.0.iter_mut().rfind(|run| run.id == id) {
            Some(run) => run.tail = None,
            None => self.0.push(RunRecord { id, robot: robot.to_owned(), ordinal, tail: None }),
        }
    }

    /// Gives those that have left the graph their tails, and strikes off those of which nothing is left.
    pub(super) fn follow(&mut self, is_in_graph: impl Fn(RunId) -> bool, trimmed: &TrimmedSubmaps) {
        self.0.retain_mut(|run| {
            let is_in_graph = is_in_graph(run.id);
            run.tail = trimmed.of_run(run.id).last().filter(|_| !is_in_graph).and_then(|last| {
                run.tail.take().filter(|tail| tail.submap.id == last.anchor.id).or_else(|| Tail::of(last))
            });
            is_in_graph || run.tail.is_some()
        });
    }

    pub fn iter(&self) -> impl Iterator<Item = &RunRecord> {
        self.0.iter()
    }

    /// Whether the run's robot has begun another.
    pub fn has_ended(&self, run: &RunRecord) -> bool {
        self.latest_of(&run.robot).is_some_and(|latest| latest.id != run.id)
    }

    fn latest_of(&self, robot: &str) -> Option<&RunRecord> {
        self.0.iter().rfind(|run| run.robot == robot)
    }
}
