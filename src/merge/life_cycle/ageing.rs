//! Finds the submaps that newer ones have replaced, wholly or nearly.

use std::collections::BTreeSet;
use std::mem::discriminant;

use rayon::prelude::*;

use super::witness::{first_seen_gone, is_still_needed};
use crate::merge::ids::NodeId;
use crate::merge::pose_graph::{Layout, NodeTree, Rulings};
use crate::merge::submaps::{Node, SubmapStore};
use crate::submap::Gone;

/// A submap is replaced once `COVERED` of its walls have each been seen again, or seen through, by this many newer ones.
const SIGHTINGS: usize = 6;
const COVERED: f64 = 0.97;
/// With this many on `MOSTLY` of its walls, the others are hidden and may never be seen often. One sighting of those will
/// do. Without that it stays for them, and rests.
const CROWD: usize = 3 * SIGHTINGS;
const MOSTLY: f64 = 0.8;
/// The newest submaps near it that are asked.
const ASKED: usize = 100;
/// The oldest submaps of a place stay while half of their walls stand. Each new one is then tied to the same ones, and
/// the frame does not wander from lap to lap.
const LASTING: usize = 2;
/// Every so-manieth wall is looked at.
const STRIDE: usize = 2;

pub struct Aged {
    pub node: NodeId,
    pub fate: Fate,
    /// The newer nodes that have seen its walls, each wall at least `sightings` times. A witness that is no longer needed
    /// has none.
    pub successors: Vec<NodeId>,
    pub sightings: usize,
}

impl Aged {
    /// Whether a verdict on an earlier state of the site holds for the present one. Meanwhile its node may have gone on in
    /// life, and a join or a loop may have been withdrawn.
    pub fn still_holds<const D: usize>(
        &self,
        then: &SubmapStore<D>,
        was: &Layout<D>,
        now: &SubmapStore<D>,
        is: &Layout<D>,
    ) -> bool {
        let lies_so = |&other: &NodeId| {
            now.get(other).is_some_and(|successor| {
                let moved =
                    successor.distance(&was.relative(self.node, other), &is.relative(self.node, other));
                is.share_a_map(self.node, other) && moved < successor.capture()
            })
        };
        let is_unchanged = |node: &Node<D>| discriminant(&node.life) == discriminant(&then[self.node].life);
        now.get(self.node).is_some_and(is_unchanged) && self.successors.iter().all(lies_so)
    }
}

#[derive(Debug, PartialEq)]
pub enum Fate {
    Rest,
    /// With what it was the first to see gone.
    Replace(Vec<Gone>),
}

/// The site whose nodes are judged.
#[derive(Clone, Copy)]
pub struct Ageing<'a, const D: usize, const N: usize> {
    pub submaps: &'a SubmapStore<D>,
    pub layout: &'a Layout<D>,
    pub rulings: &'a Rulings<D, N>,
}

impl<const D: usize, const N: usize> Ageing<'_, D, N> {
    /// What becomes of the older nodes, in rising order, now that those from `first_new` on have come.
    pub fn after(self, first_new: NodeId) -> Vec<Aged> {
        let tree = self.layout.tree();
        let due: BTreeSet<_> =
            self.submaps.since(first_new).flat_map(|new| self.near(new.id, &tree)).collect();
        due.into_par_iter().filter_map(|node| self.judge(node, &tree)).collect()
    }

    fn near(self, index: NodeId, tree: &NodeTree<D>) -> Vec<NodeId> {
        let (Self { submaps, layout, rulings }, node) = (self, &self.submaps[index]);
        // Other passes are cut into submaps elsewhere, so those that overlap it may lie a whole length away.
        let half = node.measured.iter().map(|pose| pose.translation.norm()).fold(0.0, f64::max);
        let mut near = tree.within(&layout.pose(index).translation, f64::max(1.5 * node.lever(), 2.0 * half));
        near.retain(|&other| {
            (!submaps[other].is_blank() || submaps[other].change_evidence().is_some())
                && layout.share_a_map(index, other)
                && !rulings.removes(submaps[other].run())
        });
        near
    }

    fn judge(self, node: NodeId, tree: &NodeTree<D>) -> Option<Aged> {
        let Self { submaps, layout, .. } = self;
        let near = self.near(node, tree).into_iter().filter(|&other| other != node);
        let (earlier, later): (Vec<_>, Vec<_>) = near.partition(|&other| other < node);
        if submaps[node].change_evidence().is_some() {
            let spent = Aged { node, fate: Fate::Replace(Vec::new()), successors: Vec::new(), sightings: 0 };
            return (!is_still_needed(node, &earlier, submaps, layout)).then_some(spent);
        }
        let [older, newer] = [&earlier, &later]
            .map(|side| Vec::from_iter(side.iter().copied().filter(|&other| !submaps[other].is_blank())));
        let mut aged = self.cover(node, &newer).filter(|_| !self.is_lasting(node, &older, &newer))?;
        if let Fate::Replace(gone) = &mut aged.fate {
            *gone = first_seen_gone(node, &earlier, submaps, layout);
        }
        Some(aged)
    }

    /// `None` if the `newer` nodes have seen too little of its walls.
    fn cover(self, node: NodeId, newer: &[NodeId]) -> Option<Aged> {
        let Self { submaps, layout, .. } = self;
        // A saved map has seen nothing, so it replaces nothing.
        let newer = Vec::from_iter(newer.iter().copied().filter(|&other| !submaps[other].is_saved_map));
        if newer.len() < SIGHTINGS || submaps[node].is_saved_map {
            return None;
        }
        let (place, slack) = (submaps[node].place(), submaps[node].scale.voxel);
        let (mut successors, mut counts) = (Vec::new(), Vec::new());
        let reach = |counts: &[usize], sightings: usize, share: f64| {
            counts.iter().filter(|&&count| count >= sightings).count() as f64 >= share * counts.len() as f64
        };
        for &other in newer.iter().rev().take(ASKED) {
            let (later, relative) = (submaps[other].place(), layout.relative(other, node));
            let met = place.walls_met(&later, relative, slack, STRIDE);
            for (wall, (met, gone)) in met.zip(place.walls_seen_through(&later, relative, STRIDE)).enumerate()
            {
                counts.resize(counts.len().max(wall + 1), 0);
                counts[wall] += usize::from(met || gone);
                successors.extend(((met || gone) && successors.last() != Some(&other)).then_some(other));
            }
            if reach(&counts, SIGHTINGS, COVERED) {
                return Some(Aged {
                    node,
                    fate: Fate::Replace(Vec::new()),
                    successors,
                    sightings: SIGHTINGS,
                });
            }
        }
        let fate = if reach(&counts, 1, COVERED) { Fate::Replace(Vec::new()) } else { Fate::Rest };
        reach(&counts, CROWD, MOSTLY).then_some(Aged { node, fate, successors, sightings: 1 })
    }

    fn is_lasting(self, node: NodeId, older: &[NodeId], newer: &[NodeId]) -> bool {
        let (place, slack) = (self.submaps[node].place(), self.submaps[node].scale.voxel);
        let shows_the_same = |&&other: &&NodeId| {
            place.overlap_with(&self.submaps[other].place(), &self.layout.relative(other, node), slack) > 0.5
        };
        older.iter().filter(shows_the_same).nth(LASTING - 1).is_none()
            && newer.iter().rev().take(4 * SIGHTINGS).any(|other| shows_the_same(&other))
    }
}
