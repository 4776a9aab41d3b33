//! The points and trajectory rows that go with a sketch: a snapshot that lists only the submaps in the graph, each as
//! [`Submap::head`] leaves it, and the end of each run that has left whole. They are read when asked for, so neither grows
//! in memory with the hours driven.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use super::{Map, PlacedRun, PlacedSubmap, PublishedPoses, Snapshot};
use crate::cache::Cache;
use crate::geometry::{Pose, Stamp, Vector};
use crate::grid_map::Warp;
use crate::merge::submaps::{Node, SubmapStore, Trimmed, TrimmedSubmaps};
use crate::submap::{Stored, SubmapId};

#[derive(Clone, Debug)]
struct Archived {
    stored: Stored,
    /// Its place in the order of arrival, and what maps are drawn from. `None` once newer submaps have replaced all of it.
    drawn: Option<(usize, Stored)>,
    is_whole: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Archive {
    in_graph: BTreeMap<SubmapId, Archived>,
    trimmed: TrimmedSubmaps,
    warps: BTreeMap<SubmapId, Arc<Warp>>,
}

/// What a run's part of a map holds, replaced submaps included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RunCounts {
    pub submaps: usize,
    pub scans: usize,
}

impl Archive {
    pub(super) fn new<const D: usize>(submaps: &SubmapStore<D>, poses: &PublishedPoses<D>) -> Self {
        let entry = |node: &Node<D>| {
            let (stored, is_whole) = (&node.payload.stored, node.life.is_whole());
            let drawn = node.change_evidence().map(|evidence| &evidence.beams).or(is_whole.then_some(stored));
            let drawn = drawn.map(|drawn| (node.id.0 as usize, drawn.clone()));
            (node.key.submap, Archived { stored: stored.clone(), drawn, is_whole })
        };
        Self {
            in_graph: submaps.iter().map(entry).collect(),
            trimmed: submaps.trimmed().clone(),
            warps: submaps.iter().filter_map(|node| Some((node.key.submap, poses.warp(node.id)?))).collect(),
        }
    }

