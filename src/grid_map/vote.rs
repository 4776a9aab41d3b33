//! Rough placements with no guess. At every heading, each pair of faces that then look the same way votes for a shift.

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::{Face, GridMap};
use crate::geometry::{Pose, Vector};

const HEADINGS: usize = 120;
/// Faces vote with those of their own sector and the two beside it.
const SECTORS: usize = 24;
/// The most pairs of faces, and the most cells along the accumulator's side. The cells grow to keep within both.
const PAIRS: usize = 3_000_000;
const SIDE: f64 = 500.0;
/// The peaks that each heading hands in, and the cells between two that count as different.
const PEAKS: usize = 6;
const APART: usize = 3;

fn sector_of(normal: &Vector<2>) -> usize {
    (normal.y.atan2(normal.x).rem_euclid(TAU) / TAU * SECTORS as f64) as usize % SECTORS
}

/// Up to `count` different `target_from_source`, the likeliest first; and the metres to which they are good.
pub(super) fn rough_placements(target: &GridMap, source: &GridMap, count: usize) -> (Vec<Pose<2>>, f64) {
    let ([low, high], [first, last]) = (target.bounds(), source.bounds());
    let (centre, radius) = ((first + last) / 2.0, (last - first).norm() / 2.0);
    let smaller = radius.min((high - low).norm() / 2.0);
    // Half a step of heading moves the far walls by less than a cell.
    let mut cell = (smaller * TAU / HEADINGS as f64 / 2.0)
        .max(2.0 * target.spacing.max(source.spacing))
        .max(((high - low).max() + 2.0 * radius) / SIDE);
    let (fixed, moving) = loop {
        let (fixed, moving) = (target.coarsened(cell), source.coarsened(cell));
        if fixed.len() * moving.len() <= PAIRS {
            break (fixed, moving);
        }
        cell *= 1.25;
    };
    let corner = low.add_scalar(-radius - 2.0 * cell);
    let size = ((high - corner).add_scalar(radius) / cell).map(|cells| cells as usize + 3);
    let mut sectors = vec![Vec::new(); SECTORS];
    for (face, share) in &fixed {
        let (at, own) = (((face.point - corner) / cell).cast::<f32>(), sector_of(&face.normal));
        [SECTORS - 1, 0, 1]
            .iter()
            .for_each(|step| sectors[(own + step) % SECTORS].push((at, share.sqrt() as f32)));
    }
    let at_heading = |heading: usize| {
        let turn = Pose::<2>::planar(0.0, 0.0, heading as f64 * TAU / HEADINGS as f64);
        let mut accumulator = vec![0f32; size.x * size.y];
        for (Face { point, normal, .. }, share) in &moving {
            let (from, weight) = ((turn.apply(&(point - centre)) / cell).cast::<f32>(), share.sqrt() as f32);
            for (to, other) in &sectors[sector_of(&turn.apply(normal))] {
                accumulator[(to.y - from.y) as usize * size.x + (to.x - from.x) as usize] += weight * other;
            }
        }
        peaks(&accumulator, size.x).into_iter().map(move |(votes, at)| {
            let shift = corner + Vector::from(at.map(|at| at as f64 + 1.0)) * cell;
            (votes, Pose { translation: shift - turn.apply(&centre), ..turn })
        })
    };
    let mut all: Vec<_> = (0..HEADINGS).into_par_iter().flat_map_iter(at_heading).collect();
    all.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut kept: Vec<Pose<2>> = Vec::new();
    for (_, pose) in all {
        let differs = |other: &Pose<2>| {
            let turn = other.between(&pose).angle();
            turn > 2.5 * TAU / HEADINGS as f64
                || (other.apply(&centre) - pose.apply(&centre)).norm()
                    > APART as f64 * cell + turn * radius / 2.0
        };
        if kept.len() < count && kept.iter().all(differs) {
            kept.push(pose);
        }
    }
    (kept, cell)
}

/// The squares of four cells with the most votes, each by its lowest cell.
fn peaks(accumulator: &[f32], width: usize) -> Vec<(f32, [usize; 2])> {
    let votes = |at: usize| {
        accumulator[at] + accumulator[at + 1] + accumulator[at + width] + accumulator[at + width + 1]
    };
    let mut sums: Vec<_> = (0..accumulator.len() - width - 1).map(votes).collect();
    let mut next = || {
        let (at, &votes) = sums.iter().enumerate().max_by_key(|(_, votes)| votes.to_bits())?;
        for row in (at / width).saturating_sub(APART)..=at / width + APART {
            let columns = (at % width).saturating_sub(APART)..=(at % width + APART).min(width - 1);
            columns.for_each(|column| _ = sums.get_mut(row * width + column).map(std::mem::take));
        }
        (votes > 0.0).then_some((votes, [at % width, at / width]))
    };
    (0..PEAKS).map_while(|_| next()).collect()
}
