//! Sites whose structure stays while their contents change. With all contents changed, a site is its own twin.

use fastrand::Rng;

use super::{Place, World, uniform};

/// A kind of site. A seed decides its sizes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Furnished {
    /// A corridor between rooms with desks and cabinets.
    Offices,
    /// Rooms round a bent corridor, with walls at any angle.
    Wings,
    /// Racks on uprights, with pallets that stand a few centimetres askew.
    Racks,
    /// Pallets in lanes on the floor, each lane filled to its own depth.
    Lanes,
    /// A hall on a grid of columns, with a few crates.
    Columns,
    /// Machines that are bolted down in one plan, and bins between them.
    Workshop,
    /// A drift round a corner, whose only marks are bulges of rock.
    Drifts,
}

/// A box: its centre, its size and its yaw.
type Block = (Place, [f64; 3], f64);

/// One site at one time.
#[derive(Clone)]
pub struct Floor {
    pub world: World,
    /// A drive through it.
    pub route: Vec<Place>,
}

/// Draws each slot's contents. A slot that has not changed gets the same ones again.
struct Slots {
    seed: u64,
    change: f64,
    count: u64,
    blocks: Vec<Block>,
}

impl Slots {
    fn fill(&mut self, contents: impl FnOnce(&mut Rng) -> Vec<Block>) {
        self.count += 1;
        let mut slot = Rng::with_seed((self.seed << 20 | self.count).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let [first, second] = [slot.fork(), slot.fork()];
        self.blocks.extend(contents(&mut if slot.f64() < self.change { second } else { first }));
    }

    /// A thing of some size, somewhere within `spread` of a spot, or none.
    fn thing(&mut self, [x, y]: Place, spread: [f64; 2], yaw: f64, chance: f64) {
        self.fill(|random| {
            let [dx, dy] = spread.map(|most| uniform(random, -most, most));
            let size = [uniform(random, 0.4, 1.8), uniform(random, 0.4, 0.8), uniform(random, 1.2, 2.0)];
            Vec::from_iter((random.f64() < chance).then_some(([x + dx, y + dy], size, yaw)))
        });
    }
}

fn pallet([x, y]: Place, askew: f64, random: &mut Rng) -> Block {
    let [dx, dy, yaw] = [askew, askew, askew / 2.0].map(|most| uniform(random, -most, most));
    ([x + dx, y + dy], [1.0, 0.9, 1.6], yaw)
}

impl Furnished {
    pub const ALL: [Self; 7] =
        [Self::Offices, Self::Wings, Self::Racks, Self::Lanes, Self::Columns, Self::Workshop, Self::Drifts];

    /// `change` is the share of the contents that differ from those of the first visit.
    pub fn floor(self, seed: u64, change: f64) -> Floor {
        let plan = &mut Rng::with_seed(seed.wrapping_mul(0x2545_f491_4f6c_dd1d) ^ self as u64);
        let mut slots = Slots { seed, change, count: 0, blocks: Vec::new() };
        let Floor { world, route } = match self {
            Self::Offices => rooms(0.0, plan, &mut slots),
            Self::Wings => rooms(0.35, plan, &mut slots),
            Self::Racks => racks(plan, &mut slots),
            Self::Drifts => drifts(plan, &mut slots),
            Self::Lanes | Self::Columns | Self::Workshop => self.hall(plan, &mut slots),
        };
        Floor {
            world: slots.blocks.into_iter().fold(world, |world, (at, size, yaw)| world.block(at, size, yaw)),
            route,
        }
    }