    /// For submaps that are whole and in memory, the oldest first.
    pub fn of<'a>(submaps: impl IntoIterator<Item = &'a PlacedSubmap>) -> Self {
        let entry = |(arrival, placed): (usize, &PlacedSubmap)| {
            let stored = Stored::from(Arc::clone(&placed.submap));
            (placed.submap.id, Archived { drawn: Some((arrival, stored.clone())), stored, is_whole: true })
        };
        Self { in_graph: submaps.into_iter().enumerate().map(entry).collect(), ..Self::default() }
    }

    /// A submap that maps are drawn from, after its place in the order of arrival. Robots' clocks are never compared.
    pub fn current(&self, id: SubmapId) -> Option<(usize, &Stored)> {
        self.in_graph.get(&id)?.drawn.as_ref().map(|(arrival, stored)| (*arrival, stored))
    }

    /// Whether maps are drawn from all of its beams.
    pub fn is_whole(&self, id: SubmapId) -> bool {
        self.in_graph.get(&id).is_some_and(|entry| entry.is_whole)
    }

    /// From the cells of a saved grid to the map, if it is bent.
    pub fn warp(&self, id: SubmapId) -> Option<&Arc<Warp>> {
        self.warps.get(&id)
    }

    /// A lattice over the own frame of a run that is a bent grid, each vertex with where it lies in the map.
    pub fn warp_vertices(&self, run: &PlacedRun) -> Vec<[Vector<2>; 2]> {
        let bent = run
            .submaps
            .iter()
            .find_map(|placed| Some((placed.submap.grid.as_ref()?, self.warp(placed.submap.id)?)));
        let vertices = bent.into_iter().flat_map(|(grid, warp)| {
            warp.vertices().map(|[own, moved]| [grid.submap_from_grid.convert::<2>().apply(&own), moved])
        });
        vertices.collect()
    }

    /// The one that holds its points.
    pub fn cache(&self) -> Cache {
        let first = self.in_graph.values().next();
        first.map_or_else(Cache::default, |entry| entry.stored.contents().cache().clone())
    }

    pub fn is_trimmed(&self, id: SubmapId) -> bool {
        self.trimmed.get(id).is_some()
    }

    /// Those of a map's submaps that have not.
    pub fn in_graph<'a>(&'a self, map: &'a Map) -> impl Iterator<Item = &'a PlacedSubmap> {
        map.submaps().filter(|placed| !self.is_trimmed(placed.submap.id))
    }

    /// Those between a submap in the graph and its run's next. The end of a run that has left stands for all of it.
    fn gap_after(&self, id: SubmapId) -> &[Arc<Trimmed>] {
        if self.is_trimmed(id) {
            return self.trimmed.of_run(id.run);
        }
        let next = self.in_graph.range((Bound::Excluded(id), Bound::Unbounded)).next();
        self.trimmed
            .after(id, next.filter(|(next, _)| next.run == id.run).map_or(0, |(next, _)| next.sequence))
    }

    pub fn counts(&self, run: &PlacedRun) -> RunCounts {
        let all = run.submaps.iter().flat_map(|placed| {
            let own = self.in_graph.get(&placed.submap.id).map(|entry| &entry.stored);
            own.into_iter().chain(self.gap_after(placed.submap.id).iter().map(|replaced| &replaced.stored))
        });
        all.fold(RunCounts::default(), |sum, stored| RunCounts {
            submaps: sum.submaps + 1,
            scans: sum.scans + stored.scans() as usize,
        })
    }

    /// `map_from_submap` by the anchors. `None` if they lead out of the map, as they may after an operator's decision.
    fn pose_in(&self, map: &Map, replaced: &Trimmed) -> Option<Pose<3>> {
        let (anchor, offset) = self.trimmed.anchor_of(replaced.anchor.id);
        let run = map.runs.iter().find(|run| run.id == anchor.run)?;
        let slot = run.submaps.binary_search_by_key(&anchor, |placed| placed.submap.id).ok()?;
        Some(run.submaps[slot].map_from_submap * offset)
    }

    /// A submap in the graph and those that have left after it, in order and with all their rows.
    fn stretch<'a>(&'a self, map: &'a Map, placed: &'a PlacedSubmap) -> impl Iterator<Item = PlacedSubmap> {
        let contents = self.in_graph.get(&placed.submap.id).and_then(|entry| entry.stored.contents().peek());
        let submap = Arc::clone(contents.as_ref().unwrap_or(&placed.submap));
        let mut map_from_local = placed.map_from_submap * submap.local_from_submap.inverse();
        let up: Vector<3> = placed.map_from_submap.rotation * placed.up;
        let later = self.gap_after(submap.id).iter().filter_map(move |replaced| {
            let submap = replaced.stored.contents().peek()?;
            let by_steps = || map_from_local * submap.local_from_submap;
            let map_from_submap = self.pose_in(map, replaced).unwrap_or_else(by_steps);
            map_from_local = map_from_submap * submap.local_from_submap.inverse();
            Some(PlacedSubmap {
                map_from_keyframes: replaced
                    .anchor
                    .keyframes(&submap)
                    .map(|pose| map_from_submap * pose)
                    .collect(),
                up: map_from_submap.rotation.tr_mul(&up),
                map_from_submap,
                submap,
            })
        });
        (!self.is_trimmed(submap.id))
            .then(|| PlacedSubmap { submap, ..placed.clone() })
            .into_iter()
            .chain(later)
    }

    /// The rows from a submap in the graph up to its run's next, with one submap's in memory at a time.
    pub fn rows_from<'a>(
        &'a self,
        map: &'a Map,
        placed: &'a PlacedSubmap,
    ) -> impl Iterator<Item = (Stamp, Pose<3>)> {
        self.stretch(map, placed).flat_map(|placed| placed.rows().collect::<Vec<_>>())
    }

    /// Like [`PlacedRun::trajectory`].
    pub fn trajectory<'a>(
        &'a self,
        map: &'a Map,
        run: &'a PlacedRun,
    ) -> impl Iterator<Item = (Stamp, Pose<3>)> {
        run.submaps.iter().flat_map(move |placed| self.rows_from(map, placed))
    }

    /// The sketch with all of its submaps.
    pub fn complete(&self, mut sketch: Snapshot) -> Snapshot {
        for map in &mut sketch.maps {
            let all: Vec<Vec<_>> = map
                .runs
                .iter()
                .map(|run| run.submaps.iter().flat_map(|placed| self.stretch(map, placed)).collect())
                .collect();
            map.runs.iter_mut().zip(all).for_each(|(run, submaps)| run.submaps = submaps);
        }
        sketch
    }
}
