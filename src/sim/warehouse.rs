//! The default world: bays of racks, rooms, pallets and machines between aisles, and a round for each robot.

use fastrand::Rng;

use super::world::WALL_HEIGHT;
use super::{Place, World, uniform};

/// Metres kept clear either side of an aisle's middle.
const CLEARANCE: f64 = 1.4;
/// Metres from the outermost aisles to the outer wall.
const MARGIN: f64 = 2.8;

/// A site that grows with the fleet, and routes on which each robot shares a whole aisle with its neighbours.
pub(super) fn generate(robots: usize, random: &mut Rng) -> (World, Vec<Vec<Place>>) {
    let rows = (robots as f64).sqrt().round().max(1.0) as usize;
    let columns = robots.div_ceil(rows).max(1);
    let xs = aisles(2 * columns, [8.5, 12.0], random);
    let ys = aisles(2 * rows, [6.5, 9.0], random);

    let mut world = outer_wall([xs[2 * columns], ys[2 * rows]], random);
    let mut kinds: Vec<usize> = Vec::new();
    for (x, y) in ys.windows(2).flat_map(|y| xs.windows(2).map(move |x| (x, y))) {
        if kinds.is_empty() {
            kinds.extend([0, 0, 1, 1, 2, 3]);
            random.shuffle(&mut kinds);
        }
        let bay =
            Bay { low: [x[0] + CLEARANCE, y[0] + CLEARANCE], high: [x[1] - CLEARANCE, y[1] - CLEARANCE] };
        world = match kinds.pop() {
            Some(0) => bay.racks(world, random),
            Some(1) => bay.room(world, random),
            Some(2) => bay.pallets(world, random),
            _ => bay.machine(world, random),
        };
    }

    let mut routes = Vec::new();
    for row in 0..rows {
        let here = (robots - routes.len()).div_ceil(rows - row);
        for zone in 0..here {
            let (left, right) = (2 * columns * zone / here, 2 * columns * (zone + 1) / here);
            let x = [xs[left], xs[(left + right) / 2], xs[right]];
            routes.push(round(x, [ys[2 * row], ys[2 * row + 1], ys[2 * row + 2]], random));
        }
    }
    (world, routes)
}

fn aisles(bays: usize, [narrowest, widest]: [f64; 2], random: &mut Rng) -> Vec<f64> {
    let mut middles = vec![0.0];
    for bay in 0..bays {
        middles.push(middles[bay] + uniform(random, narrowest, widest));
    }
    middles
}

/// Across the zone, all round it, and across it the other way.
fn round(mut x: [f64; 3], mut y: [f64; 3], random: &mut Rng) -> Vec<Place> {
    for axis in [&mut x, &mut y] {
        if random.bool() {
            axis.reverse();
        }
    }
    let junctions = [
        (1, 1),
        (0, 1),
        (0, 0),
        (1, 0),
        (2, 0),
        (2, 1),
        (2, 2),
        (1, 2),
        (0, 2),
        (0, 1),
        (0, 0),
        (1, 0),
        (1, 1),
        (1, 2),
    ];
    junctions.map(|(i, j)| [x[i], y[j]].map(|middle| middle + uniform(random, -0.4, 0.4))).to_vec()
}

/// Has cut corners, recesses, and things that stand against it.
fn outer_wall([width, depth]: Place, random: &mut Rng) -> World {
    let mut world = World::new().ceiling(WALL_HEIGHT);
    let mut outline = Vec::new();
    let sides = [
        ([0.0, 0.0], [1.0, 0.0], width),
        ([width, 0.0], [0.0, 1.0], depth),
        ([width, depth], [-1.0, 0.0], width),
        ([0.0, depth], [0.0, -1.0], depth),
    ];
    for ([x, y], [dx, dy], length) in sides {
        let at = |along: f64, out: f64| {
            [x + dx * along + dy * (MARGIN + out), y + dy * along - dx * (MARGIN + out)]
        };
        outline.push(at(uniform(random, -MARGIN, 0.0), 0.0));
        let mut along = uniform(random, 0.5, 3.0);
        while along + 4.5 < length {
            let mut size = uniform(random, 2.0, 4.5);
            if random.f64() < 0.4 {
                let out = uniform(random, 0.8, 2.5);
                outline.extend([
                    at(along, 0.0),
                    at(along, out),
                    at(along + size, out),
                    at(along + size, 0.0),
                ]);
            } else {
                size /= 2.5;
                let cabinet = [size, uniform(random, 0.6, 1.1), uniform(random, 1.2, WALL_HEIGHT)];
                world = world.block(at(along + size / 2.0, -cabinet[1] / 2.0), cabinet, f64::atan2(dy, dx));
            }
            along += size + uniform(random, 1.5, 4.5);
        }
        outline.push(at(length + uniform(random, 0.0, MARGIN), 0.0));
    }
    outline.push(outline[0]);
    world.walls(&outline)
}

