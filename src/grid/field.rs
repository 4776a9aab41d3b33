//! Occupancy evidence or signed distance in a band around the surfaces that scans saw.

use super::{Cursor, Index, Patches, SparseGrid, Stencil, nearest_vertex, position_of};
use crate::cache::serialise_fields;
use crate::geometry::Vector;

/// The log-odds of 0.7: the evidence of a beam's end.
pub const HIT: f64 = 0.847_297_860_387_203_7;
/// The log-odds of 0.4: the evidence of a place that a beam passed.
pub const MISS: f64 = -0.405_465_108_108_164_4;

/// What a field holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldKind {
    /// Log-odds over the hit count, from [`MISS`] before a surface to [`HIT`] in it. The weight is the hit count.
    Occupancy,
    /// Metres to the surface along its normal, positive on the sensor's side.
    Tsdf,
}

/// How to build a field. Lengths are in metres.
#[derive(Clone, Copy, Debug)]
pub struct FieldSpec {
    pub kind: FieldKind,
    /// Between vertices. Vertex `i` lies at `i * resolution`.
    pub resolution: f64,
    /// How far the field reaches to each side of a surface. At least two cells are used.
    pub band: f64,
    /// Longer beams are left out.
    pub range: f64,
}

/// A weighted mean. A weight of 0 is unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Vertex {
    pub value: f32,
    pub weight: f32,
}

/// A field between its vertices.
#[derive(Clone, Copy, Debug)]
pub struct FieldSample<const D: usize> {
    pub value: f64,
    pub weight: f64,
    /// Of the value, per metre.
    pub gradient: Vector<D>,
}

/// The closed form of submap joining at one vertex, `M = Σ ωᵢ Lᵢ / Σ ωᵢ²`, where submap `i` has weight `Nᵢ`,
/// holds `Lᵢ = Nᵢ · meanᵢ`, and `ωᵢ = Nᵢ / Σ N`. It is kept as a mean, `M / Σ N`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fusion {
    weight: f32,
    squares: f32,
    products: f32,
}

impl Fusion {
    /// Adds one submap, by its weighted sum `Lᵢ` and its weight `Nᵢ`.
    #[inline]
    pub fn add(&mut self, sum: f32, weight: f32) {
        self.weight += weight;
        self.squares += weight * weight;
        self.products += weight * sum;
    }

    #[inline]
    pub fn fused(&self) -> Vertex {
        if self.squares > 0.0 {
            Vertex { value: self.products / self.squares, weight: self.weight }
        } else {
            Vertex::default()
        }
    }
}

/// Visits the vertices around a piece of surface's normal, out to `band` on each side, with their signed
/// distance from its plane and their share of it. Lengths are in cells.
///
/// Each lattice plane that the normal crosses shares the piece among 3 (× 3) vertices by a quadratic
/// B-spline, so the shares vary smoothly with the piece's position.
#[inline]
pub fn splat<const D: usize>(
    centre: &Vector<D>,
    normal: &Vector<D>,
    band: f64,
    visit: impl FnMut(Index<D>, f64, f64),
) {
    // Each axis gets code of its own, in which every index is a constant.
    match normal.iamax() {
        0 => splat_along(0, centre, normal, band, visit),
        1 => splat_along(1, centre, normal, band, visit),
        _ => splat_along(D - 1, centre, normal, band, visit),
    }
}

