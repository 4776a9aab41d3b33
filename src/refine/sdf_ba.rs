//! SDF-BA (Wang's thesis, chapter 5). It minimises
//!
//! `w_0 Σ D(p)² + w_S Σ D(m − D(m) ∇D(m))² + w_C Σ (D(q) + d n · R r)² + w_N Σ (∇²D(m))²` and the odometry term,
//!
//! over the poses and the TSDF `D`, where `p` is a beam's end, `q` lies `d` before it along the direction `r`,
//! `m` is a vertex, and `n` is the normal at the surface point nearest to `q`, which is held within a step.

use super::lattice::GridReader;
use super::samples::{BeamEnd, Sample};
use super::sdf_slam::{around_ends, observe_distance};
use super::terms::{Detail, Sink, Terms};
use crate::geometry::{Pose, Vector, plane_row, read_ahead};
use crate::settings::SdfBaSettings;

/// The most that the unit normals at a beam's end and at a sample's surface point may differ.
const NORMAL_TOLERANCE: f64 = 0.5;
/// In cells: how far those two points may lie from a common plane, the surface point from the zero level,
/// and their distance from what the beam's slant predicts.
const PLANE_TOLERANCE: f64 = 0.75;
const SURFACE_TOLERANCE: f64 = 0.25;
const DISTANCE_TOLERANCE: f64 = 0.5;

/// A point near a surface, with the field's value and unit normal there.
#[derive(Clone, Copy)]
pub(super) struct Contact<const D: usize> {
    pub point: Vector<D>,
    pub value: f64,
    pub normal: Vector<D>,
}

impl<const D: usize> Contact<D> {
    #[inline]
    fn at(grid: &mut GridReader<D>, point: Vector<D>) -> Option<Self> {
        let (value, gradient) = grid.lattice.read(&grid.spot(&point)?);
        Some(Self { point, value, normal: gradient.try_normalize(0.1)? })
    }

    /// Whether this surface point lies on the same patch as the `end` of its beam, which is `along` from the
    /// sample: the two consistency filters, then the two outlier rejections.
    #[inline]
    pub fn agrees_with(&self, end: &Self, along: &Vector<D>) -> bool {
        let (normal, apart) = ((self.normal + end.normal).normalize(), end.point - self.point);
        let sideways = (along - normal * normal.dot(along)).norm();
        (self.normal - end.normal).norm() < NORMAL_TOLERANCE
            && normal.dot(&apart).abs() < PLANE_TOLERANCE
            && self.value.abs() < SURFACE_TOLERANCE
            && (sideways - apart.norm()).abs() < DISTANCE_TOLERANCE
    }
}

impl SdfBaSettings {
    /// Adds the ray-surface-space residual of one sample, if it passes the filters.
    #[inline]
    fn observe_ray<const D: usize, const N: usize>(
        &self,
        grid: &mut GridReader<D>,
        pose: &Pose<D>,
        sample: &Sample<D>,
        end: &(Vector<D>, Contact<D>),
        sink: &mut impl Sink<D, N>,
    ) -> Option<()> {
        let point = pose.apply(&sample.point);
        let spot = grid.spot(&point)?;
        let (value, gradient) = grid.lattice.read(&spot);
        let surface = Contact::at(grid, point - gradient.try_normalize(0.1)? * value)?;
        surface.agrees_with(&end.1, &(end.1.point - point)).then(|| {
            let (normal, along) = (pose.rotation.tr_mul(&surface.normal), end.0 - sample.point);
            let mut turning = plane_row::<D, N>(&along, &normal);
            turning.fixed_rows_mut::<D>(0).fill(0.0);
            let by_pose = plane_row(&sample.point, &pose.rotation.tr_mul(&gradient)) + turning;
            sink.observe(&by_pose, &spot, value + normal.dot(&along), sample.weight * self.ray_weight);
        })
    }

    fn space_term<const D: usize, const N: usize>(
        &self,
        grid: &mut GridReader<D>,
        node: usize,
        sink: &mut impl Sink<D, N>,
    ) {
        let (lattice, own) = (grid.lattice, grid.lattice.nodes[node]);
        let Some(spot) = grid.spot(&(lattice.position(node) - own.gradient * own.value)) else {
            return;
        };
        let (value, slope) =
            spot.stencil.interpolate(std::array::from_fn(|at| lattice.value(spot.corners[at % (1 << D)])));
        let mut entries = [(node as u32, -slope.dot(&own.gradient)); 15];
        for axis in 0..D {
            let through_gradient = |(other, share)| (other, -own.value * slope[axis] * share);
            entries[1 + 2 * axis..][..2]
                .copy_from_slice(&lattice.difference(node, axis).map(through_gradient));
        }
        (0..1 << D)
            .for_each(|corner| entries[1 + 2 * D + corner] = (spot.corners[corner], spot.shares[corner]));
        sink.regularise(&entries[..1 + 2 * D + (1 << D)], value, self.space_weight);
    }

    /// An axis counts only where both neighbours exist, or the term would flatten the field at its rim.
    fn laplacian_term<const D: usize, const N: usize>(
        &self,
        grid: &GridReader<D>,
        node: usize,
        sink: &mut impl Sink<D, N>,
    ) {
        let (mut entries, mut count) = ([(node as u32, 0.0); 7], 1);
        for axis in 0..D {
            if let [Some(below), Some(above)] = grid.lattice.neighbours(node, axis) {
                entries[count..count + 2].copy_from_slice(&[(below, -1.0), (above, -1.0)]);
                entries[0].1 += 2.0;
                count += 2;
            }
        }
        if count > 1 {
            let bend = entries[..count].iter().map(|&(node, slope)| slope * grid.lattice.value(node)).sum();
            sink.regularise(&entries[..count], bend, self.laplacian_weight);
        }
    }
}

impl<const D: usize, const N: usize> Terms<D, N> for SdfBaSettings {
    const SLOPED: bool = true;

    fn samples(&self, ends: &[BeamEnd<D>], detail: Detail) -> Vec<Sample<D>> {
        around_ends(ends, 1, if detail == Detail::Coarse { 1.0 } else { 0.5 })
    }

    fn of_scan(
        &self,
        grid: &mut GridReader<D>,
        pose: &Pose<D>,
        samples: &[Sample<D>],
        sink: &mut impl Sink<D, N>,
    ) {
        let mut end = None;
        for sample in samples {
            read_ahead(sample);
            if sample.before == 0.0 {
                observe_distance(grid, pose, sample, self.surface_weight, sink);
                end = Contact::at(grid, pose.apply(&sample.point)).map(|contact| (sample.point, contact));
            } else if self.ray_weight > 0.0
                && end.and_then(|end| self.observe_ray(grid, pose, sample, &end, sink)).is_none()
            {
                sink.reject(sample.weight * self.ray_weight);
            }
        }
    }

    fn of_node(&self, grid: &mut GridReader<D>, node: usize, sink: &mut impl Sink<D, N>) {
        self.space_term(grid, node, sink);
        self.laplacian_term(grid, node, sink);
    }
}
