//! The places of one map, where they lie.

use std::sync::Arc;

use crate::cache::CacheHandle;
use crate::geometry::{KdTree, Pose, Vector};
use crate::loops::{Outline, Place, TopDown};
use crate::placement::OwnKinds;

#[derive(Clone)]
pub struct MapPlace<const D: usize> {
    /// The same in every localisation map.
    pub id: u64,
    pub place: CacheHandle<Place<D>>,
    pub outline: Arc<Outline<D>>,
    pub kinds: OwnKinds,
    pub map_from_place: Pose<D>,
}

impl<const D: usize> MapPlace<D> {
    /// Its view from above as the map has it, and that view's level frame in the map.
    pub(super) fn view(&self) -> (&TopDown<D>, Pose<D>) {
        let views = self.outline.views().map(|view| &view.top_down);
        let mut placed = views.map(|view| (view, self.map_from_place * view.level_from_place.inverse()));
        let first = placed.next().expect("an outline has a view");
        placed.find(|(_, pose)| pose.rotation[(D - 1, D - 1)] > 0.0).unwrap_or(first)
    }
}

pub struct LocalisationMap<const D: usize> {
    pub places: Vec<MapPlace<D>>,
    tree: KdTree<D>,
    from_above: KdTree<2>,
}

impl<const D: usize> LocalisationMap<D> {
    pub fn new(places: Vec<MapPlace<D>>) -> Self {
        let positions: Vec<_> = places.iter().map(|place| place.map_from_place.translation).collect();
        let from_above: Vec<_> = positions.iter().map(|at| Vector::<2>::new(at[0], at[1])).collect();
        Self { tree: KdTree::new(&positions), from_above: KdTree::new(&from_above), places }
    }

    /// The places near one that lies within `doubt` metres of a pose: for each its overlap, its index and itself. Those that
    /// have most in common with it come first.
    pub fn around(
        &self,
        own: &Place<D>,
        map_from_own: &Pose<D>,
        doubt: f64,
    ) -> Vec<(f64, usize, Arc<Place<D>>)> {
        const NEAR: usize = 12;
        let walls: Vector<D> = own.walls.iter().map(|wall| wall.point()).sum();
        let centre = map_from_own.apply(&(walls / (2.0 * own.walls.len().max(1) as f64)));
        let with_overlap = |(index, _): (usize, _)| {
            let (held, place) = (&self.places[index], self.places[index].place.get());
            (own.overlap_with(&place, &held.map_from_place.between(map_from_own), doubt / 2.0), index, place)
        };
        let mut near: Vec<_> = self.tree.nearest_n::<NEAR>(&centre).map(with_overlap).collect();
        near.sort_by(|a, b| b.0.total_cmp(&a.0));
        near
    }

    /// The poses of a level frame that stand at `planar` on the floors there, one for each floor.
    pub(super) fn on_floors(&self, planar: &Pose<2>) -> Vec<Pose<D>> {
        /// Metres between two floors, at least.
        const STOREY: f64 = 2.0;
        if D == 2 {
            return vec![planar.convert()];
        }
        let mut poses: Vec<Pose<D>> = Vec::new();
        for (index, _) in self.from_above.nearest_n::<12>(&planar.translation) {
            let (_, map_from_level) = self.places[index].view();
            let mut lifted = planar.convert::<D>();
            lifted.translation[D - 1] = map_from_level.translation[D - 1];
            let pose = map_from_level * map_from_level.between(&lifted).convert::<2>().convert::<D>();
            if poses.iter().all(|other| (other.translation - pose.translation).norm() > STOREY) {
                poses.push(pose);
            }
        }
        poses
    }
}
