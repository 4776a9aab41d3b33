//! The height of the ground under a column of tiles. The ground may slope; of several floors it is the lowest,
//! or in the atlas of a level that level's.

use super::Atlas;
use super::tile::Cells;
use crate::geometry::{Vector, vector_of, voxel_of};
use crate::grid::{Index, Stencil, position_of, vertices_between};

/// Cells along the edge of a square, which has one height.
const SQUARE: i32 = 8;
/// How many squares away the ground is looked for.
const REACH: i32 = 3;
/// How many cells around a column its ground depends on.
pub(super) const MARGIN: i32 = (2 * REACH + 1) * SQUARE;
/// Anything that rises more steeply from its surroundings stands on the ground.
const STEEPEST: f64 = 0.35;
/// The steepest slope that is followed sideways from a robot's path.
const GENTLE: f64 = 0.2;
/// One in so many of the beams that go down is followed, to see what it passes beneath.
const FOLLOWED: usize = 4;

fn square_of(in_cells: &Vector<3>) -> Index<2> {
    voxel_of(&in_cells.xy().add_scalar(0.5), 1.0 / f64::from(SQUARE))
}

/// Heights in cells, by square.
pub(super) struct Ground {
    squares: Cells<2>,
    heights: Vec<Option<f64>>,
}

impl Ground {
    pub fn under(atlas: &Atlas, column: &Cells<2>) -> Self {
        let [had_points, passed] = Self::lowest_points(atlas, &column.grown(MARGIN));
        // What a beam passes beneath is a ceiling or a crown. The ground there lies no higher than that beam.
        let is_overhead = |square, own: f64| {
            passed.get(square).is_some_and(|beam| own - beam > STEEPEST * f64::from(SQUARE))
        };
        let lowest = had_points.changed(|square, own| own.filter(|&own| !is_overhead(square, own)));
        let driven = lowest.driven(atlas);
        let level = lowest.changed(|square, own| {
            let overlooks =
                |(distance, other)| own.is_some_and(|own| own - other > STEEPEST * distance + 1.0);
            // It takes several lower squares, so that a reflection under the floor digs no pit.
            let (lower, all) = (lowest.around(square).filter(|&near| overlooks(near)), lowest.around(square));
            driven.get(square).or(own.filter(|_| lower.count() < 3.min(all.count().div_ceil(4)).max(1)))
        });
        level.changed(|square, own| {
            let mut near: Vec<_> = level.around(square).collect();
            near.sort_by(|a, b| a.0.total_cmp(&b.0));
            near.truncate(8);
            near.sort_by(|a, b| a.1.total_cmp(&b.1));
            let usual = near.get(near.len() / 2).map(|&(_, height)| height);
            let sunken = |own: f64| near.len() == 8 && near[1].1 - own > STEEPEST * f64::from(SQUARE);
            let found = own.filter(|&own| !sunken(own)).or(usual).or(lowest.get(square));
            let found = found.or_else(|| passed.get(square).filter(|_| had_points.get(square).is_some()));
            // A drop beside the way must not pull the way down.
            let edge = driven.beside(square).reduce(f64::min);
            let is_drop = |own: f64| edge.is_some_and(|edge| edge - own > STEEPEST * f64::from(SQUARE));
            driven.get(square).or(if found.is_some_and(is_drop) { edge } else { found })
        })
    }

    /// The squares that robots drove over, and those that gentle steps lead to from there. These are ground, whatever
    /// lies lower around them.
    fn driven(&self, atlas: &Atlas) -> Self {
        let mut heights = vec![None; self.heights.len()];
        let cells = self.squares.subdivided(SQUARE);
        for sheet in atlas.sheets_in(&atlas.lattice.region(&cells)) {
            let sensors = sheet.placed.map_from_keyframes.iter().map(|pose| pose.translation);
            for sensor in sensors.filter(|sensor| atlas.storey.is_none_or(|storey| storey.has_sensor(sensor)))
            {
                let square = square_of(&atlas.lattice.position::<3>(&sensor));
                if self.squares.contains(square) {
                    heights[self.squares.place(square)] = self.get(square);
                }
            }
        }
        (0..REACH).fold(Self { squares: self.squares, heights }, |known, _| {
            known.changed(|square, own| {
                let is_gentle = |own: &f64| {
                    known.beside(square).any(|other| (own - other).abs() < GENTLE * f64::from(SQUARE))
                };
                own.or(self.get(square).filter(is_gentle))
            })
        })
    }

