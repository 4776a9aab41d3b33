//! Turns a rough pose in a map into a decision, and says what has come of one.

use super::{Archive, Map, PlacedSubmap, Snapshot};
use crate::geometry::{KdTree, Pose};
use crate::loops::{LoopOrigin, Outcome};
use crate::merge::input::Decision;
use crate::submap::{Submap, SubmapId};

/// Metres and radians from an operator's pose, within which a run lies where the operator said, whichever loop put it
/// there.
const HEEDED: (f64, f64) = (5.0, 0.6);

impl Map {
    /// Says that a submap lies about at `map_from_submap`. The hint is tied to the nearest submap of another run, so that it
    /// stays true when the map moves. `None` if there is no such submap.
    #[doc(hidden)]
    pub fn hint(&self, own: &Submap, map_from_submap: &Pose<3>, archive: &Archive) -> Option<Decision> {
        let middle = own.keyframes.get(own.keyframes.len() / 2).map(|keyframe| keyframe.submap_from_sensor);
        let place = (*map_from_submap * middle.unwrap_or_default()).translation;
        let distance = |placed: &PlacedSubmap| placed.distance_to(&place);
        let is_partner = |id: SubmapId| id.run != own.id.run && archive.is_whole(id);
        let others = self.submaps().filter(|placed| is_partner(placed.submap.id));
        let nearest = others.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        let relative = nearest.map_from_submap.between(map_from_submap);
        Some(Decision::Hint { from: nearest.submap.id, to: own.id, relative })
    }

    /// The same for a whole map, by the submap of it that then comes nearest to one of this map's.
    pub(crate) fn hint_for_map(
        &self,
        other: &Self,
        map_from_other: &Pose<3>,
        archive: &Archive,
    ) -> Option<Decision> {
        let origins = Vec::from_iter(self.submaps().map(|placed| placed.map_from_submap.translation));
        let tree = KdTree::new(&origins);
        let gap = |placed: &PlacedSubmap| {
            let origin = map_from_other.apply(&placed.map_from_submap.translation);
            tree.nearest_n::<1>(&origin).next().map_or(f64::MAX, |(_, square)| square)
        };
        let whole =
            other.submaps().filter(|placed| archive.is_whole(placed.submap.id) && other.id != self.id);
        let nearest = whole.min_by(|a, b| gap(a).total_cmp(&gap(b)))?;
        self.hint(&nearest.submap, &(*map_from_other * nearest.map_from_submap), archive)
    }
}

impl Snapshot {
    /// For a decision that ties two submaps: the metres by which the maps differ from it, or why they do not follow it.
    #[doc(hidden)]
    pub fn heed_of(&self, decision: &Decision) -> Option<Result<f64, String>> {
        let (from, to, relative) = decision.tie()?;
        let Some(((there, first), (map, second))) = self.submap(from).zip(self.submap(to)) else {
            return Some(Err("one of its runs is in no map".to_owned()));
        };
        let off = (first.map_from_submap * relative).between(&second.map_from_submap);
        let spot = second.submap.grid.as_ref().map_or(Default::default(), |grid| {
            let middle = [grid.width, grid.height, 0].map(|cells| f64::from(cells) * grid.resolution / 2.0);
            grid.submap_from_grid.apply(&middle.into())
        });
        let metres = (off.apply(&spot) - spot).norm();
        let mut own = self.loops.iter().filter(|found| found.origin == LoopOrigin::Operator);
        let tried = own.rfind(|found| [[from, to], [to, from]].contains(&[found.from, found.to]));
        Some(match tried.map(|found| found.outcome) {
            _ if there.id == map.id && metres < HEEDED.0 && off.angle() < HEEDED.1 => Ok(metres),
            Some(Outcome::Rejected(reason)) => Err(reason.to_string()),
            Some(_) if there.id == map.id => Ok(metres),
            _ => Err("nothing fits there, or a later decision says otherwise".to_owned()),
        })
    }

    /// A sentence on each hint that the maps do not follow.
    pub(in crate::merge) fn unheeded(&self, decisions: &[Decision]) -> Vec<String> {
        let note = |decision: &Decision| {
            let Decision::Hint { to, .. } = decision else { return None };
            let (robot, why) = (&self.run(to.run)?.1.robot, self.heed_of(decision)?.err()?);
            Some(format!("A hint for {robot} is not followed: {why}."))
        };
        decisions.iter().filter_map(note).collect()
    }
}
