//! The one way to a node's points, and to the surfaces that are made of them.
//!
//! Whatever is large comes out as a handle of its own, so no stage depends on where it is kept.

use std::ops::Deref;
use std::sync::Arc;

use super::Renumbering;
use crate::cache::{Kept, Reserved};
use crate::geometry::{Pose, Vector, point_of, vector_of};
use crate::locate::Charted;
use crate::loops::{Outline, Place};
use crate::plan::Pieces;
use crate::submap::{Gone, Keyframe, Stored, Submap, Testimony, TiedFix};

/// A node's keyframes, with their points.
#[derive(Clone)]
pub enum Keyframes {
    Measured(Arc<Submap>),
    /// The scans that stand for a part of a finished grid.
    Virtual(Arc<[Keyframe]>, Arc<Pieces>),
}

impl Deref for Keyframes {
    type Target = [Keyframe];

    fn deref(&self) -> &[Keyframe] {
        match self {
            Self::Measured(submap) => &submap.keyframes,
            Self::Virtual(keyframes, _) => keyframes,
        }
    }
}

impl Keyframes {
    fn pieces(&self) -> Option<&Pieces> {
        if let Self::Virtual(_, pieces) = self { Some(pieces) } else { None }
    }
}

/// What one node is made of: a submap of keyframes, or a part of a finished grid.
pub struct Part<const D: usize> {
    stored: Stored,
    submap: Arc<Submap>,
    keyframes: Keyframes,
    fixes: Vec<TiedFix>,
    place: Arc<Place<D>>,
    kept_place: Kept<Place<D>>,
}

impl<const D: usize> Part<D> {
    /// `submap` is the one that is `stored`. `keyframes` must not be empty.
    pub fn new(stored: Stored, submap: Arc<Submap>, keyframes: Keyframes) -> Self {
        let fixes = submap.fixes.clone();
        let kept_place = stored.contents().cache().keep(Place::new(&keyframes, &submap.rough_up()));
        Self { place: kept_place.get(), kept_place, stored, submap, keyframes, fixes }
    }

    pub fn fixes(&self) -> &[TiedFix] {
        &self.fixes
    }

    pub fn submap(&self) -> &Submap {
        &self.submap
    }

    pub fn keyframes(&self) -> &[Keyframe] {
        &self.keyframes
    }

    /// The whole grid, if it is a part of one.
    pub fn pieces(&self) -> Option<&Pieces> {
        self.keyframes.pieces()
    }

    pub fn place(&self) -> &Place<D> {
        &self.place
    }
}

/// One node's. Only the submap's contents and the place are large.
#[derive(Clone)]
struct Held<const D: usize> {
    stored: Stored,
    head: Arc<Submap>,
    virtual_scans: Option<Keyframes>,
    place: Kept<Place<D>>,
    outline: Arc<Outline<D>>,
    is_blank: bool,
    is_resting: bool,
    is_released: bool,
    testimony: Option<Arc<Testimony>>,
}

/// By node. A clone shares the points.
#[derive(Clone, Default)]
pub struct Points<const D: usize>(Vec<Arc<Held<D>>>);

impl<const D: usize> Points<D> {
    pub fn push(&mut self, Part { stored, submap, keyframes, place, kept_place, .. }: Part<D>) {
        let is_grid = submap.grid.is_some();
        self.0.push(Arc::new(Held {
            head: if is_grid { submap } else { Arc::new(submap.head()) },
            virtual_scans: is_grid.then_some(keyframes),
            outline: place.outline.clone().into(),
            is_blank: place.is_blank(),
            is_resting: false,
            is_released: false,
            testimony: None,
            place: kept_place,
            stored,
        }));
    }

    pub fn stored(&self, node: usize) -> &Stored {
        &self.0[node].stored
    }

    /// The submap as [`Submap::head`] leaves it.
    pub fn head(&self, node: usize) -> Arc<Submap> {
        Arc::clone(&self.0[node].head)
    }