/// The floor between four aisles.
struct Bay {
    low: Place,
    high: Place,
}

impl Bay {
    fn size(&self) -> [f64; 2] {
        [0, 1].map(|axis| self.high[axis] - self.low[axis])
    }

    /// The place at shares of the bay's width and depth.
    fn at(&self, shares: [f64; 2]) -> Place {
        [0, 1].map(|axis| self.low[axis] + shares[axis] * self.size()[axis])
    }

    fn racks(&self, mut world: World, random: &mut Rng) -> World {
        let [width, depth] = self.size();
        let count = (width / uniform(random, 1.9, 2.6)).max(2.0) as usize;
        for rack in 0..count {
            let (from, to) = (uniform(random, 0.0, 0.2), uniform(random, 0.75, 1.0));
            let size = [uniform(random, 0.6, 1.0), (to - from) * depth, uniform(random, 1.8, 3.4)];
            world = world.block(self.at([(rack as f64 + 0.5) / count as f64, (from + to) / 2.0]), size, 0.0);
        }
        world
    }

    /// Has one cut corner, two wide doors and a table.
    fn room(&self, world: World, random: &mut Rng) -> World {
        let mirrored = [random.bool(), random.bool()];
        let at =
            |shares: [f64; 2]| self.at([0, 1].map(|i| if mirrored[i] { 1.0 - shares[i] } else { shares[i] }));
        let [front, back, cut] = [(0.1, 0.55), (0.3, 0.5), (0.15, 0.4)].map(|(a, b)| uniform(random, a, b));
        let door = 2.0 / self.size()[0];
        let table = [uniform(random, 0.8, 1.6), 0.7, uniform(random, 0.8, 1.4)];
        world
            .walls(&[[front, 0.0], [0.0, 0.0], [0.0, 1.0 - cut], [0.6 * cut, 1.0], [back, 1.0]].map(at))
            .walls(&[[front + door, 0.0], [1.0, 0.0], [1.0, 1.0], [back + door, 1.0]].map(at))
            .block(at([uniform(random, 0.3, 0.7), 0.5]), table, uniform(random, -0.6, 0.6))
    }

    fn pallets(&self, mut world: World, random: &mut Rng) -> World {
        for spot in 0..6 {
            let shares = [0.17 + 0.33 * f64::from(spot % 3), 0.23 + 0.54 * f64::from(spot / 3)];
            let centre = self.at(shares.map(|share| share + uniform(random, -0.06, 0.06)));
            let size = [uniform(random, 0.8, 1.4), uniform(random, 0.6, 1.1), uniform(random, 0.6, 2.2)];
            if spot == 0 || random.f64() < 0.8 {
                world = world.block(centre, size, uniform(random, -0.8, 0.8));
            }
        }
        world
    }

    /// Stands askew between four pillars.
    fn machine(&self, mut world: World, random: &mut Rng) -> World {
        for shares in [[0.05, 0.07], [0.95, 0.07], [0.95, 0.93], [0.05, 0.93]] {
            world = world.block(self.at(shares), [0.45, 0.45, WALL_HEIGHT], 0.0);
        }
        let ([width, depth], yaw) = (self.size(), uniform(random, -0.5, 0.5));
        world.block(self.at([0.5, 0.5]), [0.55 * width, 0.3 * depth, uniform(random, 1.2, 2.0)], yaw).block(
            self.at([uniform(random, 0.35, 0.65), 0.5]),
            [1.0, 0.6 * depth, uniform(random, 2.0, 3.0)],
            yaw,
        )
    }
}
