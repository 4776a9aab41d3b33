//! The submaps that have left the graph. Each hangs on another submap, so its trajectory rows follow the map.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Node;
use crate::geometry::{Dimension, Pose, Vector};
use crate::submap::{RunId, Stored, Submap, SubmapId};

/// Metres and radians in one unit of a bend.
const BEND_UNIT: f64 = 1e-5;

/// How a replaced submap lay when it left.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tether {
    pub id: SubmapId,
    /// It was in the graph then, and may have left since.
    pub anchor: SubmapId,
    /// The logarithm of `anchor_from_submap`.
    offset: [f64; 6],
    /// For each keyframe, the twist from where its agent had it.
    bends: Box<[i32]>,
}

impl Tether {
    /// Each node comes with `map_from_keyframe` of its keyframes.
    pub fn new<const D: usize, const N: usize>(
        own: (&Node<D>, &[Pose<D>]),
        anchor: (&Node<D>, &[Pose<D>]),
    ) -> Self {
        let [map_from_submap, map_from_anchor] =
            [own, anchor].map(|(node, poses)| poses[node.middle()] * node.submap_from_place().inverse());
        let (node, poses) = own;
        let bend = |(measured, pose): (&Pose<D>, &Pose<D>)| -> [i32; N] {
            let twist = (poses[node.middle()] * *measured).between(pose).log::<N>();
            twist.map(|part| (part / BEND_UNIT).round() as i32).into()
        };
        Self {
            id: node.key().submap,
            anchor: anchor.0.key().submap,
            offset: map_from_anchor.between(&map_from_submap).convert::<3>().log::<6>().into(),
            bends: node.measured().iter().zip(poses).flat_map(bend).collect(),
        }
    }

    pub fn hung_on(&self, anchor: SubmapId, anchor_from_submap: &Pose<3>) -> Self {
        Self { anchor, offset: anchor_from_submap.log::<6>().into(), ..self.clone() }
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

#[derive(Debug)]
pub struct Replaced {
    pub tether: Tether,
    pub stored: Stored,
}

/// By run, in order of sequence. A clone shares it.
#[derive(Clone, Debug, Default)]
pub struct Past(Arc<BTreeMap<RunId, Arc<Vec<Arc<Replaced>>>>>);

impl Past {
    /// Leaves out those that are not `stored` any more. What hung on one of them hangs on its anchor.
    pub fn of<'a>(
        tethers: impl Iterator<Item = &'a Tether> + Clone,
        stored: impl Fn(SubmapId) -> Option<Stored>,
    ) -> Self {
        let gone: FxHashMap<_, _> = tethers
            .clone()
            .filter(|tether| stored(tether.id).is_none())
            .map(|tether| (tether.id, tether))
            .collect();
        let mut past = Self::default();
        for (mut tether, stored) in tethers.filter_map(|tether| Some((tether.clone(), stored(tether.id)?))) {
            // The bound is for a checkpoint that has been tampered with.
            for _ in 0..gone.len() {
                let Some(next) = gone.get(&tether.anchor) else { break };
                tether =
                    tether.hung_on(next.anchor, &(next.anchor_from_submap() * tether.anchor_from_submap()));
            }
            past.add(Replaced { tether, stored });
        }
        past
    }

    pub fn add(&mut self, replaced: Replaced) {
        let id = replaced.tether.id;
        let run = Arc::make_mut(Arc::make_mut(&mut self.0).entry(id.run).or_default());
        run.insert(run.partition_point(|other| other.tether.id < id), Arc::new(replaced));
    }

    pub fn remove(&mut self, id: SubmapId) {
        if let Some(run) = Arc::make_mut(&mut self.0).get_mut(&id.run) {
            Arc::make_mut(run).retain(|other| other.tether.id != id);
        }
    }

    /// The submap in the graph that it hangs on in the end, and its pose in that one's frame.
    pub fn anchor_of(&self, replaced: &Replaced) -> (SubmapId, Pose<3>) {
        let chain = std::iter::successors(Some(replaced), |link| self.get(link.tether.anchor));
        chain.fold((replaced.tether.id, Pose::identity()), |(_, offset), link| {
            (link.tether.anchor, link.tether.anchor_from_submap() * offset)
        })
    }

    pub fn of_run(&self, run: RunId) -> &[Arc<Replaced>] {
        self.0.get(&run).map_or(&[], |run| run)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Replaced> + Clone {
        self.0.values().flat_map(|run| run.iter().map(Arc::as_ref))
    }

    /// Those of one run that come after a submap, and before sequence number `end`.
    pub fn after(&self, id: SubmapId, end: u32) -> &[Arc<Replaced>] {
        let run = self.of_run(id.run);
        let until = |sequence| run.partition_point(|other| other.tether.id.sequence < sequence);
        &run[until(id.sequence)..until(end.max(id.sequence))]
    }

    pub fn get(&self, id: SubmapId) -> Option<&Replaced> {
        self.after(id, id.sequence.saturating_add(1)).first().map(Arc::as_ref)
    }
}