    pub fn keyframes(&self, node: usize) -> Keyframes {
        match &*self.0[node] {
            Held { virtual_scans: Some(scans), .. } => scans.clone(),
            Held { is_released: true, head, .. } => Keyframes::Measured(Arc::clone(head)),
            Held { stored, .. } => Keyframes::Measured(stored.contents().get()),
        }
    }

    /// The whole grid, if the node is a part of one.
    pub fn pieces(&self, node: usize) -> Option<&Pieces> {
        self.0[node].virtual_scans.as_ref()?.pieces()
    }

    pub fn place(&self, node: usize) -> Arc<Place<D>> {
        self.0[node].place.get()
    }

    /// It is small, and always at hand.
    pub fn outline(&self, node: usize) -> &Outline<D> {
        &self.0[node].outline
    }

    /// For a chart, in which it lies at `map_from_place`.
    pub fn charted(&self, node: usize, id: u64, map_from_place: Pose<D>) -> Charted<D> {
        let Held { place, outline, .. } = &*self.0[node];
        Charted { id, place: place.clone(), outline: Arc::clone(outline), map_from_place }
    }

    /// Whether there is too little in the node to match.
    pub fn is_blank(&self, node: usize) -> bool {
        self.0[node].is_blank
    }

    /// Whether the heavy stages use its points.
    pub fn sharpens(&self, node: usize) -> bool {
        !self.0[node].is_blank && !self.0[node].is_resting
    }

    /// Keeps its points from the heavy stages.
    pub fn rest(&mut self, node: usize) {
        Arc::make_mut(&mut self.0[node]).is_resting = true;
    }

    pub fn is_resting(&self, node: usize) -> bool {
        self.0[node].is_resting
    }

    /// Lets go of the points of a submap of keyframes, but for the beams through what is `gone`. The node is blank from
    /// then on.
    pub fn release(&mut self, node: usize, gone: Vec<Gone>) {
        let (held, place) = (&self.0[node], self.place(node).emptied());
        self.0[node] = Arc::new(Held {
            testimony: (!gone.is_empty()).then(|| Arc::new(Testimony::of(&held.stored, gone))),
            stored: held.stored.retired(),
            // What has been worked out from its points is known by the head's address.
            head: Arc::new(Submap::clone(&held.head)),
            virtual_scans: None,
            outline: place.outline.clone().into(),
            place: held.place.cache().keep(place),
            is_blank: true,
            is_resting: true,
            is_released: true,
        });
    }

    pub fn is_released(&self, node: usize) -> bool {
        self.0[node].is_released
    }

    pub fn testimony(&self, node: usize) -> Option<&Testimony> {
        self.0[node].testimony.as_deref()
    }

    /// Tells, of points in some frame, whether the node testifies that they have been gone.
    pub fn seen_gone(
        &self,
        node: usize,
        place_from_frame: &Pose<D>,
    ) -> Option<impl Fn(&Vector<D>) -> bool + use<'_, D>> {
        let (testimony, submap_from_frame) =
            (self.testimony(node)?, self.place(node).submap_from_place * *place_from_frame);
        Some(move |point: &Vector<D>| {
            testimony.covers(&vector_of(&point_of(&submap_from_frame.apply(point))))
        })
    }

    /// Whether maps need nothing of it but its rows.
    pub fn is_spent(&self, node: usize) -> bool {
        self.is_released(node) && self.testimony(node).is_none()
    }

    /// What maps are drawn from.
    pub fn drawn(&self, node: usize) -> Option<&Stored> {
        let whole = || (!self.is_released(node)).then(|| self.stored(node));
        self.testimony(node).map(|testimony| &testimony.beams).or_else(whole)
    }

    /// Takes memory from the points for another job.
    pub fn reserve(&self, bytes: usize) -> Option<Reserved> {
        Some(self.0.first()?.place.cache().reserve(bytes))
    }

    pub fn renumber(&mut self, numbers: &Renumbering) {
        numbers.apply(&mut self.0);
    }
}
