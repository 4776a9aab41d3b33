//! Checks every term's derivatives against finite differences. The odometry term is the solver's `Edge`.

use super::lattice::{ActiveGrid, Spot};
use super::samples::{BeamEnd, Sample};
use super::sdf_ba::Contact;
use super::terms::{Detail, Sink, Terms};
use crate::geometry::{Pose, Vector, in_both_dimensions, random_vector};
use crate::grid::{Shape, position_of, vertices_between};
use crate::settings::{OccupancySettings, SdfBaSettings, SdfSlamSettings};

struct Row<const N: usize> {
    by_pose: Vector<N>,
    by_node: Vec<(u32, f64)>,
    residual: f64,
}

impl<const D: usize, const N: usize> Sink<D, N> for Vec<Row<N>> {
    fn observe(&mut self, by_pose: &Vector<N>, spot: &Spot<D>, residual: f64, weight: f64) {
        let by_node = spot.corners.iter().copied().zip(spot.shares).collect();
        self.extend((weight > 0.0).then_some(Row { by_pose: *by_pose, by_node, residual }));
    }

    fn reject(&mut self, _: f64) {}

    fn regularise(&mut self, by_node: &[(u32, f64)], residual: f64, weight: f64) {
        self.extend((weight > 0.0).then(|| Row {
            by_pose: Vector::zeros(),
            by_node: by_node.to_vec(),
            residual,
        }));
    }
}

/// What a term's derivatives are exact for.
#[derive(Clone, Copy, PartialEq)]
enum Case {
    /// Any map and hit map, and any change of the map.
    RoughMap,
    /// A change of the pose. The pose rows use the vertices' gradients, which are exact where the map is flat.
    FlatMap,
}

/// Compares the change of each residual with what its derivatives predict.
fn check<const D: usize, const N: usize>(terms: &impl Terms<D, N>, case: Case) {
    let mut random = fastrand::Rng::with_seed(N as u64);
    let normal = random_vector::<D>(&mut random, 1.0).normalize();
    let in_cell = |cell: [i32; D]| Sample {
        point: position_of(cell).add_scalar(0.5),
        normal,
        before: 0.0,
        target: 0.0,
        weight: 1.0,
    };
    let filled: Vec<_> = vertices_between([-5; D], [4; D]).map(in_cell).collect();
    let mut lattice = ActiveGrid::<D>::mapped(&[filled], &[Pose::identity()], true, 1);
    let mut changes = Vec::<f64>::new();
    for node in 0..lattice.nodes.len() {
        let (distance, roughness) = (normal.dot(&lattice.position(node)), f64::from(case == Case::RoughMap));
        lattice.nodes[node].value = distance + 0.2 * roughness * random.f64();
        lattice.nodes[node].hits = 1.0 + roughness * random.f64();
        // On a flat map the change keeps the normals, which a step holds.
        changes.push(1e-7 * (0.5 + 0.3 * distance + roughness * random.f64()));
    }
    let pose = Pose { translation: normal * 8.0, ..Pose::<D>::exp(&random_vector::<N>(&mut random, 1.0)) };
    let pose = Pose { translation: pose.translation + random_vector::<D>(&mut random, 3.0), ..pose };
    let mut end = || {
        let near = random_vector::<D>(&mut random, 2.0);
        let point = pose.inverse().apply(&(near - normal * (normal.dot(&near) - 0.1)));
        BeamEnd { point, count: 1.0, normal: pose.rotation.tr_mul(&normal), shape: Shape::Flat }
    };
    let samples = terms.samples(&[(); 20].map(|()| end()), Detail::Fine);
    let rows = |lattice: &mut ActiveGrid<D>, pose: &Pose<D>| {
        lattice.differentiate();
        let (mut rows, mut grid) = (Vec::<Row<N>>::new(), lattice.reader());
        terms.of_scan(&mut grid, pose, &samples, &mut rows);
        (0..lattice.nodes.len()).for_each(|node| terms.of_node(&mut grid, node, &mut rows));
        rows
    };
    let before = rows(&mut lattice, &pose);
    let step = random_vector::<N>(&mut random, if case == Case::FlatMap { 1e-7 } else { 0.0 });
    lattice.nodes.iter_mut().zip(&changes).for_each(|(node, change)| node.value += change);
    let after = rows(&mut lattice, &pose.retract(&step));
    assert!(before.len() >= 20 && before.len() == after.len());
    let mut largest = 0f64;
    for (before, after) in before.iter().zip(&after) {
        let by_map: f64 = before.by_node.iter().map(|&(node, slope)| slope * changes[node as usize]).sum();
        assert!((after.residual - before.residual - before.by_pose.dot(&step) - by_map).abs() < 1e-11);
        largest = largest.max((after.residual - before.residual).abs());
    }
    assert!(largest > 1e-9);
}

