//! What the sensors see: a floor at z = 0, boxes that stand on it, and perhaps a ceiling.

use super::Place;
use super::solid::Solid;
use crate::geometry::{Dimension, Vector, bounds_of};

pub(super) const WALL_HEIGHT: f64 = 4.0;
const WALL_THICKNESS: f64 = 0.2;
/// Metres. The side of a cell of the index that rays walk through.
const CELL: f64 = 2.0;

/// A site. Each method adds something to it.
#[derive(Clone, Debug, Default)]
pub struct World {
    solids: Vec<Solid>,
    movers: Vec<Mover>,
    ceiling: Option<f64>,
}

#[derive(Clone, Debug)]
struct Mover {
    ends: [Vector<2>; 2],
    seconds: [f64; 2],
    size: [f64; 3],
}

impl World {
    /// An endless, empty floor.
    pub fn new() -> Self {
        Self::default()
    }

    /// A box with its centre over `centre`, of `size` metres along its x, y and z, turned by `yaw` radians.
    pub fn block(mut self, centre: Place, size: [f64; 3], yaw: f64) -> Self {
        self.solids.push(Solid::new(centre, size, yaw));
        self
    }

    /// A wall 4 m high and 0.2 m thick, with its middle on the line between two places.
    pub fn wall(self, from: Place, to: Place) -> Self {
        let along = Vector::from(to) - Vector::from(from);
        let size = [along.norm() + WALL_THICKNESS, WALL_THICKNESS, WALL_HEIGHT];
        self.block((Vector::from(from) + along / 2.0).into(), size, along.y.atan2(along.x))
    }

    /// Walls from each place to the next.
    pub fn walls(self, corners: &[Place]) -> Self {
        corners.windows(2).fold(self, |world, pair| world.wall(pair[0], pair[1]))
    }

    /// Four walls, between the lowest and the highest corner.
    pub fn room(self, low: Place, high: Place) -> Self {
        self.walls(&[low, [high[0], low[1]], high, [low[0], high[1]], low])
    }

    /// Two walls `width` apart with open ends, and a pier on each every `period` metres (none if infinite).
    /// Corridors of the same measures look exactly alike.
    pub fn corridor(mut self, from: Place, to: Place, width: f64, period: f64) -> Self {
        let (from, along) = (Vector::from(from), Vector::from(to) - Vector::from(from));
        let ahead = along.normalize();
        for side in [-0.5, 0.5] {
            let start = from + Vector::<2>::new(-ahead.y, ahead.x) * side * width;
            self = self.wall(start.into(), (start + along).into());
            for pier in 1..=(along.norm() / period.max(0.5)) as usize {
                let centre = start + ahead * period * pier as f64;
                self = self.block(centre.into(), [0.4, 0.7, WALL_HEIGHT], ahead.y.atan2(ahead.x));
            }
        }
        self
    }

    /// A ceiling over everything.
    pub fn ceiling(self, height: f64) -> Self {
        Self { ceiling: Some(height), ..self }
    }

    /// A box that moves steadily between two places during `seconds`, and is absent before and after.
    /// All robots set off at 0 s and drive at 1 m/s.
    pub fn mover(mut self, from: Place, to: Place, seconds: [f64; 2], size: [f64; 3]) -> Self {
        self.movers.push(Mover { ends: [from.into(), to.into()], seconds, size });
        self
    }

    /// A [`mover`](Self::mover) of a person's size.
    pub fn person(self, from: Place, to: Place, seconds: [f64; 2]) -> Self {
        self.mover(from, to, seconds, [0.4, 0.5, 1.8])
    }

    /// The distance to the nearest surface that stands still. In 2D only what reaches up to `plane` counts.
    pub(super) fn distance(&self, point: &Vector<3>, dimension: Dimension, plane: f64) -> f64 {
        let solids = self.solids.iter();
        let nearest = if dimension == Dimension::Two {
            solids
                .filter(|solid| solid.height() > plane)
                .map(|solid| solid.distance(point, 2))
                .reduce(f64::min)
        } else {
            let levels = self.ceiling.map(|height| height - point.z).into_iter().chain([point.z]);
            solids.map(|solid| solid.distance(point, 3)).chain(levels).reduce(f64::min)
        };
        nearest.map_or(f64::INFINITY, f64::abs)
    }

    pub(super) fn movers_at(&self, time: f64) -> Vec<Solid> {
        let place = |Mover { ends: [from, to], seconds: [start, end], size }: &Mover| {
            let share = (time - start) / (end - start);
            (0.0..=1.0).contains(&share).then(|| Solid::new(from.lerp(to, share).into(), *size, 0.0))
        };
        self.movers.iter().filter_map(place).collect()
    }
}

/// A world with an index for casting rays.
#[derive(Clone, Debug)]
pub(super) struct Scene {
    pub world: World,
    corner: Vector<2>,
    counts: [i64; 2],
    /// The solids that touch each cell.
    cells: Vec<Vec<usize>>,
}

impl Scene {
    pub fn new(world: World) -> Self {
        let bounds: Vec<_> = world.solids.iter().map(Solid::bounds).collect();
        let [corner, far] = bounds_of(bounds.iter().flatten().copied().chain([Vector::zeros()]));
        let cell_of = |place: Vector<2>| ((place - corner) / CELL).map(|index| index as i64);
        let counts: [i64; 2] = cell_of(far).add_scalar(1).into();
        let mut cells = vec![Vec::new(); (counts[0] * counts[1]) as usize];
        for (index, [low, high]) in bounds.into_iter().map(|bound| bound.map(cell_of)).enumerate() {
            for y in low.y..=high.y {
                (low.x..=high.x).for_each(|x| cells[(y * counts[0] + x) as usize].push(index));
            }
        }
        Self { world, corner, counts, cells }
    }

    /// The distance to the first surface that stands still, or `reach` if none is nearer.
    pub fn cast(&self, origin: &Vector<3>, direction: &Vector<3>, reach: f64) -> f64 {
        let levels =
            self.world.ceiling.into_iter().chain([0.0]).map(|level| (level - origin.z) / direction.z);
        let mut nearest = levels.filter(|&range| range > 0.0).fold(reach, f64::min);
        let start = (origin.xy() - self.corner) / CELL;
        let mut cell = [start.x.floor() as i64, start.y.floor() as i64];
        let pace = [0, 1].map(|axis| CELL / direction[axis].abs().max(1e-12));
        let mut exits = [0, 1].map(|axis| {
            let within = start[axis] - cell[axis] as f64;
            pace[axis] * if direction[axis] >= 0.0 { 1.0 - within } else { within }
        });
        loop {
            if (0..self.counts[0]).contains(&cell[0]) && (0..self.counts[1]).contains(&cell[1]) {
                for &solid in &self.cells[(cell[1] * self.counts[0] + cell[0]) as usize] {
                    nearest = nearest.min(self.world.solids[solid].hit(origin, direction));
                }
            }
            let axis = usize::from(exits[1] < exits[0]);
            if exits[axis] >= nearest {
                return nearest;
            }
            cell[axis] += if direction[axis] >= 0.0 { 1 } else { -1 };
            exits[axis] += pace[axis];
        }
    }
}
