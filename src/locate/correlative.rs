//! Tries a view from above at every position and heading in a map, and counts the cells that meet a wall facing their way.
//!
//! The map is one bit for each cell and direction. A word holds 64 positions, and their counts are summed bit by bit.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::TAU;

use rayon::prelude::*;

use super::{LocalisationMap, MapPlace};
use crate::geometry::{Pose, Vector, voxel_of, widest};
use crate::loops::TopDown;

/// Cells along the side of a tile.
const SIDE: usize = 64;
/// Directions that walls face. One more plane holds the walls of all directions, for what faces no way.
const SECTORS: usize = 24;
/// Tiles to either side that a view reaches into.
const AROUND: i32 = 2;
const ACROSS: usize = 2 * AROUND as usize + 1;
/// The cells of a view that are tried, and the bits of their count.
const PROBES: usize = 63;
const BITS: usize = 6;
/// The count below which a pose is not worth a look.
const LEAST: u32 = PROBES as u32 / 2;
/// The probes after which a pose that will meet two walls in three is behind that pace once in a hundred times.
const FAIR_SAMPLE: u32 = 12;
/// A pose is worth a fit if it meets this share of the walls that the best one does.
const WORTH_FITTING: f64 = 0.7;
/// Cells, and radians, within which two poses are one.
const APART: (i32, f64) = (3, 0.3);

/// One word for each row of a tile.
type BitPlane = [u64; SIDE];

/// Where a map has walls.
pub struct WallIndex {
    tiles: BTreeMap<[i32; 2], Box<[BitPlane; SECTORS + 1]>>,
    /// The tiles in which a robot may be.
    open: Vec<[i32; 2]>,
}

/// A pose of a view's level frame in the map's plane.
#[derive(Clone, Copy, Debug)]
struct Peak {
    /// The share of the view that meets walls there.
    share: f64,
    pose: Pose<2>,
}

#[derive(Clone, Copy)]
struct Count {
    count: u32,
    cell: [i32; 2],
    heading: f64,
}

/// A cell of a view at one heading.
#[derive(Clone, Copy)]
struct Probe {
    offset: [i32; 2],
    sector: usize,
}

fn sector_of(facing: f64) -> usize {
    (facing.rem_euclid(TAU) / TAU * SECTORS as f64) as usize % SECTORS
}

impl WallIndex {
    pub fn of<const D: usize>(map: &LocalisationMap<D>) -> Self {
        let parts = map.places.par_chunks(map.places.len().div_ceil(4).max(1));
        parts.map(Self::of_places).reduce(|| Self::of_places::<D>(&[]), Self::joined)
    }

    fn joined(mut self, other: Self) -> Self {
        for (key, tile) in other.tiles {
            let own = self.tiles.entry(key).or_insert_with(|| Box::new([[0; SIDE]; _]));
            own.as_flattened_mut().iter_mut().zip(tile.as_flattened()).for_each(|(word, more)| *word |= more);
        }
        self.open.extend(other.open);
        self.open.sort_unstable();
        self.open.dedup();
        self
    }

    fn of_places<const D: usize>(places: &[MapPlace<D>]) -> Self {
        let (mut tiles, mut open) = (BTreeMap::<_, Box<[BitPlane; SECTORS + 1]>>::new(), BTreeSet::new());
        let tile_of = |cell: [i32; 2]| cell.map(|at| at.div_euclid(SIDE as i32));
        for map_place in places {
            let (view, map_from_level) = map_place.view();
            let (map_from_level, centre) =
                (map_from_level.convert::<3>(), map_place.map_from_place.convert::<2>());
            let (turn, per_metre) = (map_from_level.yaw(), 1.0 / TopDown::<D>::CELL);
            for cell in &view.cells {
                let [x, y] = cell.position.map(f64::from);
                let position = map_from_level.apply(&Vector::from([x, y, 0.0])).xy();
                let sector = cell.facing.map(|facing| sector_of(f64::from(facing) + turn));
                // The four nearest cells, and the directions on either side, take up the rounding of the search.
                let [x, y] = voxel_of(&position, per_metre);
                for cell in [[x, y], [x + 1, y], [x, y + 1], [x + 1, y + 1]] {
                    let tile = tiles.entry(tile_of(cell)).or_insert_with(|| Box::new([[0; SIDE]; _]));
                    let [column, row] = cell.map(|at| at.rem_euclid(SIDE as i32) as usize);
                    let near = sector
                        .iter()
                        .flat_map(|sector| [SECTORS - 1, 0, 1].map(|step| (sector + step) % SECTORS));
                    near.chain([SECTORS]).for_each(|plane| tile[plane][row] |= 1 << column);
                }
            }
            let [x, y] = voxel_of(&centre.translation, per_metre);
            let reach = SIDE as i32 / 2;
            open.extend(
                [[-1, -1], [-1, 1], [1, -1], [1, 1]].map(|[u, v]| tile_of([x + u * reach, y + v * reach])),
            );
        }
        Self { tiles, open: open.into_iter().collect() }
    }