    /// Two lanes along x, with rows beside and between them.
    fn hall(self, plan: &mut Rng, slots: &mut Slots) -> Floor {
        let (length, pitch) = (uniform(plan, 30.0, 45.0), uniform(plan, 5.0, 9.0));
        let mut world = World::new().room([0.0, 0.0], [length, 26.0]);
        let steps =
            |pitch: f64| (1..((length - 8.0) / pitch) as usize).map(move |step| 4.0 + step as f64 * pitch);
        for (y, way) in [(0.8, 1.0), (12.4, -1.0), (13.6, 1.0), (25.2, -1.0)] {
            if self == Self::Lanes {
                for x in steps(1.4) {
                    slots.fill(|random| {
                        let depths = 0..random.usize(..5);
                        depths.map(|depth| pallet([x, y + way * depth as f64], 0.07, random)).collect()
                    });
                }
                continue;
            }
            for x in steps(pitch) {
                let machine = [uniform(plan, 1.0, 3.5), uniform(plan, 1.0, 2.0), 2.0];
                let size = if self == Self::Workshop { machine } else { [0.45, 0.45, 4.0] };
                world = world.block([x, y + way * 2.0], size, 0.0);
                slots.thing([x + pitch / 2.0, y + way * 2.0], [0.8, 1.5], uniform(plan, 0.0, 3.0), 0.6);
            }
        }
        Floor { world, route: vec![[2.5, 6.5], [length - 2.5, 6.5], [length - 2.5, 19.5], [2.5, 19.5]] }
    }
}

/// Rooms on both sides of a corridor that turns by up to `bend` radians at each of them.
fn rooms(bend: f64, plan: &mut Rng, slots: &mut Slots) -> Floor {
    let (half, depth, furnished) =
        (uniform(plan, 1.3, 2.0), uniform(plan, 4.0, 6.0), uniform(plan, 0.25, 0.9));
    let (mut spine, mut heading) = (vec![([0.0, 0.0], 0.0f64)], 0.0f64);
    for _ in 0..10 {
        let (([x, y], _), width) = (spine[spine.len() - 1], uniform(plan, 3.5, 7.5));
        let (end, turn) =
            ([x + width * heading.cos(), y + width * heading.sin()], uniform(plan, -bend, bend));
        spine.push((end, heading + turn / 2.0));
        heading += turn;
    }
    let mut world = World::new();
    for (pair, side) in spine.windows(2).flat_map(|pair| [(pair, -1.0), (pair, 1.0)]) {
        // So far along the room, and so many metres from the corridor's middle.
        let at = |along: f64, out: f64| {
            let [a, b] = [pair[0], pair[1]]
                .map(|([x, y], heading)| [x - side * out * heading.sin(), y + side * out * heading.cos()]);
            [0, 1].map(|axis| a[axis] + along * (b[axis] - a[axis]))
        };
        let (door, yaw) =
            (uniform(plan, 0.1, 0.7), (pair[1].0[1] - pair[0].0[1]).atan2(pair[1].0[0] - pair[0].0[0]));
        world = world.walls(&[
            at(door, half),
            at(0.0, half),
            at(0.0, half + depth),
            at(1.0, half + depth),
            at(1.0, half),
            at(door + 0.22, half),
        ]);
        slots.thing(at((door + 0.6) % 1.0, half - 0.4), [0.0; 2], yaw, furnished / 2.0);
        (0..3).for_each(|_| slots.thing(at(0.5, half + 0.6 * depth), [1.3; 2], yaw, furnished));
    }
    Floor { world, route: spine.into_iter().map(|(at, _)| at).collect() }
}

fn drifts(plan: &mut Rng, slots: &mut Slots) -> Floor {
    let (width, length, pitch) =
        (uniform(plan, 3.5, 5.0), uniform(plan, 40.0, 55.0), uniform(plan, 4.0, 10.0));
    let inner = length - width;
    let corners = [
        [0.0, 0.0],
        [length, 0.0],
        [length, length],
        [inner, length],
        [inner, width],
        [0.0, width],
        [0.0, 0.0],
    ];
    for (step, is_second) in (0..(inner / pitch) as usize).flat_map(|step| [(step, false), (step, true)]) {
        slots.fill(|random| {
            let (along, side) = ((step as f64 + random.f64()) * pitch, width * f64::from(random.bool()));
            let size = [uniform(random, 0.6, 2.5), uniform(random, 0.5, 1.2), uniform(random, 1.2, 3.0)];
            let at = if is_second { [inner + side, width + along] } else { [along, side] };
            vec![(at, size, f64::from(is_second) * std::f64::consts::FRAC_PI_2)]
        });
    }
    let middle = length - width / 2.0;
    Floor {
        world: World::new().walls(&corners),
        route: vec![[2.0, width / 2.0], [middle, width / 2.0], [middle, length - 2.0]],
    }
}

/// Three aisles along y.
fn racks(plan: &mut Rng, slots: &mut Slots) -> Floor {
    let (pitch, bay, bays) = (uniform(plan, 5.2, 6.2), uniform(plan, 2.3, 3.0), plan.usize(8..12));
    let (filled, askew, depth) =
        (uniform(plan, 0.55, 1.0), uniform(plan, 0.05, 0.1), bays as f64 * bay + 10.0);
    let mut world = World::new().room([0.0, 0.0], [3.0 * pitch + 2.6, depth]);
    world = world.block([uniform(plan, 3.0, 15.0), 0.5], [uniform(plan, 1.0, 5.0), 1.0, 3.0], 0.0);
    for (row, side) in (0..4).flat_map(|row| [(row, -1.0), (row, 1.0)]) {
        let middle = 1.3 + f64::from(row) * pitch;
        for y in (0..=bays).map(|number| 5.0 + number as f64 * bay) {
            world = world.block([middle + side * 1.15, y], [0.1, 0.1, 4.0], 0.0);
            for share in [0.27, 0.73].into_iter().filter(|_| y + bay < depth - 4.0) {
                let spot = [middle + side * 0.6, y + share * bay];
                slots.fill(|random| {
                    Vec::from_iter((random.f64() < filled).then(|| pallet(spot, askew, random)))
                });
            }
        }
    }
    let lanes = (0..3).map(|lane| (1.3 + (f64::from(lane) + 0.5) * pitch, lane % 2 == 0));
    let ends = |(x, is_up)| if is_up { [[x, 2.8], [x, depth - 2.5]] } else { [[x, depth - 2.5], [x, 2.8]] };
    Floor { world, route: lanes.flat_map(ends).collect() }
}
