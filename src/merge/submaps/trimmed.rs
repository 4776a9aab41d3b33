//! The submaps that have left the graph. Each hangs on another submap, so its trajectory rows follow the map.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::geometry::{Dimension, Pose, Vector};
use crate::merge::ids::NodeId;
use crate::submap::{RunId, Stored, Submap, SubmapId};

/// Metres and radians in one unit of a bend.
const BEND_UNIT: f64 = 1e-5;

/// How a submap lay when it was trimmed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Anchor {
    pub id: SubmapId,
    /// It was in the graph then, and may have left since.
    anchor: SubmapId,
    /// The logarithm of `anchor_from_submap`.
    offset: [f64; 6],
    /// For each keyframe, the twist from where its agent had it.
    bends: Box<[i32]>,
}

impl Anchor {
    /// `bends` are the keyframes' twists.
    pub fn new<const N: usize>(
        id: SubmapId,
        anchor: SubmapId,
        anchor_from_submap: &Pose<3>,
        bends: &[Vector<N>],
    ) -> Self {
        let bends = bends.iter().flatten().map(|part| (part / BEND_UNIT).round() as i32).collect();
        Self { id, anchor, offset: anchor_from_submap.log::<6>().into(), bends }
    }

    /// Leaves out those of deleted submaps. What hung on one of them hangs on its anchor.
    pub fn surviving<'a>(
        all: impl Iterator<Item = &'a Self> + Clone,
        is_deleted: impl Fn(SubmapId) -> bool,
    ) -> Vec<Self> {
        let gone: FxHashMap<_, _> =
            all.clone().filter(|own| is_deleted(own.id)).map(|own| (own.id, own)).collect();
        let mut left: Vec<_> = all.filter(|own| !gone.contains_key(&own.id)).cloned().collect();
        for own in &mut left {
            // The bound is for a checkpoint that has been tampered with.
            for _ in 0..gone.len() {
                let Some(next) = gone.get(&own.anchor) else { break };
                own.offset = (next.anchor_from_submap() * own.anchor_from_submap()).log::<6>().into();
                own.anchor = next.anchor;
            }
        }
        left
    }

    fn anchor_from_submap(&self) -> Pose<3> {
        Pose::exp::<6>(&self.offset.into())
    }

    /// `submap_from_sensor` of each keyframe, as the heavy stages left it.
    pub fn keyframes<'a>(&'a self, submap: &'a Submap) -> impl Iterator<Item = Pose<3>> {
        fn bend<const D: usize, const N: usize>(bends: &[i32], keyframe: usize) -> Pose<3> {
            let part =
                |axis| bends.get(keyframe * N + axis).map_or(0.0, |&units| f64::from(units) * BEND_UNIT);
            Pose::<D>::exp(&Vector::<N>::from_fn(|axis, _| part(axis))).convert()
        }
        let bend = if submap.dimension == Dimension::Two { bend::<2, 3> } else { bend::<3, 6> };
        let keyframes = submap.keyframes.iter().enumerate();
        keyframes.map(move |(index, keyframe)| keyframe.submap_from_sensor * bend(&self.bends, index))
    }
}

#[derive(Clone, Debug)]
pub struct Trimmed {
    /// The id that it had, and has again if it comes back.
    pub node: NodeId,
    pub anchor: Anchor,
    /// The submap as it came, and the same for reading its rows.
    pub whole: Stored,
    pub stored: Stored,
}

/// By run, in order of sequence. A clone shares it.
#[derive(Clone, Debug, Default)]
pub struct TrimmedSubmaps(Arc<BTreeMap<RunId, Arc<Vec<Arc<Trimmed>>>>>);

impl TrimmedSubmaps {
    pub(super) fn insert(&mut self, trimmed: Trimmed) {
        let id = trimmed.anchor.id;
        let run = Arc::make_mut(Arc::make_mut(&mut self.0).entry(id.run).or_default());
        run.insert(run.partition_point(|other| other.anchor.id < id), Arc::new(trimmed));
    }

    pub(super) fn remove(&mut self, id: SubmapId) -> Option<NodeId> {
        let node = self.get(id)?.node;
        Arc::make_mut(Arc::make_mut(&mut self.0).get_mut(&id.run)?).retain(|other| other.node != node);
        Some(node)
    }

    pub(super) fn without(&self, is_deleted: impl Fn(SubmapId) -> bool) -> Self {
        let (mut left, anchors) = (Self::default(), Anchor::surviving(self.anchors(), is_deleted));
        for (old, anchor) in anchors.into_iter().filter_map(|anchor| Some((self.get(anchor.id)?, anchor))) {
            left.insert(Trimmed { anchor, ..old.clone() });
        }
        left
    }

    /// The submap that one hangs on in the end, and its pose in that one's frame. One that is not trimmed is its own anchor.
    pub fn anchor_of(&self, id: SubmapId) -> (SubmapId, Pose<3>) {
        let chain = std::iter::successors(self.get(id), |link| self.get(link.anchor.anchor));
        chain.fold((id, Pose::identity()), |(_, offset), link| {
            (link.anchor.anchor, link.anchor.anchor_from_submap() * offset)
        })
    }

    pub fn of_run(&self, run: RunId) -> &[Arc<Trimmed>] {
        self.0.get(&run).map_or(&[], |run| run)
    }

    pub fn anchors(&self) -> impl Iterator<Item = &Anchor> + Clone {
        self.0.values().flat_map(|run| run.iter().map(|trimmed| &trimmed.anchor))
    }

    /// Those of one run that come after a submap, and before sequence number `end`.
    pub fn after(&self, id: SubmapId, end: u32) -> &[Arc<Trimmed>] {
        let run = self.of_run(id.run);
        let until = |sequence| run.partition_point(|other| other.anchor.id.sequence < sequence);
        &run[until(id.sequence)..until(end.max(id.sequence))]
    }

    pub fn get(&self, id: SubmapId) -> Option<&Trimmed> {
        self.after(id, id.sequence.saturating_add(1)).first().map(Arc::as_ref)
    }
}