    /// Each `map_from_place` that is worth a fit: up to `most`, each on every floor there. They are good to [`Self::doubt`].
    pub fn search<const D: usize>(
        &self,
        map: &LocalisationMap<D>,
        view: &TopDown<D>,
        most: usize,
    ) -> Vec<Pose<D>> {
        let peaks = self.peaks(view, most);
        let good = peaks.iter().filter(|peak| peak.share >= WORTH_FITTING * peaks[0].share);
        good.flat_map(|peak| map.on_floors(&peak.pose)).map(|pose| pose * view.level_from_place).collect()
    }

    /// Metres.
    pub const fn doubt<const D: usize>() -> f64 {
        1.5 * TopDown::<D>::CELL
    }

    /// The `most` best poses of a view that differ from each other, the best first.
    fn peaks<const D: usize>(&self, view: &TopDown<D>, most: usize) -> Vec<Peak> {
        let cells = telling_cells(view);
        let mut ranges: Vec<_> = cells.iter().map(|(position, _)| position.norm()).collect();
        ranges.sort_by(f64::total_cmp);
        // A step turns all but the farthest tenth by less than a cell and a half.
        let Some(lever) = ranges.get(ranges.len() * 9 / 10) else { return Vec::new() };
        let steps = (TAU * lever / 1.5).max(60.0) as usize;
        let turned = |step: usize| {
            let heading = TAU * step as f64 / steps as f64;
            let turn = Pose::<2>::planar(0.0, 0.0, heading).rotation;
            let probe = |(position, facing): &(Vector<2>, Option<f64>)| Probe {
                offset: (turn * position).map(|value| value.round() as i32).into(),
                sector: facing.map_or(SECTORS, |facing| sector_of(facing + heading)),
            };
            (heading, cells.iter().map(probe).collect::<Vec<_>>())
        };
        let headings: Vec<_> = (0..steps).map(turned).collect();
        // Each part raises its own bar, so the result does not depend on the threads.
        let parts = self.open.par_chunks(self.open.len().div_ceil(4).max(1));
        let counts = parts.flat_map_iter(|tiles| self.best_in(tiles, &headings, most)).collect();
        let peak = |Count { count, cell, heading }| {
            let [x, y] = cell.map(|at| f64::from(at) * TopDown::<D>::CELL);
            Peak { share: f64::from(count) / PROBES as f64, pose: Pose::planar(x, y, heading) }
        };
        best_apart(counts, most).into_iter().map(peak).collect()
    }

    fn best_in(&self, tiles: &[[i32; 2]], headings: &[(f64, Vec<Probe>)], most: usize) -> Vec<Count> {
        let (mut best, mut window) =
            (Vec::<Count>::new(), TileWindow(vec![0; (SECTORS + 1) * ACROSS * ACROSS * SIDE]));
        for &tile in tiles {
            window.fill(self, tile);
            let mut bar = best.get(most - 1).map_or(LEAST, |last| last.count + 1);
            for (heading, probes) in headings {
                let Some(counts) = widest(
                    #[inline(always)]
                    || window.counts(probes, bar),
                ) else {
                    continue;
                };
                let mut left = [u64::MAX; SIDE];
                for _ in 0..most {
                    let Some((count, at)) = highest(&counts, &left).filter(|found| found.0 >= bar) else {
                        break;
                    };
                    let columns = (((1u128 << (2 * APART.0 + 1)) - 1) << at[0] >> APART.0) as u64;
                    let rows = (at[1] - APART.0).max(0)..(at[1] + APART.0 + 1).min(SIDE as i32);
                    rows.for_each(|row| left[row as usize] &= !columns);
                    let cell = [0, 1].map(|axis| tile[axis] * SIDE as i32 + at[axis]);
                    best.push(Count { count, cell, heading: *heading });
                }
                if best.len() > 3 * most {
                    best = best_apart(best, most);
                    bar = best.get(most - 1).map_or(bar, |last| last.count + 1);
                }
            }
            best = best_apart(best, most);
        }
        best
    }
}

/// [`PROBES`] cells of a view, in units of cells and with their facing. A direction gets the square root of its share,
/// since along a corridor only the rare ones say where the robot is. Any stretch of the list is a fair sample.
fn telling_cells<const D: usize>(view: &TopDown<D>) -> Vec<(Vector<2>, Option<f64>)> {
    const GROUPS: usize = 8;
    let group =
        |facing: Option<f32>| facing.map_or(GROUPS, |facing| sector_of(facing.into()) * GROUPS / SECTORS);
    let mut sizes = [0.0f64; GROUPS + 1];
    view.cells.iter().for_each(|cell| sizes[group(cell.facing)] += 1.0);
    let mut cells = view.cells.clone();
    let bearing = |[x, y]: [f32; 2]| y.atan2(x);
    cells.sort_by(|a, b| {
        group(a.facing).cmp(&group(b.facing)).then(bearing(a.position).total_cmp(&bearing(b.position)))
    });
    let sums = cells.iter().scan(0.0, |sum, cell| {
        *sum += (sizes[group(cell.facing)] + 5.0).powf(-0.5);
        Some(*sum)
    });
    let sums: Vec<f64> = sums.collect();
    let Some(total) = sums.last() else { return Vec::new() };
    let pick = |turn: usize| {
        let at = ((turn * 25 % PROBES) as f64 + 0.5) / PROBES as f64 * total;
        let cell = cells[sums.partition_point(|&sum| sum < at)];
        (Vector::from(cell.position.map(f64::from)) / TopDown::<D>::CELL, cell.facing.map(f64::from))
    };
    (0..PROBES).map(pick).collect()
}

