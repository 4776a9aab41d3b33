//! Occupancy, TSDF, cloud and mesh.

use std::collections::HashMap;

use fleetmap::internal::geometry::{Dimension, Point, Pose, Vector, vector_of};
use fleetmap::internal::merge::Snapshot;
use fleetmap::internal::products::{self, Atlas, GridTile, Region};
use fleetmap::internal::settings::ProductSettings;
use fleetmap::internal::sim::{Fleet, Sensor, World};

use crate::common::*;

fn thorough() -> ProductSettings {
    let mut settings = ProductSettings::default();
    settings.clearing = 1.0;
    settings
}

#[test]
fn the_mesh_lies_on_the_surfaces_faces_free_space_and_has_no_seams() {
    let fleet = round(Dimension::Three).sensor(Sensor::spinning().beams(360).rings(32, -35.0, 25.0)).build();
    let mesh = WholeMap::of(&atlas_of(&true_snapshot(&fleet))).mesh;
    let distances: Vec<_> =
        mesh.vertices.iter().map(|vertex| fleet.distance_to_surface(vertex).abs()).collect();
    assert!(distances.iter().sum::<f64>() / (distances.len() as f64) < 0.01);
    assert!(distances.iter().all(|&distance| distance < 0.25));

    // This piece of floor spans the borders of tiles, at x = 6.4 and y = 6.4.
    let on_floor = |vertex: u32| {
        let [x, y, z] = mesh.vertices[vertex as usize];
        (5.5..7.3).contains(&x) && (3.0..9.0).contains(&y) && z < 0.5
    };
    let mut edges = HashMap::new();
    for &[a, b, c] in &mesh.triangles {
        for (from, to) in
            [(a, b), (b, c), (c, a)].into_iter().filter(|&(from, to)| on_floor(from) && on_floor(to))
        {
            *edges.entry((from.min(to), from.max(to))).or_insert(0) += 1;
            let [a, b, c] = [a, b, c].map(|corner| vector_of::<3>(&mesh.vertices[corner as usize]));
            assert!((b - a).cross(&(c - a)).z > 0.0);
        }
    }
    assert!(edges.len() > 2500 && edges.values().all(|&triangles| triangles == 2));
}

#[test]
fn values_at_points_give_occupancy_distance_and_direction() {
    for dimension in BOTH {
        let atlas = atlas_of(&true_snapshot(&round(dimension).build()));
        let places = [[7.0, 0.12], [7.0, 0.19], [7.0, 1.2], [7.0, -3.0], [f64::NAN, 0.0], [1e300, -1e300]];
        let found = products::values_at(&atlas, &places.map(|[x, y]| Vector::<3>::new(x, y, 1.0)));
        assert!(found[0].occupancy.unwrap() > 0.9 && found[0].distance.unwrap().abs() < 0.01);
        assert!((found[1].distance.unwrap() - 0.07).abs() < 0.01);
        assert!((found[1].gradient.unwrap() - Vector::y()).norm() < 0.1);
        assert!(
            found[2].occupancy.unwrap() < 0.2
                && (found[2].distance.unwrap() - atlas.truncation()).abs() < 1e-6
        );
        assert!(found[3..].iter().all(|values| *values == Default::default()));
    }
}

#[test]
fn tiles_of_a_region_agree_with_values_at_points() {
    for dimension in BOTH {
        let atlas = atlas_of(&true_snapshot(&round(dimension).scan_limit(20).build()));
        let corner = Vector::<3>::new(1.0, 0.1, 1.0);
        let tiles = atlas.tiles(&Region { min: corner, max: corner.add_scalar(0.5) });
        assert!(tiles.len() == 1 && atlas.tiles(&Region::ALL).len() > 1);
        let (occupancy, tsdf) = (
            products::occupancy(&atlas, &tiles[0].into()).remove(0).unwrap(),
            products::tsdf(&atlas, &tiles[0].into()).remove(0).unwrap(),
        );
        let centre = |origin: [f64; 3], size: [u32; 3], cell: usize| {
            let steps =
                [cell as u32 % size[0], cell as u32 / size[0] % size[1], cell as u32 / size[0] / size[1]];
            Vector::from(origin) + Vector::from(steps.map(|step| f64::from(step) + 0.5)) * atlas.resolution()
        };
        let points: Vec<_> =
            (0..occupancy.cells.len()).map(|cell| centre(occupancy.origin, occupancy.size, cell)).collect();
        for (values, &percent) in products::values_at(&atlas, &points).iter().zip(&occupancy.cells) {
            assert!((values.occupancy.map_or(-1.0, |share| share * 100.0) - f64::from(percent)).abs() < 0.51);
        }
        let points: Vec<_> = (0..tsdf.cells.len()).map(|cell| centre(tsdf.origin, tsdf.size, cell)).collect();
        for (values, vertex) in products::values_at(&atlas, &points).iter().zip(&tsdf.cells) {
            assert!((values.distance.unwrap_or(0.0) - f64::from(vertex.value)).abs() < 1e-5);
            assert_eq!(values.distance.is_some(), vertex.weight > 0.0);
        }
        assert!(
            atlas.tiles(&Region { min: corner.add_scalar(500.0), max: corner.add_scalar(600.0) }).is_empty()
        );
    }
}

