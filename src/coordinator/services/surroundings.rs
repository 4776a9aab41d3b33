//! The part of the site's map that a robot keeps.

use tonic::Status;

use super::describe;
use crate::coordinator::View;
use crate::geometry::{Dimension, Pose, Vector};
use crate::merge::SiteLocalisationMap;
use crate::products::Levels;
use crate::submap::{Keyframe, RunId};
use crate::wire::{self, Invalid, limits, pb};

/// New places in one answer, so that it gets through a short spell of radio.
const PORTION: usize = 2;
/// A run's latest submaps. They lie where its own scan matching put them.
const FRESH: u32 = 8;

/// Call it within [`Site::draw`](crate::coordinator::Site::draw).
pub fn of(view: &View, request: &pb::SurroundingsRequest) -> Result<pb::Surroundings, Status> {
    let position = Vector::from(wire::required(request.position, "position")?);
    if request.held.len().max(request.most as usize) > limits::SURROUNDINGS {
        return Err(Invalid(format!("more than {} places", limits::SURROUNDINGS)).into());
    }
    let blank = pb::Surroundings {
        revision: view.snapshot.revision,
        site: Some(describe::site_frame(view)),
        ..Default::default()
    };
    let (Some(site_map), Some(map)) = (&view.localisation_map, view.snapshot.maps.first()) else {
        return Ok(blank);
    };
    let latest =
        view.snapshot.run(RunId(request.run)).and_then(|(_, run)| Some(run.submaps.last()?.submap.id));
    let is_fresh = |place: usize| {
        let id = site_map.submaps[place];
        latest
            .is_some_and(|latest| latest.run == id.run && latest.sequence.saturating_sub(id.sequence) < FRESH)
    };
    let places = site_map.localisation_map.places();
    let distance = |place: usize| (places[place].1.translation - position).norm();
    let mut near: Vec<_> =
        (0..places.len()).filter(|&place| distance(place) <= request.radius && !is_fresh(place)).collect();
    near.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
    near.truncate(request.most as usize);
    near.retain(|&place| !request.held.contains(&places[place].0));

    let part = |place: usize, submap| pb::surroundings::Part {
        id: places[place].0,
        map_from_place: Some(places[place].1.into()),
        submap,
        grain: site_map.grains[place],
    };
    let held = (0..places.len()).filter(|&place| request.held.contains(&places[place].0));
    let held = held.map(|place| Ok(part(place, Vec::new())));
    let new = near.iter().take(PORTION).map(|&place| Ok(part(place, packed(site_map, place)?)));
    Ok(pb::Surroundings {
        map: site_map.map.0,
        places: held.chain(new).collect::<Result<_, Status>>()?,
        more: near.len() > PORTION,
        levels: wire::levels_message(Levels::of(map)),
        ..blank
    })
}

fn packed(site_map: &SiteLocalisationMap, place: usize) -> Result<Vec<u8>, Status> {
    let dimension = site_map.localisation_map.dimension();
    let keyframes = thinned(site_map.keyframes(place), if dimension == Dimension::Two { 11 } else { 3 });
    wire::encode_keyframes(keyframes, dimension, &Pose::identity()).map_err(|fault| Status::internal(fault.0))
}

/// At most `most`, evenly on both sides of the middle one, which gives a place its frame.
fn thinned(keyframes: Vec<Keyframe>, most: usize) -> Vec<Keyframe> {
    if keyframes.len() <= most {
        return keyframes;
    }
    let (middle, step) = (keyframes.len() / 2, keyframes.len().div_ceil(most));
    let reach = (keyframes.len() - 1) / 2;
    let is_kept =
        |index: usize| index.abs_diff(middle) <= reach && index.abs_diff(middle).is_multiple_of(step);
    (0..).zip(keyframes).filter_map(|(index, keyframe)| is_kept(index).then_some(keyframe)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_the_middle_keyframe_in_the_middle() {
        for (count, most) in (1..60).flat_map(|count| [(count, 3), (count, 11)]) {
            let keyframe = |x| Keyframe::new(Pose::planar(x as f64, 0.0, 0.0), Vec::new());
            let kept = thinned((0..count).map(keyframe).collect(), most);
            assert!(kept.len() <= most && kept.len() >= count.min(most).div_ceil(3));
            assert_eq!(kept[kept.len() / 2].submap_from_sensor.translation.x, (count / 2) as f64);
        }
    }
}