fn best_apart(mut counts: Vec<Count>, most: usize) -> Vec<Count> {
    counts.sort_by_key(|found| std::cmp::Reverse(found.count));
    let mut kept: Vec<Count> = Vec::new();
    for found in counts {
        let is_near = |other: &Count| {
            (0..2).all(|axis| (other.cell[axis] - found.cell[axis]).abs() <= APART.0)
                && (other.heading - found.heading).cos() > APART.1.cos()
        };
        if kept.len() < most && !kept.iter().any(is_near) {
            kept.push(found);
        }
    }
    kept
}

/// The highest count among the positions that are `left`, with its column and row.
fn highest(counts: &[BitPlane; BITS], left: &BitPlane) -> Option<(u32, [i32; 2])> {
    let (mut count, mut leading) = (0, *left);
    for (bit, plane) in counts.iter().enumerate().rev() {
        let with_bit: BitPlane = std::array::from_fn(|row| leading[row] & plane[row]);
        if with_bit.iter().fold(0, |any, word| any | word) != 0 {
            (count, leading) = (count | 1 << bit, with_bit);
        }
    }
    let row = leading.iter().position(|&word| word != 0)?;
    Some((count, [leading[row].trailing_zeros() as i32, row as i32]))
}

/// The tiles round one: by sector, then by column of tiles, a word for each row.
struct TileWindow(Vec<u64>);

impl TileWindow {
    const ROWS: usize = ACROSS * SIDE;

    fn fill(&mut self, index: &WallIndex, [x, y]: [i32; 2]) {
        for (column, row) in (0..ACROSS).flat_map(|column| (0..ACROSS).map(move |row| (column, row))) {
            let tile = index.tiles.get(&[x + column as i32 - AROUND, y + row as i32 - AROUND]);
            for sector in 0..=SECTORS {
                let words = &mut self.0[(sector * ACROSS + column) * Self::ROWS + row * SIDE..][..SIDE];
                words.copy_from_slice(tile.map_or(&[0; SIDE], |tile| &tile[sector]));
            }
        }
    }

    /// For each position in the middle tile, whether the probe meets a wall.
    #[inline(always)]
    fn meets(&self, probe: &Probe) -> impl Fn(usize) -> u64 {
        let [x, y] = probe.offset.map(|at| (at + AROUND * SIDE as i32) as usize);
        let [low, high] = [x / SIDE, x / SIDE + 1].map(|column| {
            let words = &self.0[(probe.sector * ACROSS + column) * Self::ROWS + y..];
            words.first_chunk::<SIDE>().expect("a view ends within the window")
        });
        move |row| low[row] >> (x % SIDE) | high[row] << 1 << (SIDE - 1 - x % SIDE)
    }

    /// The bits of each position's count, the lowest first. `None` once no position can reach `bar`, or none keeps
    /// pace with [`LEAST`].
    #[inline(always)]
    fn counts(&self, probes: &[Probe], bar: u32) -> Option<[BitPlane; BITS]> {
        let mut counts = [[0; SIDE]; BITS];
        for (done, [a, b, c]) in (3..).step_by(3).zip(probes.as_chunks().0) {
            let (a, b, c) = (self.meets(a), self.meets(b), self.meets(c));
            for row in 0..SIDE {
                let (a, b, c) = (a(row), b(row), c(row));
                let (ones, twos) = (a ^ b ^ c, a & b | c & (a ^ b));
                let carry = counts[0][row] & ones;
                counts[0][row] ^= ones;
                let either = twos ^ carry;
                let mut carry = twos & carry | counts[1][row] & either;
                counts[1][row] ^= either;
                for plane in &mut counts[2..] {
                    (plane[row], carry) = (plane[row] ^ carry, plane[row] & carry);
                }
            }
            let on_pace = if done >= FAIR_SAMPLE { done * LEAST / PROBES as u32 } else { 0 };
            if !reaches(&counts, on_pace.max((bar + done).saturating_sub(PROBES as u32))) {
                return None;
            }
        }
        Some(counts)
    }
}

/// Whether any position has this count or more.
#[inline(always)]
fn reaches(counts: &[BitPlane; BITS], count: u32) -> bool {
    let mut enough = [u64::MAX; SIDE];
    for (bit, plane) in counts.iter().enumerate().skip(count.trailing_zeros() as usize) {
        let pairs = enough.iter_mut().zip(plane);
        if count >> bit & 1 == 1 {
            pairs.for_each(|(sum, word)| *sum &= word)
        } else {
            pairs.for_each(|(sum, word)| *sum |= word)
        }
    }
    count < 1 << BITS && enough.iter().fold(0, |any, word| any | word) != 0
}
