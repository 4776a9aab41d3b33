//! Every run in the order of arrival, also those that have left the graph whole. Such a run is shelved.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::{Nodes, Past, Replaced};
use crate::geometry::Pose;
use crate::submap::{RunId, ScanPose, Submap};

/// Where a shelved run ended.
#[derive(Clone, Debug)]
pub struct Tail {
    /// Its last submap, with only the last scan and that scan's keyframe.
    pub submap: Arc<Submap>,
    /// That keyframe as the heavy stages left it.
    pub submap_from_keyframe: Pose<3>,
}

impl Tail {
    fn of(last: &Replaced) -> Option<Self> {
        let whole = last.stored.contents().peek()?;
        let mut submap = whole.head();
        let keyframe = submap.scans.last().map_or(0, |scan| scan.keyframe as usize);
        submap.keyframes = vec![submap.keyframes.get(keyframe)?.clone()];
        submap.scans = submap.scans.iter().map(|&scan| ScanPose { keyframe: 0, ..scan }).collect();
        Some(Self {
            submap: submap.into(),
            submap_from_keyframe: last.tether.keyframes(&whole).nth(keyframe)?,
        })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listed {
    pub id: RunId,
    pub robot: String,
    /// 1 for a robot's first run, 2 for its next, and so on.
    pub ordinal: u32,
    /// `None` while it is in the graph.
    #[serde(skip)]
    pub tail: Option<Tail>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Roster(Vec<Listed>);

impl Roster {
    /// Lists the new runs, and strikes off those of which nothing is left.
    pub fn follow<const D: usize>(&mut self, nodes: &Nodes<D>, past: &Past) {
        let listed: FxHashSet<_> = self.0.iter().map(|run| run.id).collect();
        for first in nodes.iter().filter(|node| node.rank() == 0 && !listed.contains(&node.run())) {
            let ordinal = self.latest_of(first.robot()).map_or(1, |run| run.ordinal + 1);
            self.0.push(Listed { id: first.run(), robot: first.robot().to_owned(), ordinal, tail: None });
        }
        self.0.retain_mut(|run| {
            let is_in_graph = nodes.submaps_of(run.id).next().is_some();
            run.tail = past.of_run(run.id).last().filter(|_| !is_in_graph).and_then(|last| {
                run.tail.take().filter(|tail| tail.submap.id == last.tether.id).or_else(|| Tail::of(last))
            });
            is_in_graph || run.tail.is_some()
        });
    }

    pub fn iter(&self) -> impl Iterator<Item = &Listed> {
        self.0.iter()
    }

    /// Whether the run's robot has begun another.
    pub fn has_ended(&self, run: &Listed) -> bool {
        self.latest_of(&run.robot).is_some_and(|latest| latest.id != run.id)
    }

    fn latest_of(&self, robot: &str) -> Option<&Listed> {
        self.0.iter().rfind(|run| run.robot == robot)
    }
}
