//! A localisation map of either dimension, for code that has no type parameters.

use std::sync::Arc;

use rayon::prelude::*;

use super::check::check;
use super::{Check, Finding, Leads, LocalisationMap, MapPlace, WallIndex, locate};
use crate::cache::Cache;
use crate::geometry::{Dimension, Pose, Vector};
use crate::graph::Estimate;
use crate::loops::Place;
use crate::settings::LoopSettings;
use crate::submap::Keyframe;

pub enum AnyLocalisationMap {
    Two(LocalisationMap<2>),
    Three(LocalisationMap<3>),
}

/// A place for [`AnyLocalisationMap::rearranged`].
pub struct Entry {
    pub id: u64,
    pub map_from_place: Pose<3>,
    /// In the place's frame, which the middle one has. They are needed only if the localisation map lacks the place.
    pub keyframes: Vec<Keyframe>,
    /// Metres of the finest detail, if the keyframes stand for a saved grid.
    pub grain: Option<f64>,
}

impl AnyLocalisationMap {
    pub fn empty(dimension: Dimension) -> Self {
        match dimension {
            Dimension::Two => Self::Two(LocalisationMap::new(Vec::new())),
            Dimension::Three => Self::Three(LocalisationMap::new(Vec::new())),
        }
    }

    pub fn dimension(&self) -> Dimension {
        if matches!(self, Self::Two(_)) { Dimension::Two } else { Dimension::Three }
    }

    /// Each place's id and `map_from_place`.
    pub fn places(&self) -> Vec<(u64, Pose<3>)> {
        fn of<const D: usize>(map: &LocalisationMap<D>) -> Vec<(u64, Pose<3>)> {
            map.places.iter().map(|place| (place.id, place.map_from_place.convert())).collect()
        }
        match self {
            Self::Two(map) => of(map),
            Self::Three(map) => of(map),
        }
    }

    pub fn wall_index(&self) -> WallIndex {
        match self {
            Self::Two(map) => WallIndex::of(map),
            Self::Three(map) => WallIndex::of(map),
        }
    }

    /// As [`locate`]. `query` must not be empty, and `rough_up` is in its submap frame.
    pub fn locate(
        &self,
        index: &WallIndex,
        query: &[Keyframe],
        rough_up: &Vector<3>,
        leads: &Leads,
        settings: &LoopSettings,
    ) -> Finding {
        match self {
            Self::Two(map) => locate::<2, 3>(map, index, Place::new(query, rough_up).into(), leads, settings),
            Self::Three(map) => {
                locate::<3, 6>(map, index, Place::new(query, rough_up).into(), leads, settings)
            }
        }
    }

    /// Registers one scan, whose submap frame is `expected` to lie there.
    pub fn check(&self, scan: &Keyframe, expected: &Estimate<3, 6>) -> Check {
        let (scan, up) = (std::slice::from_ref(scan), up_at(&expected.pose));
        match self {
            Self::Two(map) => check::<2, 3>(map, Place::new(scan, &up), expected),
            Self::Three(map) => check::<3, 6>(map, Place::new(scan, &up), expected),
        }
    }

    /// A localisation map of `entries`. Those that have no keyframes and are not in this localisation map are left out.
    pub fn rearranged(&self, entries: &[Entry]) -> Self {
        match self {
            Self::Two(map) => Self::Two(rearranged(map, entries)),
            Self::Three(map) => Self::Three(rearranged(map, entries)),
        }
    }
}

fn up_at(map_from_frame: &Pose<3>) -> Vector<3> {
    map_from_frame.rotation.tr_mul(&Vector::z())
}

fn rearranged<const D: usize>(map: &LocalisationMap<D>, entries: &[Entry]) -> LocalisationMap<D> {
    let map_place = |Entry { id, map_from_place, keyframes, grain }: &Entry| {
        let up = up_at(map_from_place);
        let (id, map_from_place) = (*id, map_from_place.convert());
        if let Some(held) = map.places.iter().find(|held| held.id == id) {
            return Some(MapPlace { map_from_place, ..held.clone() });
        }
        let place = (!keyframes.is_empty()).then(|| Place::<D>::with_grain(keyframes, &up, *grain))?;
        Some(MapPlace {
            id,
            outline: Arc::new(place.outline.clone()),
            kinds: Default::default(),
            place: Cache::default().insert(place),
            map_from_place,
        })
    };
    LocalisationMap::new(entries.par_iter().filter_map(map_place).collect())
}
