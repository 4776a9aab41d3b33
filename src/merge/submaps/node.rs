//! A node of the first pose graph: what is known of it at once, and the way to its points.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::fixes::NodeFixes;
use super::part::Keyframes;
use super::{Life, Part};
use crate::cache::CacheHandle;
use crate::geometry::{Pose, Scale, Vector, point_of, vector_of};
use crate::grid_map::Pieces;
use crate::locate::MapPlace;
use crate::loops::{Outline, Place};
use crate::merge::ids::{KeyframeId, NodeId};
use crate::placement::OwnKinds;
use crate::submap::{ChangeEvidence, RunId, Stored, Submap, SubmapId};

/// Names a node outside its engine. A submap of keyframes has one part, and a grid many.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeKey {
    pub submap: SubmapId,
    pub part: u32,
}

/// Handles into the cache, for what is large.
#[derive(Clone)]
pub struct Payload<const D: usize> {
    /// The submap as it came.
    pub whole: Stored,
    /// The same, but perhaps without points once it is replaced.
    pub stored: Stored,
    /// The submap as [`Submap::head`] leaves it.
    pub head: Arc<Submap>,
    virtual_scans: Option<Keyframes>,
    place: CacheHandle<Place<D>>,
    /// It is small, and always at hand.
    pub outline: Arc<Outline<D>>,
    pub kinds: OwnKinds,
    is_blank: bool,
}

impl<const D: usize> Payload<D> {
    fn of(Part { submap, keyframes, place, stored, place_handle }: &Part<D>) -> Self {
        Self {
            whole: stored.clone(),
            stored: stored.clone(),
            head: if submap.grid.is_some() { Arc::clone(submap) } else { submap.head().into() },
            virtual_scans: submap.grid.is_some().then(|| keyframes.clone()),
            place: place_handle.clone(),
            outline: place.outline.clone().into(),
            kinds: OwnKinds::default(),
            is_blank: place.is_blank(),
        }
    }

    fn released(&self) -> Self {
        let place = self.place.get().emptied();
        Self {
            stored: self.whole.retired(),
            // What has been worked out from its points is known by the head's address.
            head: Arc::new(Submap::clone(&self.head)),
            outline: place.outline.clone().into(),
            place: self.place.cache().insert(place),
            kinds: OwnKinds::default(),
            is_blank: true,
            ..self.clone()
        }
    }
}

/// Its frame, that of its place, is its middle keyframe's. The store hands it out only to be read.
#[derive(Clone)]
pub struct Node<const D: usize> {
    pub id: NodeId,
    pub key: NodeKey,
    /// The run's node before this one, unless the step from there is unknown.
    pub previous: Option<NodeId>,
    /// Counts the nodes of the run, those that are missing too. It skips one at an unknown step, so that the two sides are
    /// no neighbours.
    pub rank: usize,
    /// Whether it is a piece of a grid or of a whole cloud.
    pub is_saved_map: bool,
    pub scale: Scale,
    pub submap_from_place: Pose<D>,
    /// Against gravity, in the place's frame.
    pub up: Vector<3>,
    /// The pose that it has as a map's oldest node: its run's own frame, levelled if that leans.
    pub home: Pose<D>,
    /// Each keyframe's pose in the place, as the agent measured it.
    pub measured: Arc<[Pose<D>]>,
    /// Its last keyframe by the agent's scan matching.
    pub local_from_last: Pose<D>,
    pub fixes: Arc<NodeFixes>,
    /// The first and the last keyframe onto which nothing fixed the step.
    pub unfixed: Option<[usize; 2]>,
    pub life: Life,
    pub payload: Payload<D>,
}

