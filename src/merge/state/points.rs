//! The one way to a node's points, and to the surfaces that are made of them.
//!
//! Whatever is large comes out as a handle of its own, so no stage depends on where it is kept.

use std::ops::Deref;
use std::sync::Arc;

use crate::loops::{Outline, Place};
use crate::submap::{Keyframe, Submap};

/// A node's keyframes, with their points.
#[derive(Clone)]
pub enum Keyframes {
    Measured(Arc<Submap>),
    /// The scans that stand for a part of a finished grid.
    Virtual(Arc<[Keyframe]>),
}

impl Deref for Keyframes {
    type Target = [Keyframe];

    fn deref(&self) -> &[Keyframe] {
        match self {
            Self::Measured(submap) => &submap.keyframes,
            Self::Virtual(keyframes) => keyframes,
        }
    }
}

/// What one node is made of: a submap of keyframes, or a part of a finished grid.
#[derive(Clone)]
pub struct Part<const D: usize> {
    submap: Arc<Submap>,
    keyframes: Keyframes,
    place: Arc<Place<D>>,
}

impl<const D: usize> Part<D> {
    pub fn whole(submap: Arc<Submap>) -> Self {
        Self::new(Arc::clone(&submap), Keyframes::Measured(submap))
    }

    /// `scans` must not be empty.
    pub fn of_grid(submap: Arc<Submap>, scans: Vec<Keyframe>) -> Self {
        Self::new(submap, Keyframes::Virtual(scans.into()))
    }

    fn new(submap: Arc<Submap>, keyframes: Keyframes) -> Self {
        Self { place: Arc::new(Place::new(&keyframes, &submap.rough_up())), submap, keyframes }
    }

    pub fn submap(&self) -> &Submap {
        &self.submap
    }

    pub fn keyframes(&self) -> &[Keyframe] {
        &self.keyframes
    }

    pub fn place(&self) -> &Place<D> {
        &self.place
    }
}

/// The submap without its points.
pub fn stripped(submap: &Submap) -> Arc<Submap> {
    let keyframes =
        submap.keyframes.iter().map(|keyframe| Keyframe { points: Vec::new(), ..*keyframe }).collect();
    Arc::new(Submap { keyframes, ..submap.clone() })
}

/// By node. A clone shares the points.
#[derive(Clone, Default)]
pub struct Points<const D: usize>(Vec<Part<D>>);

impl<const D: usize> Points<D> {
    pub fn push(&mut self, part: Part<D>) {
        self.0.push(part);
    }

    pub fn submap(&self, node: usize) -> Arc<Submap> {
        Arc::clone(&self.0[node].submap)
    }

    pub fn keyframes(&self, node: usize) -> Keyframes {
        self.0[node].keyframes.clone()
    }

    pub fn place(&self, node: usize) -> Arc<Place<D>> {
        Arc::clone(&self.0[node].place)
    }

    /// It is small, and always at hand.
    pub fn outline(&self, node: usize) -> &Outline<D> {
        &self.0[node].place.outline
    }

    /// Whether there is too little in the node to match.
    pub fn is_blank(&self, node: usize) -> bool {
        self.0[node].place.is_blank()
    }

    /// Lets go of the points of a submap of keyframes. The node is blank from then on.
    pub fn release(&mut self, node: usize) {
        let part = &mut self.0[node];
        let (submap, place) = (stripped(&part.submap), Arc::new(part.place.emptied()));
        *part = Part { keyframes: Keyframes::Measured(Arc::clone(&submap)), submap, place };
    }

    pub fn is_released(&self, node: usize) -> bool {
        let Part { submap, .. } = &self.0[node];
        submap.grid.is_none() && submap.keyframes.iter().all(|keyframe| keyframe.points.is_empty())
    }
}
