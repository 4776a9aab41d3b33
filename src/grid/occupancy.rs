//! An occupancy submap, by ray casting: the log-odds and the hit count of each vertex near a surface.

use super::{
    Field, FieldSpec, HIT, MISS, Patches, SparseGrid, Stencil, Vertex, nearest_vertex, offset,
    vertices_between,
};
use crate::geometry::Vector;

/// The cosine of the flattest incidence that samples are spread out for.
const GRAZING: f64 = 0.1;

/// Each beam is sampled a cell apart, back from its end, and each sample is shared among the vertices round it. Only those
/// within the band of some beam's end are kept: the others are all free alike, and say nothing of a pose.
///
/// Within the band of its own end, a beam's samples lie a cell apart across the surface. Otherwise that surface's place
/// would depend on the angle that it is seen from.
pub(super) fn cast<const D: usize>(beams: &[[Vector<D>; 2]], spec: &FieldSpec) -> Field<D> {
    let (mut patches, mut is_near) = (Patches::default(), SparseGrid::<bool, D>::default());
    let beams = beams.iter().map(|beam| beam.map(|point| point / spec.resolution));
    let ends: Vec<_> =
        beams.clone().map(|[sensor, end]| patches.push(&end, &(sensor - end).normalize())).collect();
    patches.fit();
    let band = (spec.band / spec.resolution).max(2.0) as i32;
    for patch in &patches.all {
        vertices_between([-band; D], [band; D])
            .for_each(|step| *is_near.entry(offset(patch.index, step)) = true);
    }
    let (mut grid, mut is_near) = (SparseGrid::<Vertex, D>::default(), is_near.cursor());
    for ([sensor, end], patch) in beams.zip(ends) {
        let (length, back) = ((sensor - end).norm(), (sensor - end).normalize());
        let across = 1.0 / patches.all[patch].normal.cast::<f64>().dot(&back).abs().max(GRAZING);
        let before = |step: i32| f64::from(step.min(band + 1)) * (across - 1.0) + f64::from(step);
        for step in (0..).take_while(|&step| before(step) < length) {
            let position = end + back * before(step);
            if is_near.get(nearest_vertex(&position)) {
                let (stencil, evidence) = (Stencil::at(&position), if step == 0 { HIT } else { MISS });
                for (corner, share) in stencil.weights().into_iter().enumerate().take(1 << D) {
                    let vertex = grid.entry(stencil.corner(corner));
                    (vertex.value, vertex.weight) =
                        (vertex.value + (evidence * share) as f32, vertex.weight + share as f32);
                }
            }
        }
    }
    Field::of_sums(grid, spec)
}
