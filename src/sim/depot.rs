//! A warehouse whose pallets come and go.

use fastrand::Rng;

use super::{Fleet, FleetBuilder, Place, Sensor, World, uniform};
use crate::geometry::{Dimension, Pose, Vector};
use crate::submap::FinishedGrid;

/// Metres: an aisle, a row of racks, a bay of two slots, and from the outer wall to the ends of the rows.
const AISLE: f64 = 3.2;
const ROW: f64 = 2.4;
const BAY: f64 = 2.8;
const CROSS_AISLE: f64 = 4.0;
/// The share of the slots that hold a pallet.
const FULL: f64 = 0.7;

/// Where a pallet of 1 m a side can stand.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    centre: Place,
    /// The middle of the pallet's side towards the aisle.
    pub face: Place,
    pub is_full: bool,
}

/// Aisles along y, between racks on uprights.
#[derive(Clone, Debug)]
pub struct Depot {
    aisles: usize,
    depth: f64,
    structure: World,
    slots: Vec<Slot>,
    random: Rng,
}

impl Depot {
    pub fn new(aisles: usize, bays: usize, seed: u64) -> Self {
        let mut random = Rng::with_seed(!seed).fork();
        let (width, depth) = (aisles as f64 * (AISLE + ROW) + ROW, bays as f64 * BAY + 2.0 * CROSS_AISLE);
        let (mut structure, mut slots) = (World::new().room([0.0, 0.0], [width, depth]), Vec::new());
        for y in [0.3, depth - 0.3, 0.3] {
            let (x, length) = (uniform(&mut random, 1.0, width - 1.0), uniform(&mut random, 0.8, 2.5));
            structure = structure.block([x, y], [length, 0.8, 2.0], 0.0);
        }
        for (aisle, side) in (0..aisles).flat_map(|aisle| [(aisle, -1.0), (aisle, 1.0)]) {
            let edge = Self::middle_of(aisle) + side * AISLE / 2.0;
            for y in (0..=bays).map(|bay| CROSS_AISLE + bay as f64 * BAY) {
                structure = structure.block([edge, y], [0.12, 0.12, 3.0], 0.0);
            }
            for y in (0..2 * bays).map(|half| CROSS_AISLE + (half as f64 + 0.5) * BAY / 2.0) {
                let centre = [edge + side * 0.6, y].map(|at| at + uniform(&mut random, -0.05, 0.05));
                slots.push(Slot {
                    centre,
                    face: [centre[0] - side * 0.5, centre[1]],
                    is_full: random.f64() < FULL,
                });
            }
        }
        Self { aisles, depth, structure, slots, random }
    }

    fn middle_of(aisle: usize) -> f64 {
        ROW + AISLE / 2.0 + aisle as f64 * (AISLE + ROW)
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// Draws this share of the slots again.
    pub fn restock(&mut self, share: f64) {
        for slot in &mut self.slots {
            if self.random.f64() < share {
                slot.is_full = self.random.f64() < FULL;
            }
        }
    }

    /// Robots that each drive once through every aisle, in an order of their own.
    pub fn shift(&mut self, dimension: Dimension, robots: usize) -> FleetBuilder {
        let full = self.slots.iter().filter(|slot| slot.is_full);
        let world =
            full.fold(self.structure.clone(), |world, slot| world.block(slot.centre, [1.0, 1.0, 1.6], 0.0));
        let mut fleet = Fleet::builder(dimension, world).seed(self.random.u64(..)).step(0.4);
        for _ in 0..robots {
            let (mut order, mut ends) =
                (Vec::from_iter(0..self.aisles), [CROSS_AISLE / 2.0, self.depth - CROSS_AISLE / 2.0]);
            self.random.shuffle(&mut order);
            self.random.shuffle(&mut ends);
            let through = |(turn, aisle): (usize, usize)| {
                [turn, turn + 1].map(|end| [Self::middle_of(aisle), ends[end % 2]])
            };
            fleet = fleet.route(&order.into_iter().enumerate().flat_map(through).collect::<Vec<_>>());
        }
        fleet.sensor(Sensor::usual(dimension).range(20.0))
    }

    /// For each slot, whether a grid shows a pallet in it.
    pub fn shown_in(&self, grid: &FinishedGrid, map_from_world: &Pose<3>) -> Vec<bool> {
        let grid_from_world = grid.submap_from_grid.between(map_from_world);
        let is_occupied = |x: f64, y: f64| {
            let at = grid_from_world.apply(&Vector::<3>::new(x, y, 0.0)) / grid.resolution;
            let is_inside =
                (0.0..f64::from(grid.width)).contains(&at.x) && (0.0..f64::from(grid.height)).contains(&at.y);
            is_inside && grid.cells[at.y as usize * grid.width as usize + at.x as usize] >= 65
        };
        let near = || (-4..=4).map(|step| f64::from(step) * 0.025);
        let shows =
            |&Slot { face: [x, y], .. }: &Slot| near().any(|dx| near().any(|dy| is_occupied(x + dx, y + dy)));
        self.slots.iter().map(shows).collect()
    }

    /// The share of the slots that a grid shows otherwise than they now are.
    pub fn share_wrong(&self, grid: &FinishedGrid, map_from_world: &Pose<3>) -> f64 {
        let shown = self.shown_in(grid, map_from_world).into_iter().zip(&self.slots);
        shown.filter(|(shown, slot)| *shown != slot.is_full).count() as f64 / self.slots.len() as f64
    }
}