/// The known cells of some tiles, by their place on the lattice.
fn known_cells(tiles: impl Iterator<Item = Option<GridTile<i8>>>) -> HashMap<[i64; 3], i8> {
    let mut known = HashMap::new();
    for GridTile { origin, resolution, size: [width, depth, _], cells } in tiles.flatten() {
        for (cell, value) in (0..).zip(cells).filter(|&(_, value)| value >= 0) {
            let steps = [cell % width, cell / width % depth, cell / width / depth];
            known.insert(
                std::array::from_fn(|axis| {
                    (origin[axis] / resolution).round() as i64 + i64::from(steps[axis])
                }),
                value,
            );
        }
    }
    known
}

#[test]
fn cells_are_the_same_however_tiles_are_batched_or_cut() {
    for dimension in BOTH {
        let atlas = atlas_of(&true_snapshot(&round(dimension).build()));
        let region = Region { min: [4.02, -0.98, 0.52].into(), max: [13.98, 6.98, 1.98].into() };
        for (flat, product) in [(false, products::occupancy as fn(&_, &_) -> _), (true, products::slice)] {
            let tiles = |region| if flat { atlas.slice_tiles(region) } else { atlas.tiles(region) };
            let batched = |region| {
                known_cells(
                    atlas.batches(tiles(region), region).iter().flat_map(|batch| product(&atlas, batch)),
                )
            };
            let mut alone =
                known_cells(tiles(&Region::ALL).into_iter().flat_map(|tile| product(&atlas, &tile.into())));
            assert!(alone == batched(&Region::ALL));
            let size = if flat { 0.05 } else { atlas.resolution() };
            let axes = if flat || dimension == Dimension::Two { 2 } else { 3 };
            alone.retain(|cell, _| {
                (0..axes).all(|axis| {
                    (region.min[axis] - 0.02..region.max[axis] + 0.02)
                        .contains(&((cell[axis] as f64 + 0.5) * size))
                })
            });
            assert!(alone.len() > 5000 && alone == batched(&region), "{dimension} {flat}");
        }
    }
}

#[test]
fn what_one_robot_saw_is_removed_when_another_sees_through_it() {
    let near_the_cart =
        |point: &&Point| (point[0] - 6.0).abs() < 0.8 && (point[1] - 3.6).abs() < 0.7 && point[2] > 0.2;
    for dimension in BOTH {
        let parked = room().mover([6.0, 3.6], [6.0, 3.6], [0.0, 1e3], [1.0, 0.7, 1.2]);
        let early = Fleet::builder(dimension, parked).route(&ROUND[..3]).step(0.5).build();
        let late = round(dimension).seed(2).build();
        let run = |fleet: &Fleet| (fleet.scans(0), fleet.truth(0));
        let traces = |snapshot: &Snapshot, settings: &ProductSettings| {
            let whole = WholeMap::of(&Atlas::new(&snapshot.maps[0], settings));
            let cells = centres(5.3, 6.7).flat_map(|x| centres(3.0, 4.2).map(move |y| (x, y)));
            let walls = cells.filter(|&(x, y)| cell_at(&whole.grid, x, y) == 100).count();
            [
                walls,
                whole.cloud.iter().filter(near_the_cart).count(),
                whole.mesh.vertices.iter().filter(near_the_cart).count(),
            ]
        };
        let alone = traces(&snapshot_of(dimension, [run(&early)]), &Default::default());
        assert!(alone[0] > 30 && (dimension == Dimension::Two || alone[1].min(alone[2]) > 150), "{alone:?}");
        let both = snapshot_of(dimension, [run(&early), run(&late)]);
        let left = traces(&both, &Default::default());
        assert!(left[1] * 8 <= alone[1] && left[0] * 3 <= alone[0] && left[2] * 3 <= alone[2]);
        assert_eq!(traces(&both, &thorough()), [0; 3]);
    }
}

#[test]
fn a_passing_person_leaves_no_trail() {
    let fleet = round(Dimension::Three)
        .change_world(|world| world.person([13.0, 3.5], [1.0, 3.5], [0.0, 10.0]))
        .build();
    let whole = WholeMap::of(&Atlas::new(&true_snapshot(&fleet).maps[0], &thorough()));
    let in_the_air =
        |points: &[Point]| points.iter().filter(|point| fleet.distance_to_surface(point) > 0.3).count();
    assert_eq!([in_the_air(&whole.cloud), in_the_air(&whole.mesh.vertices)], [0, 0]);
}

