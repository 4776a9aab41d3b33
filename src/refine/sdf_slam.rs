//! SDF SLAM (Jehn). It minimises
//!
//! `w_s Σ D(p)² + w_h Σ (D(q) − x cos θ)² + w_e Σ (1 − n · ∇D)²` and the odometry term,
//!
//! over the poses and the distance field `D`, where `p` is a beam's end, `q` lies `x` before it, `θ` is the
//! beam's angle of incidence, and `n` is the surface normal nearest to a vertex.

use super::lattice::GridReader;
use super::samples::{BeamEnd, Sample};
use super::terms::{Detail, Sink, Terms};
use crate::geometry::{Pose, plane_row, read_ahead};
use crate::settings::SdfSlamSettings;

/// Each end, followed by `pairs` samples before and behind it, out to about `reach` cells from the surface.
pub(super) fn around_ends<const D: usize>(ends: &[BeamEnd<D>], pairs: u32, reach: f64) -> Vec<Sample<D>> {
    let mut samples = Vec::with_capacity(ends.len() * (1 + 2 * pairs as usize));
    for end in ends {
        let (incidence, weight) = (end.incidence(), end.weight() * end.shape.trust());
        samples.push(end.sample(0.0, 0.0, weight));
        for pair in 1..=pairs {
            // Far along a grazing beam, a small error in the normal is a large one in the distance.
            let along = reach * f64::from(pair) / f64::from(pairs) / incidence.max(0.5);
            let share = weight / f64::from(2 * pairs);
            samples.extend([along, -along].map(|before| end.sample(before, before * incidence, share)));
        }
    }
    samples
}

/// Adds `D(sample) − target`.
#[inline]
pub(super) fn observe_distance<const D: usize, const N: usize>(
    grid: &mut GridReader<D>,
    pose: &Pose<D>,
    sample: &Sample<D>,
    weight: f64,
    sink: &mut impl Sink<D, N>,
) {
    if weight > 0.0
        && let Some(spot) = grid.spot(&pose.apply(&sample.point))
    {
        let (value, gradient) = grid.lattice.read(&spot);
        let by_pose = plane_row(&sample.point, &pose.rotation.tr_mul(&gradient));
        sink.observe(&by_pose, &spot, value - sample.target, sample.weight * weight);
    }
}

impl<const D: usize, const N: usize> Terms<D, N> for SdfSlamSettings {
    const SLOPED: bool = true;

    fn samples(&self, ends: &[BeamEnd<D>], detail: Detail) -> Vec<Sample<D>> {
        match detail {
            Detail::Coarse => around_ends(ends, 3, 1.5),
            Detail::Fine => around_ends(ends, 3, 1.0),
            Detail::Quick => around_ends(ends, 1, 0.5),
        }
    }

    fn of_scan(
        &self,
        grid: &mut GridReader<D>,
        pose: &Pose<D>,
        samples: &[Sample<D>],
        sink: &mut impl Sink<D, N>,
    ) {
        for sample in samples {
            read_ahead(sample);
            let weight = if sample.before == 0.0 { self.scan_weight } else { self.beam_weight };
            observe_distance(grid, pose, sample, weight, sink);
        }
    }

    fn of_node(&self, grid: &mut GridReader<D>, node: usize, sink: &mut impl Sink<D, N>) {
        // Between surfaces that face different ways, no normal is the nearest.
        let Some(normal) = grid.lattice.normals[node].try_normalize(0.8) else { return };
        let mut entries = [(node as u32, normal.sum()); 4];
        for axis in 0..D {
            let Some(above) = grid.lattice.neighbours(node, axis)[1] else { return };
            entries[axis + 1] = (above, -normal[axis]);
        }
        let fall: f64 = entries[..=D].iter().map(|&(node, slope)| slope * grid.lattice.value(node)).sum();
        sink.regularise(&entries[..=D], 1.0 + fall, self.eikonal_weight);
    }
}