#[inline(always)]
fn splat_along<const D: usize>(
    main: usize,
    centre: &Vector<D>,
    normal: &Vector<D>,
    band: f64,
    mut visit: impl FnMut(Index<D>, f64, f64),
) {
    let sides = [(main + 1) % D, (main + 2) % D];
    let (slant, reach) = (normal / normal[main], band * normal[main].abs());
    let layer_at = |height: f64| nearest_vertex(&Vector::<1>::new(centre[main] + height))[0];
    for layer in layer_at(-reach)..=layer_at(reach) {
        let crossing = centre + slant * (f64::from(layer) - centre[main]);
        let middle = nearest_vertex(&crossing);
        let shares = sides.map(|axis| {
            let off = crossing[axis] - f64::from(middle[axis]);
            [0.5 * (0.5 - off).powi(2), 0.75 - off * off, 0.5 * (0.5 + off).powi(2)]
        });
        let height = normal.dot(&(position_of(middle) - centre));
        for second in if D == 2 { 0..1 } else { -1..2 } {
            let row = if D == 2 { 1.0 } else { shares[1][(second + 1) as usize] };
            for first in -1..2 {
                let step = |axis| first * i32::from(axis == sides[0]) + second * i32::from(axis == sides[1]);
                let distance =
                    height + f64::from(first) * normal[sides[0]] + f64::from(second) * normal[sides[1]];
                // Weights fade out, sooner behind the surface, where the other face of a thin wall may lie.
                let fade = (band + 0.5 - distance).min((band + distance) / (band - 1.0) + 0.02).min(1.0);
                let share = fade * row * shares[0][(first + 1) as usize];
                if share > 1e-4 {
                    visit(std::array::from_fn(|axis| middle[axis].wrapping_add(step(axis))), distance, share);
                }
            }
        }
    }
}

/// A mean value and a weight for each vertex near a surface.
#[derive(Clone, Debug)]
pub struct Field<const D: usize> {
    pub resolution: f64,
    pub grid: SparseGrid<Vertex, D>,
}

serialise_fields!([] Vertex { value, weight });
serialise_fields!([const D: usize] Field<D> { resolution, grid });

impl<const D: usize> Field<D> {
    /// Samples are taken along the surface's normal rather than along the beam, so that the field does not
    /// depend on the angle of incidence.
    pub(super) fn of_distances(beams: impl Iterator<Item = [Vector<D>; 2]>, spec: &FieldSpec) -> Self {
        let mut patches = Patches::default();
        for [sensor, end] in beams {
            patches.push(&(end / spec.resolution), &(sensor - end).normalize());
        }
        patches.fit();
        let mut grid = SparseGrid::<Vertex, D>::default();
        for patch in &patches.all {
            let band = (spec.band / spec.resolution).max(2.0);
            splat(&patch.centre(), &patch.normal.cast(), band, |index, distance, share| {
                let (vertex, weight) =
                    (grid.entry(index), share * f64::from(patch.count) * patch.shape.trust());
                vertex.value += (distance * spec.resolution * weight) as f32;
                vertex.weight += weight as f32;
            });
        }
        Self::of_sums(grid, spec)
    }

    /// From weighted sums.
    pub(super) fn of_sums(mut grid: SparseGrid<Vertex, D>, spec: &FieldSpec) -> Self {
        for vertex in grid.values_mut().iter_mut().filter(|vertex| vertex.weight > 0.0) {
            vertex.value /= vertex.weight;
        }
        grid.shrink_to_fit();
        Self { resolution: spec.resolution, grid }
    }

    /// The known vertices, block by block, each with its position in metres.
    pub fn vertices(&self) -> impl Iterator<Item = (Vector<D>, Vertex)> {
        let known = self.grid.iter().filter(|(_, vertex)| vertex.weight > 0.0);
        known.map(|(index, vertex)| (position_of(index) * self.resolution, vertex))
    }

    /// Keep one for a whole run of nearby samples.
    pub fn sampler(&self) -> Sampler<'_, D> {
        Sampler { cursor: self.grid.cursor(), per_metre: 1.0 / self.resolution }
    }
}

/// Interpolates a field.
pub struct Sampler<'a, const D: usize> {
    cursor: Cursor<'a, Vertex, D>,
    per_metre: f64,
}