impl<const D: usize> Node<D> {
    /// `earlier` is the latest node of its run before it.
    pub(super) fn new(id: NodeId, part: &Part<D>, earlier: Option<&Self>) -> Self {
        let Part { submap, keyframes, place, .. } = part;
        let in_place = |pose: Pose<3>| place.submap_from_place.between(&pose.convert());
        let measured: Arc<[_]> =
            keyframes.iter().map(|keyframe| in_place(keyframe.submap_from_sensor)).collect();
        let previous = earlier.filter(|_| !submap.follows_a_cut()).map(|earlier| earlier.id);
        let sibling = earlier.filter(|earlier| earlier.key.submap == submap.id);
        let local_from_place = submap.local_from_submap * place.submap_from_place.convert();
        // One piece of a cloud may lie on a ramp.
        let levelling =
            place.levelling(&local_from_place, submap.up).filter(|_| D == 3 && !submap.is_of_a_cloud());
        Self {
            id,
            key: NodeKey { submap: submap.id, part: sibling.map_or(0, |sibling| sibling.key.part + 1) },
            previous,
            rank: earlier.map_or(0, |earlier| {
                let onward = (submap.id.sequence - earlier.key.submap.sequence).max(1) as usize;
                earlier.rank + onward + usize::from(previous.is_none())
            }),
            is_saved_map: submap.is_of_a_saved_map(),
            scale: place.scale,
            submap_from_place: place.submap_from_place,
            up: place.up,
            home: levelling.map_or(local_from_place, |turn| turn * local_from_place).convert(),
            local_from_last: (submap.local_from_submap * keyframes[keyframes.len() - 1].submap_from_sensor)
                .convert(),
            fixes: NodeFixes::new(submap, &measured, place.up).into(),
            unfixed: submap.unfixed(),
            measured,
            life: Life::Active,
            payload: Payload::of(part),
        }
    }

    pub fn run(&self) -> RunId {
        self.key.submap.run
    }

    pub fn robot(&self) -> &str {
        &self.payload.head.robot
    }

    /// The id of a map whose oldest node this is: its run's, or after an unknown step one that is made from that.
    pub fn map_id(&self) -> RunId {
        let later = if self.rank == 0 { 0 } else { u64::from(self.key.submap.sequence) };
        RunId(self.run().0 ^ later.wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    /// The first node of its submap.
    pub fn first_part(&self) -> NodeId {
        NodeId(self.id.0 - self.key.part)
    }

    pub fn keyframe(&self, index: usize) -> KeyframeId {
        KeyframeId { node: self.id, index: index as u32 }
    }

    pub fn last_keyframe(&self) -> KeyframeId {
        self.keyframe(self.measured.len() - 1)
    }

    /// The index of the keyframe whose frame the place has.
    pub fn middle(&self) -> usize {
        self.measured.len() / 2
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

    /// Lets go of its points, or reads them again, as the new state asks. The pieces of a grid stay whole.
    pub(super) fn set_life(&mut self, life: Life) {
        match (self.life.is_whole(), life.is_whole()) {
            (true, false) => self.payload = self.payload.released(),
            (false, true) => self.payload = Payload::of(&Part::of(&self.payload.whole, None)),
            _ => {}
        }
        self.life = life;
    }

    pub fn keyframes(&self) -> Keyframes {
        let measured = || {
            if self.life.is_whole() {
                self.payload.stored.contents().get()
            } else {
                self.payload.head.clone()
            }
        };
        self.payload.virtual_scans.clone().unwrap_or_else(|| Keyframes::Measured(measured()))
    }

    /// The whole grid, if it is a piece of one.
    pub fn pieces(&self) -> Option<&Pieces> {
        self.payload.virtual_scans.as_ref()?.pieces()
    }

    pub fn is_grid(&self) -> bool {
        self.pieces().is_some()
    }

    pub fn place(&self) -> Arc<Place<D>> {
        self.payload.place.get()
    }

    /// For a localisation map, in which it lies at `map_from_place`.
    pub fn map_place(&self, id: u64, map_from_place: Pose<D>) -> MapPlace<D> {
        MapPlace {
            id,
            place: self.payload.place.clone(),
            outline: Arc::clone(&self.payload.outline),
            kinds: self.payload.kinds.clone(),
            map_from_place,
        }
    }

    /// Whether there is too little in it to match.
    pub fn is_blank(&self) -> bool {
        self.payload.is_blank
    }

    /// Whether the heavy stages use its points.
    pub fn is_refined(&self) -> bool {
        matches!(self.life, Life::Active) && !self.is_blank()
    }

    pub fn change_evidence(&self) -> Option<&ChangeEvidence> {
        if let Life::Witness(evidence) = &self.life { Some(evidence) } else { None }
    }

    /// Tells, of points in some frame, whether it is a witness that they have been gone.
    pub fn seen_gone(&self, place_from_frame: &Pose<D>) -> Option<impl Fn(&Vector<D>) -> bool + use<'_, D>> {
        let (evidence, submap_from_frame) =
            (self.change_evidence()?, self.submap_from_place * *place_from_frame);
        Some(move |point: &Vector<D>| evidence.covers(&vector_of(&point_of(&submap_from_frame.apply(point)))))
    }
}
