//! The vote on the shift between two views from above: each pair of cells that face the same way has one.

use std::f64::consts::TAU;

use wide::i32x8;

use super::top_down::TopDown;
use crate::geometry::lanes::{self, LANES, Lanes, Wide};
use crate::geometry::{Pose, Vector};

const SECTORS: usize = 16;
/// Cells along the side of the accumulator.
const SIDE: usize = 192;
/// Cells between two peaks that count as different.
const APART: usize = 4;
/// A power of two, so that no place needs checking.
const PLACES: usize = (SIDE * SIDE + LANES).next_power_of_two();

/// Cells by the way that they face, in units of cells. The last sector faces no way.
type Sectors = [Vec<[f32; 2]>; SECTORS + 1];

fn sectors<const D: usize>(view: &TopDown<D>, heading: f64) -> Sectors {
    let turn = Pose::<2>::planar(0.0, 0.0, heading).rotation / TopDown::<D>::CELL;
    let mut sectors = Sectors::default();
    for cell in &view.cells {
        // The bias keeps the angle positive, and so spares a remainder.
        let sector_of =
            |facing: f32| (((f64::from(facing) + heading) / TAU + 4.0) * SECTORS as f64) as usize % SECTORS;
        let position = turn * Vector::from(cell.position.map(f64::from));
        sectors[cell.facing.map_or(SECTORS, sector_of)].push([position.x as f32, position.y as f32]);
    }
    sectors
}

/// The sectors whose cells may be those of this one.
fn alike(sector: usize) -> impl Iterator<Item = usize> {
    let (count, first) = if sector == SECTORS { (1, sector) } else { (3, sector + SECTORS - 1) };
    (first..first + count).map(move |other| if sector == SECTORS { other } else { other % SECTORS })
}

pub(super) struct Accumulator<const D: usize> {
    /// For each sector, the target's cells that are alike, from the accumulator's corner; and their number.
    targets: [(Vec<Wide<2>>, usize); SECTORS + 1],
    /// The shift at the accumulator's corner, and how far from its middle peaks are sought, in cells.
    corner: [f32; 2],
    reach: usize,
    /// By row. Votes that miss the accumulator go to the places after its end.
    votes: Vec<f32>,
}

impl<const D: usize> Accumulator<D> {
    /// For the shifts within `radius` metres of `centre`.
    pub fn new(target: &TopDown<D>, centre: Vector<2>, radius: f64) -> Self {
        let corner = (centre / TopDown::<D>::CELL).map(|value| value as f32 - (SIDE / 2) as f32);
        let sectors = sectors(target, 0.0);
        let side_by_side = |cells: &[&[f32; 2]]| {
            let mut wide = [Lanes::splat(-1e6); 2];
            for (lane, [x, y]) in cells.iter().enumerate() {
                lanes::set(&mut wide, lane, [x - corner.x, y - corner.y]);
            }
            wide
        };
        let targets = std::array::from_fn(|sector| {
            let cells: Vec<_> = alike(sector).flat_map(|other| &sectors[other]).collect();
            (cells.chunks(LANES).map(side_by_side).collect(), cells.len())
        });
        let reach = ((radius / TopDown::<D>::CELL) as usize).min(SIDE / 2 - 2) + 1;
        Self { targets, corner: corner.into(), reach, votes: vec![0.0; PLACES] }
    }

    /// The shifts, in metres, with the most votes when `source` is turned by `heading`, each after its votes.
    pub fn best_shifts(&mut self, source: &TopDown<D>, heading: f64, count: usize) -> Vec<(f32, Vector<2>)> {
        self.vote(&sectors(source, heading));
        let span = SIDE / 2 - self.reach..=SIDE / 2 + self.reach;
        let mut most = [0.0; SIDE];
        span.clone().for_each(|row| most[row] = self.most_in(row));
        let mut next_peak = || {
            let row =
                span.clone().fold(SIDE / 2, |best, row| if most[row] > most[best] { row } else { best });
            let votes = most[row];
            let column = span.clone().find(|&column| self.round(row, column) >= votes).unwrap_or(SIDE / 2);
            let near = |at: usize| at.saturating_sub(APART)..(at + APART).min(SIDE);
            near(row).for_each(|row| self.votes[row * SIDE..][near(column)].fill(0.0));
            let changed = (near(row).start..=near(row).end).filter(|row| span.contains(row));
            changed.for_each(|row| most[row] = self.most_in(row));
            let shift = [column as f64 + f64::from(self.corner[0]), row as f64 + f64::from(self.corner[1])];
            (votes, Vector::from(shift) * TopDown::<D>::CELL)
        };
        (0..count).map(|_| next_peak()).collect()
    }

    fn vote(&mut self, source: &Sectors) {
        let (votes, side) = (&mut self.votes[..PLACES], Lanes::splat(SIDE as f32));
        votes[..SIDE * SIDE].fill(0.0);
        let astray = Lanes::from_array(std::array::from_fn(|lane| (SIDE * SIDE + lane) as f32));
        let whole = |value: Lanes| Lanes::from_i32x8(value.fast_trunc_int());
        for (sector, (voters, (targets, count))) in source.iter().zip(&self.targets).enumerate() {
            // Rare directions count for more: along a corridor, only they say where the robot is.
            let cells = count + alike(sector).map(|other| source[other].len()).sum::<usize>();
            let weight = (cells as f32 + 20.0).sqrt().recip();
            for from in voters {
                for to in targets {
                    let (x, y) = (to[0] - from[0], to[1] - from[1]);
                    let inside = x.fast_min(y).simd_ge(Lanes::ZERO) & x.fast_max(y).simd_lt(side);
                    let places: i32x8 = inside.bitselect(whole(y) * side + whole(x), astray).fast_trunc_int();
                    for &place in places.as_array() {
                        votes[place as usize % PLACES] += weight;
                    }
                }
            }
        }
    }

    /// The votes of the four cells round a corner.
    fn round(&self, row: usize, column: usize) -> f32 {
        let at = row * SIDE + column;
        (self.votes[at - SIDE - 1] + self.votes[at - SIDE]) + (self.votes[at - 1] + self.votes[at])
    }

    /// The most of those in one row, within the reach.
    fn most_in(&self, row: usize) -> f32 {
        let (first, count) = (SIDE / 2 - self.reach, 2 * self.reach + 1);
        let from = |start: usize| {
            self.votes[start..][..count].as_chunks::<LANES>().0.iter().map(|&cells| Lanes::from_array(cells))
        };
        let pairs =
            |row: usize| from(row * SIDE + first - 1).zip(from(row * SIDE + first)).map(|(a, b)| a + b);
        let most = pairs(row - 1).zip(pairs(row)).fold(Lanes::ZERO, |most, (a, b)| most.fast_max(a + b));
        let rest = first + count / LANES * LANES..first + count;
        rest.map(|column| self.round(row, column)).fold(most.fast_reduce_max(), f32::max)
    }
}