const NO_SLAM: SdfSlamSettings = SdfSlamSettings { scan_weight: 0.0, beam_weight: 0.0, eikonal_weight: 0.0 };
const NO_BA: SdfBaSettings =
    SdfBaSettings { surface_weight: 0.0, space_weight: 0.0, ray_weight: 0.0, laplacian_weight: 0.0 };

fn check_both<const D: usize, const N: usize>(terms: &impl Terms<D, N>) {
    check(terms, Case::RoughMap);
    check(terms, Case::FlatMap);
}

fn observation<const D: usize, const N: usize>() {
    check_both::<D, N>(&OccupancySettings { observation_weight: 1.0, smoothing_weight: 0.0 });
}

fn smoothing<const D: usize, const N: usize>() {
    check::<D, N>(&OccupancySettings { observation_weight: 0.0, smoothing_weight: 1.0 }, Case::RoughMap);
}

in_both_dimensions!(observation, smoothing);

#[test]
fn scan() {
    check_both::<2, 3>(&SdfSlamSettings { scan_weight: 1.0, ..NO_SLAM });
}

#[test]
fn along_beam() {
    check_both::<2, 3>(&SdfSlamSettings { beam_weight: 1.0, ..NO_SLAM });
}

#[test]
fn eikonal() {
    check::<2, 3>(&SdfSlamSettings { eikonal_weight: 1.0, ..NO_SLAM }, Case::RoughMap);
}

#[test]
fn surface() {
    check_both::<3, 6>(&SdfBaSettings { surface_weight: 1.0, ..NO_BA });
}

#[test]
fn space() {
    check::<3, 6>(&SdfBaSettings { space_weight: 1.0, ..NO_BA }, Case::RoughMap);
}

#[test]
fn ray_surface_space() {
    check::<3, 6>(&SdfBaSettings { ray_weight: 1.0, ..NO_BA }, Case::FlatMap);
}

#[test]
fn laplacian() {
    check::<3, 6>(&SdfBaSettings { laplacian_weight: 1.0, ..NO_BA }, Case::RoughMap);
}

#[test]
fn each_filter_rejects_its_own_kind_of_pair() {
    let end = Contact { point: Vector::<3>::zeros(), value: 0.0, normal: Vector::z() };
    let (good, along) =
        (Contact { point: Vector::<3>::new(-3.0, 0.0, 0.0), ..end }, Vector::<3>::new(3.0, 0.0, -1.0));
    assert!(good.agrees_with(&end, &along));
    let other_wall = Contact { normal: Vector::y(), ..good };
    let step_up = Contact { point: Vector::<3>::new(-3.0, 0.0, 1.0), ..good };
    let off_the_surface = Contact { value: -0.5, ..good };
    let too_far = Contact { point: Vector::<3>::new(-4.0, 0.0, 0.0), ..good };
    assert!([other_wall, step_up, off_the_surface, too_far].iter().all(|bad| !bad.agrees_with(&end, &along)));
}
