//! The rules that keep surfaces thin, and that tell a beam through a surface from one along it.

use crate::geometry::Vector;
use crate::grid::{MISS, Shape, Surfel, Surfels, offset};

/// Range noise spreads a surface over neighbouring cells. This hands the beam ends of each surfel to the
/// fullest one along its normal, which leaves surfaces one cell thick. Returns each surfel's owner.
pub(super) fn thin<const D: usize>(surfels: &mut Surfels<D>) -> Vec<u32> {
    let mut find = surfels.finder();
    let fuller = |(place, surfel): (usize, &Surfel<D>)| {
        let across = surfel.normal.iamax();
        let steps = [-1, 1].map(|sign| std::array::from_fn(|axis| sign * i32::from(axis == across)));
        let least = surfel.count * if surfel.shape == Shape::Flat { 1.0 } else { 2.0 };
        let neighbours = steps.into_iter().filter_map(|step| find(offset(surfel.index, step)));
        let alike = neighbours.filter(|&other| {
            let other = &surfels.all[other];
            other.count > least && other.normal.dot(&surfel.normal) > 0.7
        });
        alike.max_by_key(|&other| surfels.all[other].count as u64).unwrap_or(place)
    };
    let next: Vec<_> = surfels.all.iter().enumerate().map(fuller).collect();
    drop(find);
    // A slope of more than two cells is no noise; its foot stays.
    let peak = |place: usize| Some(next[next[place]]).filter(|&top| next[top] == top).unwrap_or(place);
    let owners: Vec<_> = (0..next.len()).map(|place| peak(place) as u32).collect();
    for (place, &owner) in owners.iter().enumerate().filter(|&(place, &owner)| place != owner as usize) {
        let Surfel { centre, count, .. } = surfels.all[place];
        let owner = &mut surfels.all[owner as usize];
        owner.count += count;
        owner.centre += (centre - owner.centre) * (count / owner.count);
    }
    owners
}

/// What a beam that passes a surfel's cell says about it, if anything. Lengths are in cells, and
/// `clearing` is the setting of that name.
#[inline]
pub(super) fn evidence_against<const D: usize>(
    surfel: &Surfel<D>,
    sensor: &Vector<D>,
    end: &Vector<D>,
    clearing: f64,
) -> Option<f64> {
    /// A beam must end this far behind a surface to have gone through it.
    const DEPTH: f64 = 1.5;
    /// The cosine of the flattest incidence that counts.
    const GRAZING: f64 = 0.15;
    // The log-odds of 0.25 to 0.18. It outweighs a hit, since beams pierce a thing less often than they hit it.
    let pierced = -1.1 - 0.416 * clearing;
    let (beam, beyond) = (end - sensor, end - surfel.centre);
    if surfel.shape == Shape::Flat {
        let (rise, depth) = (surfel.normal.dot(&beam), surfel.normal.dot(&beyond));
        let through = depth * rise.signum() > DEPTH && rise * rise > GRAZING * GRAZING * beam.norm_squared();
        return (through && (beyond - beam * (depth / rise)).amax() < 0.5 + 0.2 * clearing)
            .then_some(pierced);
    }
    // With no surface to go by, only a beam that passes close to the points counts. They may be a lone ring
    // on the ground, which a beam skims if it comes down and ends hardly lower.
    let skims = D == 3 && surfel.shape == Shape::Sparse && beam[D - 1] < 0.0 && beyond[D - 1] > -DEPTH;
    let (radius, evidence) = if skims { (0.25, MISS) } else { (0.25 + 0.2 * clearing, pierced) };
    let along = beyond.dot(&beam).max(0.0).powi(2) / beam.norm_squared();
    (along > 4.0 * DEPTH * DEPTH && beyond.norm_squared() - along < radius * radius).then_some(evidence)
}