    /// The known heights of the eight squares next to this one, and its own.
    fn beside(&self, square: Index<2>) -> impl Iterator<Item = f64> {
        vertices_between([-1; 2], [1; 2]).filter_map(move |step| self.get(crate::grid::offset(square, step)))
    }

    /// A low quantile of the beam ends in each square, among those no higher than a slope from their sensor; and one of
    /// the heights at which beams pass through it.
    fn lowest_points(atlas: &Atlas, cells: &Cells<2>) -> [Self; 2] {
        let [low, high] = [cells.low, cells.high].map(|end| end.map(|cell| cell.div_euclid(SQUARE)));
        let squares = Cells { low, high };
        let region = atlas.lattice.region(&squares.subdivided(SQUARE));
        let [mut found, mut passes] = [(); 2].map(|()| vec![Vec::new(); squares.count()]);
        for sheet in atlas.sheets_in(&region) {
            // Neighbouring keyframes see the same ground.
            for (keyframe, pose, beams) in sheet.beams().scans(&region).step_by(3) {
                if atlas.storey.is_some_and(|storey| !storey.has_sensor(&pose.translation)) {
                    continue;
                }
                let (sensor, turn) =
                    (atlas.lattice.position::<3>(&pose.translation), pose.rotation / atlas.resolution());
                beams.for_each(|index| {
                    let beam = turn * vector_of::<3>(&keyframe.points[index]);
                    let end = sensor + beam;
                    let square = square_of(&end);
                    if beam.z < 0.0 && index % FOLLOWED == 0 {
                        let steps = (beam.xy().norm() / f64::from(SQUARE)).ceil().max(1.0);
                        for at in (0..steps as u32).map(|step| sensor + beam * (f64::from(step) / steps)) {
                            let is_own = atlas
                                .storey
                                .is_none_or(|storey| storey.may_be_ground(&atlas.lattice.point(&at)));
                            if squares.contains(square_of(&at)) && is_own {
                                passes[squares.place(square_of(&at))].push(at.z as f32);
                            }
                        }
                    }
                    if squares.contains(square)
                        && beam.z * beam.z.abs() < STEEPEST.powi(2) * beam.xy().norm_squared()
                        && atlas.storey.is_none_or(|storey| storey.may_be_ground(&atlas.lattice.point(&end)))
                    {
                        found[squares.place(square)].push(end.z as f32);
                    }
                });
            }
        }
        let low_quantile = |mut heights: Vec<f32>| {
            let rank = heights.len().checked_sub(1)? / 20;
            Some(f64::from(*heights.select_nth_unstable_by(rank, f32::total_cmp).1))
        };
        [found, passes].map(|all| Self { squares, heights: all.into_iter().map(low_quantile).collect() })
    }

    fn get(&self, square: Index<2>) -> Option<f64> {
        self.squares.contains(square).then(|| self.heights[self.squares.place(square)]).flatten()
    }

    /// The distance in cells and the height of each known square near this one.
    fn around(&self, square: Index<2>) -> impl Iterator<Item = (f64, f64)> {
        let others = vertices_between([-REACH; 2], [REACH; 2]).filter(|&step| step != [0, 0]);
        others.filter_map(move |step| {
            Some((position_of(step).norm() * f64::from(SQUARE), self.get(crate::grid::offset(square, step))?))
        })
    }

    fn changed(&self, change: impl Fn(Index<2>, Option<f64>) -> Option<f64>) -> Self {
        let heights = self.squares.iter().map(|square| change(square, self.get(square))).collect();
        Self { squares: self.squares, heights }
    }

    /// The height at a position in cells, interpolated between the known squares around it.
    pub fn height(&self, position: &Vector<2>) -> Option<f64> {
        let stencil = Stencil::at(&(position.add_scalar(0.5) / f64::from(SQUARE)).add_scalar(-0.5));
        let (mut sum, mut weights) = (0.0, 0.0);
        for (corner, weight) in (0..4).zip(stencil.weights()) {
            if let Some(height) = self.get(stencil.corner(corner)) {
                (sum, weights) = (sum + height * weight, weights + weight);
            }
        }
        (weights > 0.0).then(|| sum / weights)
    }
}
