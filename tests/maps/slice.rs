//! The 2D map.

use std::sync::Arc;

use fleetmap::internal::geometry::{Dimension, Pose, Vector, point_of, vector_of};
use fleetmap::internal::products::{self, Region};
use fleetmap::internal::sim::{Fleet, Sensor, World};
use fleetmap::internal::submap::FinishedGrid;

use crate::common::*;

/// The room's south wall is whole and one cell thick, with free space before it and nothing behind.
fn assert_thin_wall(grid: &FinishedGrid) {
    let mut total = 0;
    for x in centres(1.0, 13.0) {
        let thickness = centres(-0.3, 0.6).filter(|&y| cell_at(grid, x, y) == 100).count();
        assert!((1..=2).contains(&thickness), "{thickness} cells at x = {x}");
        assert_eq!([cell_at(grid, x, 0.5), cell_at(grid, x, -0.3)], [0, -1]);
        total += thickness;
    }
    assert!(total < 265, "{total} cells in 240 columns");
}

#[test]
fn noisy_walls_come_out_single_and_thin() {
    for (dimension, sensor) in BOTH.into_iter().zip([Sensor::planar(), Sensor::spinning()]) {
        let fleet = round(dimension).sensor(sensor.noise(0.03)).build();
        let atlas = atlas_of(&true_snapshot(&fleet));
        let grid = WholeMap::of(&atlas).grid;
        assert_eq!(grid.resolution, 0.05);
        assert_thin_wall(&grid);
        assert!(
            fleet.truth(0).iter().all(|pose| cell_at(&grid, pose.translation.x, pose.translation.y) == 0)
        );
        let tiles = atlas
            .slice_tiles(&Region::ALL)
            .into_iter()
            .filter_map(|tile| products::slice(&atlas, &tile.into()).remove(0));
        assert_eq!(products::stitch(&tiles.collect::<Vec<_>>()), grid);
    }
}

#[test]
fn the_slice_follows_sloping_ground_and_leaves_out_the_ceiling() {
    let fleet = round(Dimension::Three).change_world(|world| world.ceiling(2.6)).build();
    // Shearing the world gives a floor that climbs by 15 %, between upright walls.
    let sheared = |point: Vector<3>| point + Vector::z() * 0.15 * point.x;
    let (mut scans, mut poses) = (fleet.scans(0), fleet.truth(0));
    for (scan, pose) in scans.iter_mut().zip(&mut poses) {
        let raised = Pose { translation: sheared(pose.translation), ..*pose };
        for point in &mut scan.points {
            *point = point_of(&raised.inverse().apply(&sheared(pose.apply(&vector_of(point)))));
        }
        *pose = raised;
    }
    let mut snapshot = snapshot_of(Dimension::Three, [(scans, poses.clone())]);
    for (placed, poses) in snapshot.maps[0].runs[0].submaps.iter_mut().zip(poses.chunks(20)) {
        placed.map_from_keyframes = poses[..].into();
    }
    let grid = WholeMap::of(&atlas_of(&snapshot)).grid;
    assert_thin_wall(&grid);
    assert!(centres(0.5, 13.5).all(|x| centres(0.5, 3.5).all(|y| cell_at(&grid, x, y) == 0)));
    assert!(centres(5.7, 6.1).any(|y| cell_at(&grid, 4.0, y) == 100));
}

#[test]
fn a_saved_grid_is_resampled_without_holes() {
    let mut snapshot = true_snapshot(&round(Dimension::Two).scan_limit(1).build());
    let placed = &mut snapshot.maps[0].runs[0].submaps[0];
    let (submap, map_from_submap) = (Arc::make_mut(&mut placed.submap), Pose::planar(3.0, -2.0, 0.5));
    (placed.map_from_submap, placed.map_from_keyframes) = (map_from_submap, [].into());
    (submap.keyframes, submap.scans) = (Vec::new(), Vec::new());
    for resolution in [0.02, 0.05, 0.1] {
        let side = (4.0 / resolution) as u32;
        let state = |cell: u32| [0, 100, -1][((cell / side).cmp(&(side / 2)) as i32 + 1) as usize];
        let cells = (0..side * side).map(state).collect();
        let grid =
            FinishedGrid { submap_from_grid: Pose::identity(), resolution, width: side, height: side, cells };
        Arc::make_mut(&mut snapshot.maps[0].runs[0].submaps[0].submap).grid = Some(grid);
        let grid = WholeMap::of(&atlas_of(&snapshot)).grid;
        let at = |x, y| {
            let point = map_from_submap.apply(&Vector::<3>::new(x, y, 0.0));
            (point.x, point.y)
        };
        for along in centres(0.3, 3.7) {
            let (x, y) = at(along, 2.0 + resolution / 2.0);
            assert!([-0.05, 0.0, 0.05].iter().any(|step| cell_at(&grid, x, y + step) == 100));
            assert_eq!([at(along, 1.8), at(along, 2.3)].map(|(x, y)| cell_at(&grid, x, y)), [0, -1]);
        }
    }
}

#[test]
fn each_storey_has_its_own_slice() {
    let floor = |robot: u32, pillar: [f64; 2]| {
        let fleet = round(Dimension::Three)
            .change_world(|world| world.ceiling(2.8).block(pillar, [1.0, 1.0, 2.8], 0.0))
            .build();
        let lifted = |pose: Pose<3>| Pose {
            translation: pose.translation + Vector::z() * 3.0 * f64::from(robot),
            ..pose
        };
        (fleet.scans(0), fleet.truth(0).into_iter().map(lifted).collect())
    };
    let pillars = [[5.0, 4.0], [7.0, 4.0], [6.0, 6.5]];
    let snapshot =
        snapshot_of(Dimension::Three, [1, 0, 2].map(|level| floor(level, pillars[level as usize])));
    let atlas = atlas_of(&snapshot);
    for level in 0..3 {
        let grid = WholeMap::of(&atlas.on_level(level).unwrap()).grid;
        assert_thin_wall(&grid);
        let stands = |[x, y]: [f64; 2]| centres(y - 0.6, y + 0.6).any(|y| cell_at(&grid, x, y) == 100);
        assert_eq!(pillars.map(stands), [0, 1, 2].map(|own| own == level));
    }
    assert!(atlas.on_level(3).is_none());
}

#[test]
fn a_raised_way_between_two_drops_is_free() {
    let world = World::new().room([-8.0, -8.0], [28.0, 8.0]).block([10.0, 0.0], [30.0, 3.0, 1.0], 0.0).block(
        [9.0, 1.1],
        [0.4, 0.4, 2.0],
        0.0,
    );
    let fleet = Fleet::builder(Dimension::Three, world).route(&[[0.0, 0.0], [20.0, 0.0]]);
    let fleet = fleet.sensor(Sensor::spinning().height(1.8)).step(0.5).build();
    let grid = WholeMap::of(&atlas_of(&true_snapshot(&fleet))).grid;
    let way = centres(4.0, 16.0).flat_map(|x| centres(-0.8, 0.7).map(move |y| (x, y)));
    assert_eq!(way.filter(|&(x, y)| cell_at(&grid, x, y) == 100).count(), 0);
    assert!(centres(0.8, 1.0).any(|y| cell_at(&grid, 9.0, y) == 100), "a post on it still stands");
}
