//! A place seen from above: the cells where something stands, and which way each faces.

use std::collections::{BTreeMap, BTreeSet};

use super::up::lifted;
use crate::cache::serialise_fields;
use crate::geometry::{Pose, Vector, median, voxel_of};
use crate::registration::Surfel;

/// A column of wall.
#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub position: [f32; 2],
    /// The bearing of its normal; `None` for poles, bushes and corners.
    pub facing: Option<f32>,
}

#[derive(Clone)]
pub struct TopDown<const D: usize> {
    /// To a frame with z up, and z = 0 on the floor.
    pub level_from_place: Pose<D>,
    pub cells: Vec<Cell>,
}

serialise_fields!([] Cell { position, facing });
serialise_fields!([const D: usize] TopDown<D> { level_from_place, cells });

impl<const D: usize> TopDown<D> {
    /// Metres. It is fixed, so that robots with different sensors can compare their views.
    pub const CELL: f64 = if D == 2 { 0.25 } else { 0.7 };
    /// Cells from the middle to the edge of the view.
    pub const RADIUS: usize = 80;
    const MOST_CELLS: usize = 700;

    pub fn new(surfels: &[Surfel<D>], up: &Vector<3>) -> Self {
        let mut view = Self { level_from_place: Pose::levelling(up).convert(), cells: Vec::new() };
        if D == 3 {
            view.level_from_place.translation[D - 1] = -view.floor_height(surfels);
        }
        let mut columns = BTreeMap::<[i32; 2], (Vector<2>, Vector<2>, f64)>::new();
        for surfel in surfels.iter().filter(|surfel| view.is_wall(surfel)) {
            let position: Vector<2> = lifted(&view.level_from_place.apply(&surfel.point())).xy();
            if position.norm() < Self::RADIUS as f64 * Self::CELL {
                let column = columns.entry(voxel_of(&position, 1.0 / Self::CELL)).or_default();
                let normal = lifted(&(view.level_from_place.rotation * surfel.normal())).xy();
                *column = (
                    column.0 + position,
                    column.1 + normal * if surfel.is_flat() { 1.0 } else { 0.6 },
                    column.2 + 1.0,
                );
            }
        }
        let mut columns: Vec<_> =
            columns.into_values().filter(|column| column.2 >= (2 * D - 3) as f64).collect();
        columns.sort_by(|a, b| b.2.total_cmp(&a.2));
        let cell = |(position, normal, count): &(Vector<2>, Vector<2>, f64)| Cell {
            position: (position / *count).map(|value| value as f32).into(),
            facing: (normal.norm() > 0.55 * count).then(|| normal.y.atan2(normal.x) as f32),
        };
        view.cells = columns.iter().take(Self::MOST_CELLS).map(cell).collect();
        view
    }

    /// The same with the cells of some points repeated, up to a quarter of all, so that a search favours the poses that meet
    /// them.
    pub fn stressing(&self, points: impl Iterator<Item = Vector<D>>) -> Self {
        const MOST_TIMES: usize = 16;
        let key_of = |position: Vector<2>| voxel_of(&position, 1.0 / Self::CELL);
        let keys = BTreeSet::from_iter(
            points.map(|point| key_of(lifted(&self.level_from_place.apply(&point)).xy())),
        );
        let is_stressed = |cell: &&Cell| keys.contains(&key_of(cell.position.map(f64::from).into()));
        let stressed = self.cells.iter().filter(is_stressed);
        let count = stressed.clone().count();
        let more = ((self.cells.len() - count) / 3).min(MOST_TIMES * count).saturating_sub(count);
        Self { cells: self.cells.iter().chain(stressed.cycle().take(more)).copied().collect(), ..*self }
    }

    fn upwardness(&self, surfel: &Surfel<D>) -> f64 {
        lifted(&(self.level_from_place.rotation * surfel.normal())).z
    }

    pub fn is_wall(&self, surfel: &Surfel<D>) -> bool {
        self.upwardness(surfel).abs() < 0.6
    }

    /// The median height of the nearest surfaces that face up, or 0 if there are hardly any.
    fn floor_height(&self, surfels: &[Surfel<D>]) -> f64 {
        let floors = surfels.iter().filter(|surfel| surfel.is_flat() && self.upwardness(surfel) > 0.95);
        let mut points: Vec<_> =
            floors.map(|surfel| lifted(&self.level_from_place.apply(&surfel.point()))).collect();
        points.sort_unstable_by(|a, b| a.norm_squared().total_cmp(&b.norm_squared()));
        points.truncate(300);
        median(points.iter().map(|point| point.z)).filter(|_| points.len() >= 10).unwrap_or(0.0)
    }
}
