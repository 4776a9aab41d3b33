//! Sites that repeat, on which a merge is easily wrong.

use fastrand::Rng;

use super::{Fleet, Place, Sensor, World, uniform};
use crate::geometry::Dimension;

/// A kind of site. Each is a row of like lanes along y between two cross lanes, with sizes that a seed decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeating {
    /// Racks on uprights, nearly full of pallets that stand a few centimetres askew.
    FullRacks,
    /// The uprights alone.
    BareRacks,
    /// Tunnels through rock, with a bulge now and then.
    Tunnels,
    /// Rows of trunks that differ a little in girth and place.
    Orchard,
    /// Corridors with piers, and a cabinet now and then.
    Corridors,
    /// A car park: pillars, and like cars in some of the bays.
    CarPark,
}

const LANES: usize = 5;
/// Metres from the outer wall to the ends of the rows.
const CROSS_LANE: f64 = 5.0;

impl Repeating {
    pub const ALL: [Self; 6] =
        [Self::FullRacks, Self::BareRacks, Self::Tunnels, Self::Orchard, Self::Corridors, Self::CarPark];

    /// Robots with planar lasers. Each drives up one lane and down another, at random, so some never meet.
    pub fn fleet(self, robots: usize, seed: u64) -> Fleet {
        let random = &mut Rng::with_seed(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ self as u64);
        let (lane, row) = match self {
            Self::FullRacks | Self::BareRacks => (uniform(random, 2.8, 3.6), 2.4),
            Self::Tunnels => (uniform(random, 3.5, 5.0), uniform(random, 10.0, 20.0)),
            Self::Orchard => (uniform(random, 2.8, 4.0), 0.3),
            Self::Corridors => (uniform(random, 2.4, 3.2), uniform(random, 5.0, 8.0)),
            Self::CarPark => (6.0, 9.6),
        };
        let (pitch, period) = (lane + row, uniform(random, 2.4, 3.2));
        let bays = (uniform(random, 24.0, 40.0) / period) as usize;
        let (width, depth) = (LANES as f64 * pitch + row, bays as f64 * period + 2.0 * CROSS_LANE);
        let mut world = World::new().room([0.0, 0.0], [width, depth]);
        for _ in 0..random.usize(1..4) {
            let y = if random.bool() { 0.3 } else { depth - 0.3 };
            world = world.block(
                [uniform(random, 2.0, width - 2.0), y],
                [uniform(random, 1.0, 4.0), 1.0, 2.0],
                0.0,
            );
        }
        for number in 0..=LANES {
            for bay in 0..bays {
                let centre = [number as f64 * pitch + row / 2.0, CROSS_LANE + (bay as f64 + 0.5) * period];
                world = self.bay(world, centre, [row, period], random);
            }
        }
        let ends = [CROSS_LANE / 2.0, depth - CROSS_LANE / 2.0];
        let mut fleet = Fleet::builder(Dimension::Two, world).seed(seed).step(0.4);
        for _ in 0..robots {
            let (first, further) = (random.usize(..LANES), random.usize(1..LANES));
            let [up, down] =
                [first, (first + further) % LANES].map(|number| row + lane / 2.0 + number as f64 * pitch);
            let [near, far] = if random.bool() { ends } else { [ends[1], ends[0]] };
            fleet = fleet.route(&[[up, near], [up, far], [down, far], [down, near]]);
        }
        fleet.sensor(Sensor::planar().range(uniform(random, 12.0, 25.0))).build()
    }

    /// Adds one period of a row.
    fn bay(self, mut world: World, [x, y]: Place, [row, period]: [f64; 2], random: &mut Rng) -> World {
        if matches!(self, Self::Tunnels | Self::Corridors) {
            world = world.block([x, y], [row, period, 3.0], 0.0);
        }
        if self == Self::Orchard {
            let girth = uniform(random, 0.15, 0.3);
            let at = [x + uniform(random, -0.1, 0.1), y + uniform(random, -0.15, 0.15)];
            return world.block(at, [girth, girth, 3.0], uniform(random, 0.0, 1.5));
        }
        for side in [-1.0, 1.0] {
            let (face, chance) = (x + side * row / 2.0, random.f64());
            let mut add = |at: Place, [across, along]: [f64; 2]| {
                world = std::mem::take(&mut world).block(at, [across, along, 2.0], 0.0)
            };
            match self {
                Self::FullRacks | Self::BareRacks => add([face, y - period / 2.0], [0.12, 0.12]),
                Self::Corridors => add([face, y - period / 2.0], [0.4, 0.4]),
                Self::CarPark => add([face - side, y - period / 2.0], [0.3, 0.3]),
                Self::Tunnels | Self::Orchard => {}
            }
            match self {
                Self::FullRacks => {
                    for half in [-0.25, 0.25] {
                        let at = [face - side * 0.6, y + half * period]
                            .map(|at| at + uniform(random, -0.06, 0.06));
                        if random.f64() < 0.97 {
                            add(at, [1.0, 1.0]);
                        }
                    }
                }
                Self::Tunnels if chance < 0.12 => {
                    add([face, y], [uniform(random, 0.5, 1.2), uniform(random, 0.5, 2.0)])
                }
                Self::Corridors if chance < 0.08 => add([face, y], [0.9, 1.0]),
                Self::CarPark if chance < 0.7 => {
                    add([face - side * uniform(random, 2.3, 2.5), y], [4.4, 1.8])
                }
                _ => {}
            }
        }
        world
    }
}
