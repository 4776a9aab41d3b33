//! The rules that keep surfaces thin, and that tell a beam through a surface from one along it.

use rayon::prelude::*;

use super::ranks::Ranks;
use crate::grid::{MISS, Patch, Shape, Short, offset};

/// Range noise spreads a surface over neighbouring cells. This hands the beam ends of each patch to the
/// fullest one along its normal, which leaves surfaces one cell thick. Returns each patch's owner.
pub(super) fn thin<const D: usize>(patches: &mut [Patch<D>], ranks: &Ranks<D>) -> Vec<u32> {
    let fuller = |(place, patch): (usize, &Patch<D>)| {
        let across = patch.normal.iamax();
        let steps = [-1, 1].map(|sign| std::array::from_fn(|axis| sign * i32::from(axis == across)));
        let least = patch.count * if patch.shape == Shape::Flat { 1.0 } else { 2.0 };
        let neighbours = steps.into_iter().filter_map(|step| ranks.find(offset(patch.index, step)));
        let alike = neighbours
            .filter(|&other| patches[other].count > least && patches[other].normal.dot(&patch.normal) > 0.7);
        alike.max_by_key(|&other| patches[other].count as u32).unwrap_or(place)
    };
    let next: Vec<_> = patches.par_iter().with_min_len(4096).enumerate().map(fuller).collect();
    // A slope of more than two cells is no noise; its foot stays.
    let peak = |place: usize| Some(next[next[place]]).filter(|&top| next[top] == top).unwrap_or(place);
    let owners: Vec<_> = (0..next.len()).map(|place| peak(place) as u32).collect();
    for (place, &owner) in owners.iter().enumerate().filter(|&(place, &owner)| place != owner as usize) {
        let (patch, owner) = (patches[place], &mut patches[owner as usize]);
        owner.count += patch.count;
        owner.offset += (patch.centre_from(owner.index) - owner.offset) * (patch.count / owner.count);
    }
    owners
}

/// The evidence of a beam through a surface: the log-odds of 0.25 to 0.18. It outweighs a hit, since beams pierce a
/// thing less often than they hit it.
#[inline]
pub(super) fn pierced(clearing: f32) -> f32 {
    -1.1 - 0.416 * clearing
}

/// What a beam that passes a patch's cell says about it, if anything. `beyond` leads from the patch's centroid to
/// the beam's end. Lengths are in cells, and `clearing` is the setting of that name.
#[inline]
pub(super) fn evidence_against<const D: usize>(
    patch: &Patch<D>,
    beam: &Short<D>,
    beyond: &Short<D>,
    clearing: f32,
) -> Option<f32> {
    /// A beam must end this far behind a surface to have gone through it.
    const DEPTH: f32 = 1.5;
    /// The cosine of the flattest incidence that counts.
    const GRAZING: f32 = 0.15;
    let pierced = pierced(clearing);
    if patch.shape == Shape::Flat {
        let (rise, depth) = (patch.normal.dot(beam), patch.normal.dot(beyond));
        let through = depth * rise.signum() > DEPTH && rise * rise > GRAZING * GRAZING * beam.norm_squared();
        return (through && (beyond - beam * (depth / rise)).amax() < 0.5 + 0.2 * clearing)
            .then_some(pierced);
    }
    // With no surface to go by, only a beam that passes close to the points counts. They may be a lone ring
    // on the ground, which a beam skims if it comes down and ends hardly lower.
    let skims = D == 3 && patch.shape == Shape::Sparse && beam[D - 1] < 0.0 && beyond[D - 1] > -DEPTH;
    let (radius, evidence) = if skims { (0.25, MISS as f32) } else { (0.25 + 0.2 * clearing, pierced) };
    let along = beam * (beyond.dot(beam).max(0.0) / beam.norm_squared());
    (along.norm_squared() > 4.0 * DEPTH * DEPTH && (beyond - along).norm_squared() < radius * radius)
        .then_some(evidence)
}
