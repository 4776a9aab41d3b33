//! A long road between buildings, of which each robot drives its own stretch. Nearly all of it is seen once.

use fastrand::Rng;
use fleetmap::internal::geometry::{Dimension, Pose, Vector};
use fleetmap::internal::sim::{Fleet, Place, World};

/// Metres between waypoints.
const LEG: f64 = 10.0;
/// The road turns back after this many legs, and this many legs to the side: beyond the sensors' range.
const ROW_LEGS: usize = 100;
const GAP_LEGS: usize = 9;
/// Legs that a robot shares with the next.
const SHARED_LEGS: usize = 6;

pub fn fleet(dimension: Dimension, robots: usize, kilometres: f64, seed: u64) -> Fleet {
    let (mut random, legs) = (Rng::with_seed(seed), (1e3 * kilometres / LEG).ceil() as usize);
    let road: Vec<_> = (0..=legs).map(|index| waypoint(index, &mut random)).collect();
    let world = road.windows(2).fold(World::new(), |world, leg| lined(world, [leg[0], leg[1]], &mut random));
    let stretch =
        |robot: usize| &road[legs * robot / robots..=legs.min(legs * (robot + 1) / robots + SHARED_LEGS)];
    let builder = Fleet::builder(dimension, world).step(1.0).seed(seed);
    (0..robots).map(stretch).fold(builder, |builder, route| builder.route(route)).build()
}

fn waypoint(index: usize, random: &mut Rng) -> Place {
    let (row, leg) = (index / (ROW_LEGS + GAP_LEGS), index % (ROW_LEGS + GAP_LEGS));
    let along = leg.min(ROW_LEGS);
    let x = if row % 2 == 0 { along } else { ROW_LEGS - along };
    [x, row * GAP_LEGS + leg - along].map(|legs| legs as f64 * LEG + 2.0 * random.f64())
}

/// Adds a building and something small on each side of a leg.
fn lined(mut world: World, [from, to]: [Place; 2], random: &mut Rng) -> World {
    let mut between = |low: f64, high: f64| low + (high - low) * random.f64();
    let frame = Pose::<3>::planar(from[0], from[1], f64::atan2(to[1] - from[1], to[0] - from[0]));
    for side in [-1.0, 1.0] {
        for (size, distance) in [([3.0, 7.0], [8.0, 13.0]), ([0.4, 1.5], [2.5, 4.5])] {
            let offset = Vector::<3>::new(between(0.0, LEG), side * between(distance[0], distance[1]), 0.0);
            let (centre, size) = (frame.apply(&offset).xy(), [(); 3].map(|()| between(size[0], size[1])));
            world = world.block(centre.into(), size, between(-1.0, 1.0));
        }
    }
    world
}
