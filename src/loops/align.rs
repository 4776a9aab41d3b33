//! Aligns two places with no guess: their descriptors give headings, and for each heading every pair of
//! cells that face the same way votes for a shift.

use std::f64::consts::{PI, TAU};

use super::Outline;
use super::top_down::TopDown;
use crate::geometry::{Pose, Vector};

const SECTORS: usize = 16;
/// Peaks of the descriptors' correlation that are tried.
const HEADINGS: usize = 3;
/// Cells along the side of the ballot.
const SIDE: usize = 192;

/// Cells between two peaks that count as different.
const APART: usize = 4;

/// Where an alignment may lie.
#[derive(Clone, Copy, Debug)]
pub struct SearchArea<const D: usize> {
    pub centre: Pose<D>,
    /// Metres.
    pub radius: f64,
    /// Radians either way.
    pub turn: f64,
}

/// Cells by the way that they face, turned by `heading`, in units of cells. The last sector faces no way.
fn sectors<const D: usize>(view: &TopDown<D>, heading: f64) -> [Vec<[f32; 2]>; SECTORS + 1] {
    let turn = Pose::<2>::planar(0.0, 0.0, heading).rotation / TopDown::<D>::CELL;
    let mut sectors = std::array::from_fn(|_| Vec::new());
    for cell in &view.cells {
        let sector_of = |facing: f32| {
            ((f64::from(facing) + heading).rem_euclid(TAU) / TAU * SECTORS as f64) as usize % SECTORS
        };
        let position = turn * Vector::from(cell.position.map(f64::from));
        sectors[cell.facing.map_or(SECTORS, sector_of)].push([position.x as f32, position.y as f32]);
    }
    sectors
}

/// The shifts, in metres, with the most votes within `radius` of `centre`, each after its votes.
fn vote<const D: usize>(
    target: &[Vec<[f32; 2]>; SECTORS + 1],
    source: &[Vec<[f32; 2]>; SECTORS + 1],
    (centre, radius): (Vector<2>, f64),
    ballot: &mut [f32],
    peaks: usize,
) -> Vec<(f32, Vector<2>)> {
    let cell = TopDown::<D>::CELL;
    let corner = (centre / cell).map(|value| value as f32 - (SIDE / 2) as f32);
    ballot.fill(0.0);
    for (sector, voters) in source.iter().enumerate() {
        let alike = if sector == SECTORS {
            vec![SECTORS]
        } else {
            [SECTORS - 1, 0, 1].map(|step| (sector + step) % SECTORS).to_vec()
        };
        // Rare directions count for more: along a corridor, only they say where the robot is.
        let weight = (alike.iter().map(|&other| source[other].len() + target[other].len()).sum::<usize>()
            as f32
            + 20.0)
            .powf(-0.5);
        for to in alike.iter().flat_map(|&other| &target[other]) {
            let (x, y) = (to[0] - corner.x + 1.0, to[1] - corner.y + 1.0);
            for from in voters {
                let (column, row) =
                    (((x - from[0]) as i32 - 1) as usize, ((y - from[1]) as i32 - 1) as usize);
                if column < SIDE && row < SIDE {
                    ballot[row * SIDE + column] += weight;
                }
            }
        }
    }
    let reach = ((radius / cell) as usize + 1).min(SIDE / 2 - 1);
    let mut next_peak = || {
        let (votes, [column, row]) = peak(ballot, reach);
        for row in row.saturating_sub(APART)..(row + APART).min(SIDE) {
            ballot[row * SIDE..][column.saturating_sub(APART)..(column + APART).min(SIDE)].fill(0.0);
        }
        (
            votes,
            Vector::<2>::new(column as f64 + f64::from(corner.x), row as f64 + f64::from(corner.y)) * cell,
        )
    };
    (0..peaks).map(|_| next_peak()).collect()
}

/// The corner, within `reach` cells of the middle, whose four cells have the most votes.
fn peak(ballot: &[f32], reach: usize) -> (f32, [usize; 2]) {
    let mut best = (0.0, [SIDE / 2; 2]);
    for row in SIDE / 2 - reach..=SIDE / 2 + reach {
        let (below, above) = ballot[(row - 1) * SIDE..(row + 1) * SIDE].split_at(SIDE);
        for column in SIDE / 2 - reach..=SIDE / 2 + reach {
            let votes = below[column - 1] + below[column] + above[column - 1] + above[column];
            if votes > best.0 {
                best = (votes, [column, row]);
            }
        }
    }
    best
}

/// The likeliest `target_from_source`, good to about a cell; `None` if nothing votes.
pub fn align<const D: usize>(
    target: &Outline<D>,
    source: &Outline<D>,
    window: Option<SearchArea<D>>,
) -> Option<Pose<D>> {
    alignments(target, source, window, 1).pop()
}

/// Up to `count` different alignments, the likeliest first.
pub fn alignments<const D: usize>(
    target: &Outline<D>,
    source: &Outline<D>,
    window: Option<SearchArea<D>>,
    count: usize,
) -> Vec<Pose<D>> {
    // Both from below is the same as both from above.
    let pairs =
        target.views().map(|view| (view, source)).chain(source.views().skip(1).map(|view| (target, view)));
    let mut trials: Vec<_> =
        pairs.flat_map(|(target, source)| level_alignments(target, source, window, count)).collect();
    trials.sort_by(|a, b| b.0.total_cmp(&a.0));
    trials.into_iter().take(count).map(|(_, pose)| pose).collect()
}

/// Those that keep the two views' floors together, each after its votes.
fn level_alignments<const D: usize>(
    target: &Outline<D>,
    source: &Outline<D>,
    window: Option<SearchArea<D>>,
    count: usize,
) -> Vec<(f32, Pose<D>)> {
    let (to, from) = (&target.top_down, &source.top_down);
    let expected = window.map(|window| to.level_from_place * window.centre * from.level_from_place.inverse());
    if expected.is_some_and(|expected| D == 3 && expected.rotation[(D - 1, D - 1)] < 0.0) {
        return Vec::new();
    }
    let expected = expected.map(|expected| expected.convert::<2>());
    let allowed = |heading: &f64| {
        window.zip(expected).is_none_or(|(window, expected)| {
            ((heading - expected.yaw() + PI).rem_euclid(TAU) - PI).abs() <= window.turn
        })
    };
    let peaks = target
        .descriptor
        .headings(&source.descriptor)
        .into_iter()
        .flat_map(|heading| [heading, heading + PI]);
    let headings = peaks.filter(allowed).take(2 * HEADINGS).chain(expected.map(|expected| expected.yaw()));
    let area = (
        expected.unwrap_or_default().translation,
        window.map_or(f64::from(u16::MAX), |window| window.radius),
    );
    let (fixed, mut ballot) = (sectors(to, 0.0), vec![0.0; SIDE * SIDE]);
    let mut trials = Vec::new();
    for heading in headings {
        let peaks = vote::<D>(&fixed, &sectors(from, heading), area, &mut ballot, count);
        trials.extend(
            peaks
                .into_iter()
                .filter(|peak| peak.0 > 0.0)
                .map(|(votes, shift)| (votes, Pose::planar(shift.x, shift.y, heading))),
        );
    }
    trials
        .into_iter()
        .map(|(votes, level)| (votes, to.level_from_place.inverse() * level * from.level_from_place))
        .collect()
}
