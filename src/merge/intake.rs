//! Makes nodes of new submaps, and hangs each on its run by the agent's own steps.

use std::sync::Arc;

use rayon::prelude::*;

use super::site::{Node, NodeKey, Site};
use crate::geometry::{Eigen, Pose, diagonal, project_information};
use crate::graph::Estimate;
use crate::loops::{LEANING, Place};
use crate::submap::{Keyframe, Submap, virtual_scans};

/// Scan matching drifts more than its own matches show, because each takes the recent map for true.
/// These are added per metre or radian moved: m² and rad².
const DRIFT: [f64; 2] = [5e-5, 1e-5];

impl<const D: usize, const N: usize> Node<D, N> {
    fn local_from_keyframe(&self, keyframe: usize) -> Pose<D> {
        (self.submap.local_from_submap * self.keyframes()[keyframe].submap_from_sensor).convert()
    }

    /// The agent's step onto one of this node's keyframes. The step onto the first needs the node before.
    pub fn step_onto(&self, keyframe: usize, previous: &Self) -> Estimate<D, N> {
        let (before, follows) = match keyframe.checked_sub(1) {
            Some(before) => (self.local_from_keyframe(before), true),
            None => (
                previous.local_from_keyframe(previous.refined.len() - 1),
                previous.key.submap.sequence + 1 >= self.key.submap.sequence,
            ),
        };
        let pose = before.between(&self.local_from_keyframe(keyframe));
        if self.is_rigid() {
            return Estimate { pose, covariance: diagonal::<D, N>([1e-8, 1e-10]) };
        }
        let moved = pose.translation.norm() + pose.angle() + 0.05;
        let matching = match self.keyframes()[keyframe].step_information.filter(|_| follows) {
            Some(information) => {
                Eigen::of(&project_information::<N>(&information)).rebuilt(|value| 1.0 / value.max(1e-2))
            }
            None => diagonal::<D, N>(DRIFT) * (4.0 * moved),
        };
        Estimate { pose, covariance: matching + diagonal::<D, N>(DRIFT) * moved }
    }

    /// The pose that a map's oldest node has: its run's own frame, levelled if that leans.
    pub fn home(&self) -> Pose<D> {
        let local_from_place = self.submap.local_from_submap * self.place.submap_from_place.convert();
        let levelling = Pose::levelling(&(local_from_place.rotation * self.place.up));
        if levelling.angle() > LEANING { levelling * local_from_place } else { local_from_place }.convert()
    }
}

/// A submap's places, each with the virtual scans that it was made of, if it is a finished grid.
fn places_of<const D: usize>(submap: &Submap) -> Vec<(Place<D>, Option<Vec<Keyframe>>)> {
    let up = submap.rough_up();
    let Some(grid) = &submap.grid else { return vec![(Place::new(&submap.keyframes, &up), None)] };
    let mut groups = virtual_scans(grid);
    if groups.is_empty() {
        groups.push(vec![Keyframe {
            submap_from_sensor: Pose::identity(),
            points: Vec::new(),
            step_information: None,
        }]);
    }
    groups.into_par_iter().map(|keyframes| (Place::new(&keyframes, &up), Some(keyframes))).collect()
}

impl<const D: usize, const N: usize> Site<D, N> {
    pub fn queue(&mut self, submap: Arc<Submap>) {
        if self.newest.get(&submap.id.run).is_none_or(|&newest| submap.id.sequence > newest) {
            self.newest.insert(submap.id.run, submap.id.sequence);
            self.queued.push(submap);
        }
    }

    /// Says whether there was anything to take in.
    pub fn take_in_queued(&mut self) -> bool {
        let prepared: Vec<_> =
            self.queued.par_drain(..).map(|submap| (places_of::<D>(&submap), submap)).collect();
        let arrived = !prepared.is_empty();
        for (places, submap) in prepared {
            let first = self.nodes.len();
            let earlier =
                self.nodes_of.range(..submap.id).next_back().filter(|(id, _)| id.run == submap.id.run);
            let mut previous = earlier.map(|(_, nodes)| nodes.end - 1);
            for (part, (place, virtual_keyframes)) in places.into_iter().enumerate() {
                let node = Node {
                    key: NodeKey { submap: submap.id, part: part as u32 },
                    submap: Arc::clone(&submap),
                    virtual_keyframes: virtual_keyframes.map(Into::into),
                    place: Arc::new(place),
                    previous: None,
                    rank: 0,
                    first_keyframe: self.nodes.last().map_or(0, |last| last.keyframe_numbers().end),
                    pose: Pose::identity(),
                    refined: Vec::new(),
                    published: None,
                    searched_at: None,
                    recognised: false,
                    grid: None,
                };
                self.append(node, previous);
                previous = Some(self.nodes.len() - 1);
            }
            self.nodes_of.insert(submap.id, first..self.nodes.len());
        }
        arrived
    }

    fn append(&mut self, mut node: Node<D, N>, previous: Option<usize>) {
        node.refined = (0..node.keyframes().len()).map(|keyframe| node.measured(keyframe)).collect();
        node.pose = node.home();
        if let Some(index) = previous {
            let before = &self.nodes[index];
            let leaving = (before.middle() + 1..before.refined.len())
                .map(|keyframe| before.step_onto(keyframe, before));
            let entering = (0..=node.middle()).map(|keyframe| node.step_onto(keyframe, before));
            let step = leaving
                .chain(entering)
                .fold(Estimate::certain(Pose::identity()), |sum, step| sum.then(&step));
            (node.previous, node.rank) = (Some((index, step)), before.rank + 1);
            node.pose = (before.pose * step.pose).renormalised();
        }
        self.nodes.push(node);
        self.carry_on(self.nodes.len() - 1);
    }

    /// Hangs a node's keyframes on where the heavy stages put its run, so that the correction does not jump back.
    pub fn carry_on(&mut self, index: usize) {
        let node = &self.nodes[index];
        let Some((previous, step)) = node.previous else { return };
        let before = &self.nodes[previous];
        let last = before.refined.len() - 1;
        let shift = step.pose.inverse() * before.refined[last] * before.measured(last).inverse() * step.pose;
        self.nodes[index].refined = (0..node.refined.len())
            .map(|keyframe| (shift * node.measured(keyframe)).renormalised())
            .collect();
    }
}
