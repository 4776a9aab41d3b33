//! Makes a snapshot of a site.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::ledger::Loop;
use super::site::{Node, Site};
use super::{LoopReport, Map, PlacedRun, PlacedSubmap, Snapshot};
use crate::geometry::{Pose, embed_information};
use crate::graph::Estimate;
use crate::loops::Outcome;

impl<const D: usize, const N: usize> Node<D, N> {
    fn published(&self) -> Option<&Arc<[Pose<3>]>> {
        self.published.as_ref().filter(|(pose, _)| *pose == self.pose).map(|(_, poses)| poses)
    }

    fn map_from_keyframes(&self) -> Arc<[Pose<3>]> {
        (0..self.submap.keyframes.len()).map(|keyframe| self.map_from_keyframe(keyframe).convert()).collect()
    }
}

impl<const D: usize, const N: usize> Site<D, N> {
    /// Works out the keyframes' poses of the nodes that have moved, for the snapshots to come.
    pub fn publish_poses(&mut self) {
        for node in self.nodes.iter_mut().filter(|node| node.published().is_none()) {
            node.published = Some((node.pose, node.map_from_keyframes()));
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        let mut maps = BTreeMap::<usize, Vec<PlacedRun>>::new();
        let mut ordinals = FxHashMap::<&str, u32>::default();
        for (index, first) in self.nodes.iter().enumerate().filter(|(_, node)| node.rank == 0) {
            let ordinal = ordinals.entry(&first.submap.robot).or_default();
            *ordinal += 1;
            let of_run = self.nodes_of.range(first.key.submap..).take_while(|(id, _)| id.run == first.run());
            let submaps: Vec<_> = of_run.map(|(_, nodes)| self.placed(nodes)).collect();
            if let Some(last) = submaps.last().filter(|_| !self.rulings.removes(first.run())) {
                let map_from_odom = correction(last);
                let run = PlacedRun {
                    id: first.run(),
                    robot: first.submap.robot.clone(),
                    ordinal: *ordinal,
                    map_from_odom,
                    submaps,
                };
                maps.entry(self.maps.root(index)).or_default().push(run);
            }
        }
        let mut maps: Vec<_> = maps.into_iter().collect();
        maps.sort_by_cached_key(|(root, _)| {
            Reverse((0..self.nodes.len()).filter(|&node| self.maps.root(node) == *root).count())
        });
        let largest = maps.first().map_or(0, |map| map.0);
        let map = |(root, runs): (usize, Vec<PlacedRun>)| Map {
            id: self.nodes[root].run(),
            runs,
            apart_because: (root != largest).then(|| self.why_apart(root, largest)),
        };
        Snapshot {
            maps: maps.into_iter().map(map).collect(),
            loops: self.all_loops().map(|found| self.report(found)).collect(),
            optimised: self.optimised && self.queued.is_empty(),
            notes: self.notes.clone(),
            ..Snapshot::default()
        }
    }

    fn placed(&self, nodes: &Range<usize>) -> PlacedSubmap {
        let node = &self.nodes[nodes.start];
        let submap_from_place: Pose<3> = node.place.submap_from_place.convert();
        PlacedSubmap {
            submap: Arc::clone(&node.submap),
            map_from_submap: node.map_from_keyframe(node.middle()).convert() * submap_from_place.inverse(),
            map_from_keyframes: node.published().cloned().unwrap_or_else(|| node.map_from_keyframes()),
            up: submap_from_place.rotation * node.place.up,
        }
    }

    fn report(&self, found: &Loop<D, N>) -> Arc<LoopReport> {
        let (first, outcome) =
            (found.report.get_or_init(|| Arc::new(self.first_report(found))), self.outcome_of(found));
        if (first.outcome, first.origin) == (outcome, found.origin) {
            return first.clone();
        }
        Arc::new(LoopReport { outcome, origin: found.origin, ..**first })
    }

    fn first_report(&self, found: &Loop<D, N>) -> LoopReport {
        let [from, to] = [found.from, found.to].map(|node| &self.nodes[node]);
        let [first, second] = [from, to].map(|node| Estimate::certain(node.place.submap_from_place));
        let relative = first.then(&found.relative).then(&second.inverse());
        LoopReport {
            id: found.id,
            from: from.key.submap,
            to: to.key.submap,
            ends: [first, second].map(|end| end.pose.convert::<3>().translation),
            relative: relative.pose.convert(),
            information: embed_information(&relative.information()),
            origin: found.origin,
            outcome: self.outcome_of(found),
            scores: found.scores,
        }
    }

    fn why_apart(&self, root: usize, largest: usize) -> String {
        let crosses = |found: &&Loop<D, N>| {
            let roots = [found.from, found.to].map(|node| self.maps.root(node));
            roots == [root, largest] || roots == [largest, root]
        };
        let mut counts = BTreeMap::<_, usize>::new();
        for found in self.all_loops().filter(crosses) {
            if let Outcome::Rejected(reason) = self.outcome_of(found) {
                *counts.entry(reason).or_default() += 1;
            }
        }
        if counts.is_empty() {
            return "none of its places looks like one in the largest map".to_owned();
        }
        let mut counts: Vec<_> = counts.into_iter().collect();
        counts.sort_by_key(|&(_, count)| Reverse(count));
        let reasons: Vec<_> = counts.iter().map(|(reason, count)| format!("{count}: {reason}")).collect();
        format!("every loop to the largest map was rejected ({})", reasons.join("; "))
    }
}

/// `map_from_odom` at a submap's last keyframe.
fn correction(placed: &PlacedSubmap) -> Pose<3> {
    let last = placed.map_from_keyframes.last().zip(placed.submap.keyframes.last());
    let map_from_submap =
        last.map_or(placed.map_from_submap, |(pose, keyframe)| *pose * keyframe.submap_from_sensor.inverse());
    map_from_submap * placed.submap.odom_from_submap.inverse()
}
