//! The observation model for places, whose walls have beams: those of runs, live robots and whole clouds.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashSet;

use super::{Counts, Gauge, Kinds, Observation, Patch, Shape, Tally};
use crate::geometry::{Pose, Vector};
use crate::loops::{Place, TopDown, WallVisibility, alignments, settle, wall_visibility};
use crate::registration::Surfel;

/// The peaks of a place's autocorrelation that are tried as aliases.
const PEAKS: usize = 8;

fn patch_of<const D: usize>(surfel: &Surfel<D>) -> Patch<D> {
    Patch { point: surfel.point(), normal: surfel.normal(), is_flat: surfel.is_flat() }
}

/// With no look at what repeats.
pub fn kinds_by_shape<const D: usize>(place: &Place<D>) -> Kinds {
    let gauge = Gauge {
        spacing: Place::<D>::spacing(&place.scale),
        noise: place.scale.noise,
        up: place.up,
        height: place.outline.top_down.level_from_place.convert::<3>().translation.z,
    };
    let near = |point: &Vector<D>, radius| {
        place
            .surface
            .within(point, radius)
            .filter(|surfel| place.outline.top_down.is_wall(surfel))
            .map(patch_of)
    };
    Kinds::new(
        place.walls.iter().map(|wall| Shape::of(patch_of(wall), &gauge, near, |at| place.sees_through(at))),
    )
}

/// What a place alone says of its walls. It is worked out when first asked for, and its copies share that.
#[derive(Clone, Default)]
pub struct OwnKinds(Arc<OnceLock<Arc<Kinds>>>);

impl OwnKinds {
    pub fn of<const D: usize, const N: usize>(&self, place: &Place<D>) -> Arc<Kinds> {
        let make = || {
            let (mut kinds, doubt) = (kinds_by_shape(place), 2.0 * TopDown::<D>::CELL);
            let is_false =
                |pose: &Pose<D>| pose.translation.norm() + pose.angle() * place.scale.reach / 2.0 > doubt;
            let peaks = alignments(&place.outline, &place.outline, None, PEAKS).into_iter().filter(is_false);
            for pose in peaks.map(|guess| settle::<D, N>(place, place, guess, doubt)).filter(is_false) {
                kinds.add_alias(&wall_visibility(place, place, &pose));
            }
            Arc::new(kinds)
        };
        Arc::clone(self.0.get_or_init(make))
    }
}

/// Two places, one of each side, and what each saw of the other's walls.
pub struct Encounter<const D: usize> {
    places: [Arc<Place<D>>; 2],
    kinds: [Arc<Kinds>; 2],
    seen: [Vec<WallVisibility>; 2],
    frames: [Pose<D>; 2],
}

impl<const D: usize> Encounter<D> {
    /// The second place lies at `relative` in the frame of the first, and that at `frame` in one that all encounters share.
    pub fn new(
        places: [Arc<Place<D>>; 2],
        kinds: [Arc<Kinds>; 2],
        relative: &Pose<D>,
        frame: Pose<D>,
    ) -> Self {
        let [first, second] = &places;
        let seen =
            [wall_visibility(first, second, &relative.inverse()), wall_visibility(second, first, relative)];
        Self { places, kinds, seen, frames: [frame, frame * *relative] }
    }

    /// Of several, which must not be none.
    pub fn counts<'a>(all: impl IntoIterator<Item = &'a Self>) -> Counts {
        let mut all = all.into_iter().peekable();
        let places = all.peek().into_iter().flat_map(|first| &first.places);
        let voxel = places.map(|place| place.scale.voxel).fold(0.0, f64::max);
        let mut tally = Tally::new(voxel * if D == 2 { 8.0 } else { 5.0 });
        let mut distinct = [FxHashSet::default(), FxHashSet::default()];
        let mut is_on_grid = true;
        for (Self { places, kinds, seen, frames }, side) in all.flat_map(|one| [(one, 0), (one, 1)]) {
            let moved = |wall| patch_of(wall).moved(&frames[side]);
            tally.add(side, places[side].walls.iter().map(moved), &kinds[side], &seen[side]);
            is_on_grid &= places.iter().any(|place| place.grain.is_some());
            distinct[side].insert(Arc::as_ptr(&kinds[side]));
        }
        let observation = match D {
            2 if is_on_grid => Observation::ScansOnGrid,
            2 => Observation::PlanarScans,
            _ => Observation::SpatialScans,
        };
        tally.counts(observation, distinct[0].len().min(distinct[1].len()))
    }
}
