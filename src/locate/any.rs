//! A chart of either dimension, for code that has no type parameters.

use std::sync::Arc;

use rayon::prelude::*;

use super::check::check;
use super::{Chart, Charted, Check, Finding, Leads, WallIndex, locate};
use crate::cache::Cache;
use crate::geometry::{Dimension, Pose, Vector};
use crate::graph::Estimate;
use crate::loops::Place;
use crate::submap::Keyframe;

pub enum AnyChart {
    Two(Chart<2>),
    Three(Chart<3>),
}

/// A place for [`AnyChart::rearranged`].
pub struct Entry {
    pub id: u64,
    pub map_from_place: Pose<3>,
    /// In the place's frame, which the middle one has. They are needed only if the chart lacks the place.
    pub keyframes: Vec<Keyframe>,
}

impl AnyChart {
    pub fn empty(dimension: Dimension) -> Self {
        match dimension {
            Dimension::Two => Self::Two(Chart::new(Vec::new())),
            Dimension::Three => Self::Three(Chart::new(Vec::new())),
        }
    }

    pub fn dimension(&self) -> Dimension {
        if matches!(self, Self::Two(_)) { Dimension::Two } else { Dimension::Three }
    }

    /// Each place's id and `map_from_place`.
    pub fn places(&self) -> Vec<(u64, Pose<3>)> {
        fn of<const D: usize>(chart: &Chart<D>) -> Vec<(u64, Pose<3>)> {
            chart.places.iter().map(|place| (place.id, place.map_from_place.convert())).collect()
        }
        match self {
            Self::Two(chart) => of(chart),
            Self::Three(chart) => of(chart),
        }
    }

    pub fn wall_index(&self) -> WallIndex {
        match self {
            Self::Two(chart) => WallIndex::of(chart),
            Self::Three(chart) => WallIndex::of(chart),
        }
    }

    /// As [`locate`]. `glimpse` must not be empty, and `rough_up` is in its submap frame.
    pub fn locate(
        &self,
        index: &WallIndex,
        (glimpse, rough_up): (&[Keyframe], &Vector<3>),
        leads: &Leads,
        margin: f64,
    ) -> Finding {
        match self {
            Self::Two(chart) => locate::<2, 3>((chart, index), &Place::new(glimpse, rough_up), leads, margin),
            Self::Three(chart) => {
                locate::<3, 6>((chart, index), &Place::new(glimpse, rough_up), leads, margin)
            }
        }
    }

    /// Registers one scan, whose submap frame is `expected` to lie there.
    pub fn check(&self, scan: &Keyframe, expected: &Estimate<3, 6>) -> Check {
        let (scan, up) = (std::slice::from_ref(scan), up_at(&expected.pose));
        match self {
            Self::Two(chart) => check::<2, 3>(chart, &Place::new(scan, &up), expected),
            Self::Three(chart) => check::<3, 6>(chart, &Place::new(scan, &up), expected),
        }
    }

    /// A chart of `entries`. Those that have no keyframes and are not in this chart are left out.
    pub fn rearranged(&self, entries: &[Entry]) -> Self {
        match self {
            Self::Two(chart) => Self::Two(rearranged(chart, entries)),
            Self::Three(chart) => Self::Three(rearranged(chart, entries)),
        }
    }
}

fn up_at(map_from_frame: &Pose<3>) -> Vector<3> {
    map_from_frame.rotation.tr_mul(&Vector::z())
}

fn rearranged<const D: usize>(chart: &Chart<D>, entries: &[Entry]) -> Chart<D> {
    let charted = |Entry { id, map_from_place, keyframes }: &Entry| {
        let up = up_at(map_from_place);
        let (id, map_from_place) = (*id, map_from_place.convert());
        if let Some(held) = chart.places.iter().find(|held| held.id == id) {
            return Some(Charted { map_from_place, ..held.clone() });
        }
        let place = (!keyframes.is_empty()).then(|| Place::<D>::new(keyframes, &up))?;
        Some(Charted {
            id,
            outline: Arc::new(place.outline.clone()),
            place: Cache::default().keep(place),
            map_from_place,
        })
    };
    Chart::new(entries.par_iter().filter_map(charted).collect())
}
