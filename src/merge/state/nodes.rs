//! What was received, less its points. Only its numbers ever change.

use std::collections::BTreeMap;
use std::ops::{Index, Range};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Marks, Part, Renumbering};
use crate::geometry::{Pose, Scale, Vector};
use crate::loops::LEANING;
use crate::submap::{RunId, SubmapId};

/// Names a node. A submap of keyframes has one part, and a finished grid many.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeKey {
    pub submap: SubmapId,
    pub part: u32,
}

/// A place in the first pose graph. Its frame is that of its middle keyframe.
#[derive(Clone)]
pub struct Node<const D: usize> {
    key: NodeKey,
    robot: String,
    is_grid: bool,
    is_finished: bool,
    scale: Scale,
    submap_from_place: Pose<D>,
    up: Vector<3>,
    home: Pose<D>,
    measured: Arc<[Pose<D>]>,
    marks: Arc<Marks>,
    local_from_last: Pose<D>,
    previous: Option<usize>,
    rank: usize,
    first_keyframe: usize,
}

impl<const D: usize> Node<D> {
    pub fn key(&self) -> NodeKey {
        self.key
    }

    pub fn run(&self) -> RunId {
        self.key.submap.run
    }

    pub fn robot(&self) -> &str {
        &self.robot
    }

    /// The id of a map whose oldest node this is: its run's, or after an unknown step one that is made from that.
    pub fn map_id(&self) -> RunId {
        let later = if self.rank == 0 { 0 } else { u64::from(self.key.submap.sequence) };
        RunId(self.run().0 ^ later.wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    /// Whether it is a piece of a finished grid or of a whole cloud.
    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    pub fn is_grid(&self) -> bool {
        self.is_grid
    }

    pub fn scale(&self) -> &Scale {
        &self.scale
    }

    pub fn submap_from_place(&self) -> Pose<D> {
        self.submap_from_place
    }

    /// Against gravity, in the place's frame.
    pub fn up(&self) -> Vector<3> {
        self.up
    }

    /// The pose that it has as a map's oldest node: its run's own frame, levelled if that leans.
    pub fn home(&self) -> Pose<D> {
        self.home
    }

    /// Each keyframe's pose in the place, as the agent measured it.
    pub fn measured(&self) -> &[Pose<D>] {
        &self.measured
    }

    pub fn marks(&self) -> &Marks {
        &self.marks
    }

    /// Its last keyframe by the agent's scan matching.
    pub fn local_from_last(&self) -> Pose<D> {
        self.local_from_last
    }

    /// The run's node before this one, unless the step from there is unknown.
    pub fn previous(&self) -> Option<usize> {
        self.previous
    }

    /// Counts the nodes of the run, those that are missing too. It skips one at an unknown step, so that the two sides are
    /// no neighbours.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The numbers of its keyframes among all of the site's.
    pub fn keyframe_numbers(&self) -> Range<usize> {
        self.first_keyframe..self.first_keyframe + self.measured.len()
    }

    /// The index of the keyframe whose frame the place has.
    pub fn middle(&self) -> usize {
        self.measured.len() / 2
    }

    /// That keyframe's number.
    pub fn middle_number(&self) -> usize {
        self.first_keyframe + self.middle()
    }

    /// Metres that weigh an error of heading against one of position.
    pub fn lever(&self) -> f64 {
        self.scale.reach / 2.0
    }

    /// How far apart two poses of it put its surroundings, in metres.
    pub fn distance(&self, a: &Pose<D>, b: &Pose<D>) -> f64 {
        let difference = a.between(b);
        difference.translation.norm() + difference.angle() * self.lever()
    }

    /// The uncertainty, in metres, up to which registration can be trusted to find this place's true match.
    pub fn capture(&self) -> f64 {
        (self.scale.reach / 16.0).max(0.5)
    }
}

fn home_of<const D: usize>(part: &Part<D>) -> Pose<D> {
    let local_from_place = part.submap().local_from_submap * part.place().submap_from_place.convert();
    let levelling = Pose::levelling(&(local_from_place.rotation * part.place().up));
    // One piece of a cloud may lie on a ramp.
    let leans = levelling.angle() > LEANING && !part.submap().is_of_a_cloud();
    if leans { levelling * local_from_place } else { local_from_place }.convert()
}

/// All nodes, in the order of arrival. Their keyframes are numbered through without gaps.
#[derive(Clone, Default)]
pub struct Nodes<const D: usize> {
    nodes: Vec<Arc<Node<D>>>,
    of_submap: BTreeMap<SubmapId, Range<usize>>,
}

impl<const D: usize> Index<usize> for Nodes<D> {
    type Output = Node<D>;

    fn index(&self, node: usize) -> &Node<D> {
        &self.nodes[node]
    }
}

impl<const D: usize> Nodes<D> {
    /// A run's submaps must come in order, and a submap's parts together. Returns the node's number.
    pub fn push(&mut self, part: &Part<D>) -> usize {
        let (submap, place, keyframes, number) = (part.submap(), part.place(), part.keyframes(), self.len());
        let earlier = self.at_or_before(submap.id);
        let previous = earlier.filter(|_| !submap.follows_a_cut());
        let parts = self.of_submap.entry(submap.id).or_insert(number..number);
        parts.end += 1;
        let in_submap = keyframes.iter().map(|keyframe| keyframe.submap_from_sensor);
        let measured: Arc<[_]> =
            in_submap.map(|pose| place.submap_from_place.between(&pose.convert())).collect();
        self.nodes.push(Arc::new(Node {
            key: NodeKey { submap: submap.id, part: (number - parts.start) as u32 },
            robot: submap.robot.clone(),
            is_grid: submap.grid.is_some(),
            is_finished: submap.grid.is_some() || submap.is_of_a_cloud(),
            scale: place.scale,
            submap_from_place: place.submap_from_place,
            up: place.up,
            home: home_of(part),
            marks: Marks::new(part.fixes(), &measured, place.up).into(),
            measured,
            local_from_last: (submap.local_from_submap * keyframes[keyframes.len() - 1].submap_from_sensor)
                .convert(),
            previous,
            rank: earlier.map(|earlier| &self.nodes[earlier]).map_or(0, |earlier| {
                let onward = (submap.id.sequence - earlier.key.submap.sequence).max(1) as usize;
                earlier.rank + onward + usize::from(previous.is_none())
            }),
            first_keyframe: self.nodes.last().map_or(0, |last| last.keyframe_numbers().end),
        }));
        number
    }

    /// A node that leaves must have one before it and one after it, which then follow each other; or its whole run leaves.
    pub fn renumber(&mut self, numbers: &Renumbering) {
        let old = std::mem::take(self).nodes;
        for node in (0..old.len()).filter(|&node| numbers.node(node).is_some()).map(|node| &old[node]) {
            let mut earlier = std::iter::successors(node.previous, |&before| old[before].previous);
            let number = self.len();
            self.of_submap.entry(node.key.submap).or_insert(number..number).end += 1;
            self.nodes.push(Arc::new(Node {
                previous: earlier.find_map(|before| numbers.node(before)),
                first_keyframe: self.nodes.last().map_or(0, |last| last.keyframe_numbers().end),
                ..Node::clone(node)
            }));
        }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Node<D>> {
        self.nodes.iter().map(Arc::as_ref)
    }

    /// The first node of each of a run's submaps, in order.
    pub fn submaps_of(&self, run: RunId) -> impl Iterator<Item = usize> {
        let ids = SubmapId { run, sequence: 0 }..=SubmapId { run, sequence: u32::MAX };
        self.of_submap.range(ids).map(|(_, nodes)| nodes.start)
    }

    /// The last node of a submap, or of the latest earlier one of its run.
    pub fn at_or_before(&self, submap: SubmapId) -> Option<usize> {
        let found = self.of_submap.range(..=submap).next_back().filter(|(id, _)| id.run == submap.run);
        found.map(|(_, nodes)| nodes.end - 1)
    }

    pub fn parts_of(&self, submap: SubmapId) -> Range<usize> {
        self.of_submap.get(&submap).cloned().unwrap_or_default()
    }

    pub fn find(&self, key: NodeKey) -> Option<usize> {
        self.parts_of(key.submap).nth(key.part as usize)
    }

    /// Whether satellite fixes say that node `b` does not lie at `a_from_b`.
    pub fn fixes_rule_out(&self, (a, b): (usize, usize), a_from_b: &Pose<D>) -> bool {
        self[a].marks.rule_out(&self[b].marks, &a_from_b.convert())
    }

    /// The runs of two nodes, the lower id first.
    pub fn runs_of(&self, a: usize, b: usize) -> (RunId, RunId) {
        let (a, b) = (self[a].run(), self[b].run());
        (a.min(b), a.max(b))
    }

    /// The node that holds a keyframe number, and the keyframe's index in it.
    pub fn locate(&self, number: usize) -> (usize, usize) {
        let node = self.nodes.partition_point(|node| node.first_keyframe <= number) - 1;
        (node, number - self[node].first_keyframe)
    }

    /// The nodes of two submaps that `relative` puts closest, and the second in the frame of the first.
    pub fn closest(
        &self,
        from: SubmapId,
        to: SubmapId,
        relative: &Pose<3>,
    ) -> Option<((usize, usize), Pose<D>)> {
        let (froms, tos) = (self.of_submap.get(&from)?, self.of_submap.get(&to)?);
        let frame = |node: usize| self[node].submap_from_place;
        let pairs = froms.clone().flat_map(|a| tos.clone().filter(move |&b| a != b).map(move |b| (a, b)));
        let placed = pairs.map(|(a, b)| ((a, b), frame(a).inverse() * relative.convert() * frame(b)));
        placed.min_by(|a, b| a.1.translation.norm().total_cmp(&b.1.translation.norm()))
    }
}