#[test]
fn grazing_beams_eat_neither_walls_nor_ground() {
    let world = World::new().corridor([0.0, 0.0], [40.0, 3.0], 2.0, f64::INFINITY);
    for dimension in BOTH {
        let sensor = if dimension == Dimension::Two {
            Sensor::planar()
        } else {
            Sensor::spinning().rings(32, -8.0, 8.0)
        };
        let sensor = sensor.height(0.3).noise(0.02);
        let fleet = Fleet::builder(dimension, world.clone())
            .sensor(sensor)
            .route(&[[8.0, 0.6], [32.0, 2.4]])
            .step(0.5)
            .build();
        let atlas = atlas_of(&true_snapshot(&fleet));
        let cloud: Vec<_> = atlas
            .tiles(&Region::ALL)
            .into_iter()
            .flat_map(|tile| products::cloud(&atlas, &tile.into()).remove(0).points)
            .collect();
        let tree =
            fleetmap::internal::geometry::KdTree::new(&cloud.iter().map(vector_of::<3>).collect::<Vec<_>>());
        let (scans, truth) = (fleet.scans(0), fleet.truth(0));
        let ends = scans
            .iter()
            .zip(&truth)
            .flat_map(|(scan, pose)| scan.points.iter().map(|point| pose.apply(&vector_of(point))));
        let gaps: Vec<_> = ends
            .step_by(5)
            .map(|end| tree.nearest_n::<1>(&end).next().unwrap().1.sqrt() / atlas.resolution())
            .collect();
        let lost = gaps.iter().filter(|&&gap| gap > 1.5).count();
        assert!(lost * 200 < gaps.len(), "{dimension}: {lost} of {}", gaps.len());
    }
}

#[test]
fn a_stray_point_a_kilometre_away_adds_no_tiles() {
    for dimension in BOTH {
        let fleet = round(dimension).scan_limit(5).build();
        let mut scans = fleet.scans(0);
        scans[2].points.splice(..0, [[1000.0, 30.0, 0.0], [f32::NAN; 3], [0.0; 3]]);
        let tiles = |snapshot| atlas_of(&snapshot).tiles(&Region::ALL);
        assert_eq!(tiles(snapshot_of(dimension, [(scans, fleet.truth(0))])), tiles(true_snapshot(&fleet)));
    }
}

#[test]
fn fingerprints_change_only_near_a_submap_that_moved() {
    let fleet = round(Dimension::Two).scan_limit(10).build();
    let far = fleet.truth(0).iter().map(|pose| Pose::planar(100.0, 0.0, 0.0) * *pose).collect();
    let mut snapshot = snapshot_of(Dimension::Two, [(fleet.scans(0), fleet.truth(0)), (fleet.scans(0), far)]);
    let before = std::sync::Arc::new(atlas_of(&snapshot));
    std::sync::Arc::make_mut(&mut snapshot.maps[0].runs[1].submaps[0].map_from_keyframes)[3].translation.x +=
        0.01;
    let after = Atlas::following(
        std::slice::from_ref(&before),
        &snapshot.maps[0],
        &fleetmap::internal::merge::Archive::of(snapshot.maps[0].submaps()),
        &Default::default(),
    );
    let tiles = before.tiles(&Region::ALL);
    for &tile in tiles.iter().filter(|&&tile| products::occupancy(&before, &tile.into())[0].is_some()) {
        let near = before.tile_region(tile).min.x > 50.0;
        assert_eq!(before.fingerprint(tile) != after.fingerprint(tile), near);
        assert_eq!(before.slice_fingerprint(tile) != after.slice_fingerprint(tile), near);
    }
    assert!(tiles.len() > 3);
}

#[test]
fn thin_poles_stay_in_the_map() {
    let poles = [[4.03, 3.52], [6.1, 1.0], [7.48, 3.27], [10.66, 3.0], [13.05, 6.0]];
    for dimension in BOTH {
        let add =
            |world: World| poles.iter().fold(world, |world, &pole| world.block(pole, [0.05, 0.05, 2.0], 0.3));
        let grid = WholeMap::of(&atlas_of(&true_snapshot(&round(dimension).change_world(add).build()))).grid;
        for [x, y] in poles {
            let mut near =
                centres(x - 0.1, x + 0.1).flat_map(|x| centres(y - 0.1, y + 0.1).map(move |y| (x, y)));
            assert!(near.any(|(x, y)| cell_at(&grid, x, y) == 100), "{dimension}: the pole at {x}, {y}");
        }
    }
}
