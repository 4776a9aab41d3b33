//! Occupancy-SLAM (Wang, Zhao and Huang), in 2D and 3D. It minimises
//!
//! `w_Z Σ (M(p)/N(p) − z)² + w_S Σ (m(a) − m(b))²` and the odometry term,
//!
//! over the poses and the map, where `z` is the evidence of a sample at `p`, `N` is the hit map, which is held
//! within a step, and `a` and `b` are neighbouring vertices. The unknown of a vertex is `m = M / N`.

use super::lattice::GridReader;
use super::samples::{BeamEnd, Sample, gathered};
use super::terms::{Detail, Sink, Terms};
use crate::geometry::{Pose, Vector, plane_row, read_ahead};
use crate::grid::{HIT, MISS, Shape};
use crate::settings::OccupancySettings;

/// The cosine of the flattest incidence that samples are spread out for.
const GRAZING: f64 = 0.1;
/// Free samples before each beam's end, where only the cells near boundaries take part.
const FREE_SAMPLES: u32 = 2;

impl<const D: usize, const N: usize> Terms<D, N> for OccupancySettings {
    const SLOPED: bool = false;
    /// Central differences flatten the step in evidence at a wall, so whole steps overshoot.
    const STEP_SHARE: f64 = 0.6;

    /// Evidence is bounded, so it has no outliers.
    fn outlier(&self, _: Detail) -> f64 {
        10.0
    }

    fn samples(&self, ends: &[BeamEnd<D>], detail: Detail) -> Vec<Sample<D>> {
        // Near a surface, samples lie a cell apart across it rather than along the beam. Otherwise its
        // place in the map would depend on the angle that it is seen from.
        let spacing = |end: &BeamEnd<D>| 1.0 / end.incidence().max(GRAZING);
        let mut samples = Vec::new();
        if detail == Detail::Coarse {
            samples.extend(ends.iter().map(|end| end.sample(0.0, HIT, 1.0)));
            let passed = ends.iter().flat_map(|end| {
                let first = spacing(end);
                let steps = 0..(end.point.norm() - first).ceil() as u32;
                steps.map(move |step| end.sample(first + f64::from(step), MISS, 1.0).point)
            });
            let free = |(point, _)| Sample {
                point,
                normal: Vector::zeros(),
                before: 1.0,
                target: MISS,
                weight: 1.0,
            };
            samples.extend(gathered(passed, 1.0).into_iter().map(free));
            return samples;
        }
        for end in ends {
            let weight = end.weight() * if end.shape == Shape::Sparse { 0.3 } else { 1.0 };
            samples.push(end.sample(0.0, HIT, weight));
            samples.extend(
                (1..=FREE_SAMPLES).map(|step| end.sample(f64::from(step) * spacing(end), MISS, weight)),
            );
        }
        samples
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
            let Some(mut spot) = grid.spot(&pose.apply(&sample.point)) else { continue };
            let shares = &mut spot.shares[..1 << D];
            for (share, &corner) in shares.iter_mut().zip(spot.corners) {
                *share *= grid.lattice.nodes[corner as usize].hits;
            }
            let per_hit = 1.0 / shares.iter().sum::<f64>();
            shares.iter_mut().for_each(|share| *share *= per_hit);
            let (value, gradient) = grid.lattice.read(&spot);
            let by_pose = plane_row(&sample.point, &pose.rotation.tr_mul(&gradient));
            sink.observe(&by_pose, &spot, value - sample.target, sample.weight * self.observation_weight);
        }
    }

    fn of_node(&self, grid: &mut GridReader<D>, node: usize, sink: &mut impl Sink<D, N>) {
        for above in (0..D).filter_map(|axis| grid.lattice.neighbours(node, axis)[1]) {
            let step = grid.lattice.value(node as u32) - grid.lattice.value(above);
            sink.regularise(&[(node as u32, 1.0), (above, -1.0)], step, self.smoothing_weight);
        }
    }
}
