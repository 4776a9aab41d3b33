//! Turns a rough pose in a map into a decision.

use super::{Map, PlacedRun, PlacedSubmap};
use crate::geometry::Pose;
use crate::merge::state::Decision;

impl Map {
    /// Says that a run's latest keyframe, or its first, lies about at `map_from_sensor`. The hint is tied to the nearest
    /// submap of another run, so that it stays true when the map moves. `None` if there is no such submap.
    #[doc(hidden)]
    pub fn hint(&self, run: &PlacedRun, map_from_sensor: &Pose<3>, at_start: bool) -> Option<Decision> {
        let distance = |placed: &PlacedSubmap| placed.distance_to(&map_from_sensor.translation);
        let others = self.submaps().filter(|placed| placed.submap.id.run != run.id);
        let nearest = others.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        let own = &if at_start { run.submaps.first() } else { run.submaps.last() }?.submap;
        let keyframe = if at_start { own.keyframes.first() } else { own.keyframes.last() };
        let submap_from_sensor = keyframe.map_or(Pose::identity(), |keyframe| keyframe.submap_from_sensor);
        let relative = nearest.map_from_submap.between(&(*map_from_sensor * submap_from_sensor.inverse()));
        Some(Decision::Hint { from: nearest.submap.id, to: own.id, relative })
    }
}