impl<const D: usize> Sampler<'_, D> {
    /// The field at a point in metres; `None` unless every vertex around it is known.
    #[inline]
    pub fn sample(&mut self, point: &Vector<D>) -> Option<FieldSample<D>> {
        let stencil = Stencil::at(&(point * self.per_metre));
        let corners = self.cursor.corners(&stencil)?;
        if corners[..1 << D].iter().any(|corner| corner.weight <= 0.0) {
            return None;
        }
        let (value, gradient) = stencil.interpolate(corners.map(|corner| f64::from(corner.value)));
        let weight = stencil.interpolate(corners.map(|corner| f64::from(corner.weight))).0;
        Some(FieldSample { value, weight, gradient: gradient * self.per_metre })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Point, Pose};
    use crate::geometry::{in_both_dimensions, point_of, random_vector};

    const SPEC: FieldSpec = FieldSpec { kind: FieldKind::Tsdf, resolution: 0.1, band: 0.3, range: 1e4 };

    /// A noisy wall at x = 1 in the sensor's frame, seen at up to 76° of incidence.
    fn wall<const D: usize>(random: &mut fastrand::Rng) -> Vec<Point> {
        let mut point = || {
            let mut point = random_vector::<D>(random, 4.0);
            point[0] = 1.0 + point[0] * 0.005;
            point_of(&point)
        };
        (0..if D == 2 { 2000 } else { 60_000 }).map(|_| point()).collect()
    }

    fn distances_are_true_at_any_incidence<const D: usize, const N: usize>() {
        let mut random = fastrand::Rng::with_seed(1);
        let (pose, points) = (Pose::<D>::exp(&random_vector::<N>(&mut random, 1.0)), wall::<D>(&mut random));
        let tsdf = Field::of_scans([(pose, &points[..])], &SPEC);
        for _ in 0..200 {
            let mut point = random_vector::<D>(&mut random, 3.0);
            point[0] = 1.0 + point[0] / 30.0;
            let sample = tsdf.sampler().sample(&pose.apply(&point)).unwrap();
            assert!((sample.value - (1.0 - point[0])).abs() < 0.008);
            assert!((sample.gradient + pose.rotation.column(0)).norm() < 0.1);
        }
        assert!(tsdf.sampler().sample(&pose.translation).is_none());
    }

    fn a_far_point_allocates_nothing_along_its_ray<const D: usize, const N: usize>() {
        let points = [[1000.0, 0.0, 0.0], [f32::NAN; 3]];
        let blocks = |spec| {
            Field::of_scans([(Pose::<D>::identity(), &points[..])], &spec).grid.iter().count()
                / SparseGrid::<Vertex, D>::VOLUME
        };
        assert!((1..=1 << D).contains(&blocks(SPEC)));
        assert_eq!(blocks(FieldSpec { range: 50.0, ..SPEC }), 0);
    }

    fn beams_that_pass_a_surface_count_against_it<const D: usize, const N: usize>() {
        let spec = FieldSpec { kind: FieldKind::Occupancy, ..SPEC };
        let points = [[1.0, 0.0, 0.0], [3.0, 0.0, 0.0], [3.0, 0.0, 0.0]];
        let field = Field::of_scans([(Pose::<D>::identity(), &points[..])], &spec);
        let at = |x: i32| field.grid.get(std::array::from_fn(|axis| if axis == 0 { x } else { 0 }));
        for (x, log_odds, hits) in
            [(30, 2.0 * HIT, 2.0), (29, 2.0 * MISS, 2.0), (10, HIT + 2.0 * MISS, 3.0), (20, 0.0, 0.0)]
        {
            assert!(
                (f64::from(at(x).value * at(x).weight) - log_odds).abs() < 1e-5
                    && (at(x).weight - hits).abs() < 1e-5
            );
        }
    }

    in_both_dimensions!(
        distances_are_true_at_any_incidence,
        beams_that_pass_a_surface_count_against_it,
        a_far_point_allocates_nothing_along_its_ray
    );

    #[test]
    fn fusion_minimises_the_joining_cost() {
        let submaps = [(2.4f32, 3.0f32), (-2.0, 5.0), (0.3, 1.0)];
        let mut fusion = Fusion::default();
        submaps.iter().for_each(|&(sum, weight)| fusion.add(sum, weight));
        let Vertex { value, weight: total } = fusion.fused();
        let slope: f32 = submaps.iter().map(|(sum, weight)| weight / total * (weight * value - sum)).sum();
        assert!(total == 9.0 && slope.abs() < 1e-6);
    }
}
