//! The height of the ground under a column of tiles. The ground may slope; of several floors it is the lowest.

use super::Atlas;
use super::tile::Cells;
use crate::geometry::{Vector, voxel_of};
use crate::grid::{Index, Stencil, position_of, vertices_between};

/// Cells along the edge of a patch, which has one height.
const PATCH: i32 = 8;
/// How many patches away the ground is looked for.
const REACH: i32 = 3;
/// How many cells around a column its ground depends on.
pub(super) const MARGIN: i32 = (2 * REACH + 1) * PATCH;
/// Anything that rises more steeply from its surroundings stands on the ground.
const STEEPEST: f64 = 0.35;

/// Heights in cells, by patch.
pub(super) struct Ground {
    patches: Cells<2>,
    heights: Vec<Option<f64>>,
}

impl Ground {
    pub fn under(atlas: &Atlas, column: &Cells<2>) -> Self {
        let lowest = Self::lowest_points(atlas, &column.grown(MARGIN));
        let level = lowest.changed(|patch, own| {
            let overlooks =
                |(distance, other)| own.is_some_and(|own| own - other > STEEPEST * distance + 1.0);
            // It takes several lower patches, so that a reflection under the floor digs no pit.
            let (lower, all) = (lowest.around(patch).filter(|&near| overlooks(near)), lowest.around(patch));
            own.filter(|_| lower.count() < 3.min(all.count().div_ceil(4)).max(1))
        });
        level.changed(|patch, own| {
            let mut near: Vec<_> = level.around(patch).collect();
            near.sort_by(|a, b| a.0.total_cmp(&b.0));
            near.truncate(8);
            near.sort_by(|a, b| a.1.total_cmp(&b.1));
            let usual = near.get(near.len() / 2).map(|&(_, height)| height);
            let sunken = |own: f64| near.len() == 8 && near[1].1 - own > STEEPEST * f64::from(PATCH);
            own.filter(|&own| !sunken(own)).or(usual).or(lowest.get(patch))
        })
    }

    /// A low quantile of the beam ends in each patch, among those no higher than a slope from their sensor.
    fn lowest_points(atlas: &Atlas, cells: &Cells<2>) -> Self {
        let [low, high] = [cells.low, cells.high].map(|end| end.map(|cell| cell.div_euclid(PATCH)));
        let (patches, region) = (Cells { low, high }, atlas.lattice.region(cells));
        let mut found = vec![Vec::new(); patches.count()];
        for sheet in atlas.sheets_in(&region) {
            // Neighbouring keyframes see the same ground.
            for (sensor, ends) in sheet.sweeps::<3>(&region, &atlas.lattice).step_by(3) {
                ends.for_each(|end| {
                    let (patch, beam) =
                        (voxel_of(&end.xy().add_scalar(0.5), 1.0 / f64::from(PATCH)), end - sensor);
                    if patches.contains(patch)
                        && beam.z * beam.z.abs() < STEEPEST.powi(2) * beam.xy().norm_squared()
                    {
                        found[patches.place(patch)].push(end.z as f32);
                    }
                });
            }
        }
        let low_quantile = |mut heights: Vec<f32>| {
            let rank = heights.len().checked_sub(1)? / 20;
            Some(f64::from(*heights.select_nth_unstable_by(rank, f32::total_cmp).1))
        };
        Self { patches, heights: found.into_iter().map(low_quantile).collect() }
    }

    fn get(&self, patch: Index<2>) -> Option<f64> {
        self.patches.contains(patch).then(|| self.heights[self.patches.place(patch)]).flatten()
    }

    /// The distance in cells and the height of each known patch near this one.
    fn around(&self, patch: Index<2>) -> impl Iterator<Item = (f64, f64)> {
        let others = vertices_between([-REACH; 2], [REACH; 2]).filter(|&step| step != [0, 0]);
        others.filter_map(move |step| {
            Some((position_of(step).norm() * f64::from(PATCH), self.get(crate::grid::offset(patch, step))?))
        })
    }

    fn changed(&self, change: impl Fn(Index<2>, Option<f64>) -> Option<f64>) -> Self {
        let heights = self.patches.iter().map(|patch| change(patch, self.get(patch))).collect();
        Self { patches: self.patches, heights }
    }

    /// The height at a position in cells, interpolated between the known patches around it.
    pub fn height(&self, position: &Vector<2>) -> Option<f64> {
        let stencil = Stencil::at(&(position.add_scalar(0.5) / f64::from(PATCH)).add_scalar(-0.5));
        let known = (0..4).zip(stencil.weights()).filter_map(|(corner, weight)| {
            Some(Vector::<2>::new(self.get(stencil.corner(corner))? * weight, weight))
        });
        let sums: Vector<2> = known.sum();
        (sums.y > 0.0).then(|| sums.x / sums.y)
    }
}
