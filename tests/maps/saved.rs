//! A saved map never clears what robots have seen.

use std::sync::Arc;

use fleetmap::internal::geometry::{Dimension, Point, Pose, Vector, vector_of};
use fleetmap::internal::merge::{Archive, PlacedRun, PlacedSubmap};
use fleetmap::internal::products::{self, Atlas};
use fleetmap::internal::settings::ProductSettings;
use fleetmap::internal::sim::Fleet;
use fleetmap::internal::submap::{RunId, Submap, WholeCloud};

use crate::common::*;

fn with_cart(dimension: Dimension) -> Fleet {
    round(dimension).change_world(|room| room.block([6.0, 3.6], [1.0, 0.7, 1.2], 0.0)).build()
}

/// What a robot saw, as a grid or as a whole cloud.
fn saved_map(fleet: &Fleet) -> PlacedRun {
    let id = RunId(9);
    let submaps = if fleet.dimension() == Dimension::Two {
        vec![Submap::of_grid("plan", id, fleet.saved_grid(0, 0.05, |at| *at))]
    } else {
        let cloud = WholeMap::of(&atlas_of(&true_snapshot(fleet))).cloud;
        WholeCloud { points: cloud.iter().map(vector_of).collect() }.into_submaps("plan", id)
    };
    let placed = |submap: Submap| PlacedSubmap {
        map_from_submap: submap.local_from_submap,
        map_from_keyframes: submap
            .keyframes
            .iter()
            .map(|one| submap.local_from_submap * one.submap_from_sensor)
            .collect(),
        up: Vector::z(),
        submap: Arc::new(submap),
    };
    let submaps = submaps.into_iter().map(placed).collect();
    PlacedRun { id, robot: "plan".to_owned(), ordinal: 1, map_from_odom: Pose::identity(), submaps }
}

/// How much of the cart is in the slice, the structure, the cloud, its lasting part, the mesh, the occupancy and the TSDF.
fn cart_in(atlas: &Atlas, whole: &WholeMap) -> [usize; 7] {
    let is_near = |point: &&Point| {
        (point[0] - 6.0).abs() < 0.8
            && (point[1] - 3.6).abs() < 0.7
            && (point[2] > 0.2 || atlas.dimension() == Dimension::Two)
    };
    let cells = || centres(5.3, 6.7).flat_map(|x| centres(3.0, 4.2).map(move |y| (x, y)));
    let walls = |grid| cells().filter(|&(x, y)| cell_at(grid, x, y) == 100).count();
    let points = |cloud: &[Point]| cloud.iter().filter(is_near).count();
    let values =
        products::values_at(atlas, &Vec::from_iter(cells().map(|(x, y)| Vector::<3>::new(x, y, 0.65))));
    [
        walls(&whole.grid),
        walls(&whole.structure),
        points(&whole.cloud),
        points(&whole.lasting_cloud),
        points(&whole.mesh.vertices),
        values.iter().filter(|value| value.occupancy > Some(0.5)).count(),
        values.iter().filter(|value| value.distance.is_some_and(|metres| metres < 0.0)).count(),
    ]
}

#[test]
fn a_cart_that_a_saved_map_lacks_stays_in_every_product_whichever_came_first() {
    for dimension in BOTH {
        let mut snapshot = true_snapshot(&with_cart(dimension));
        let atlas = atlas_of(&snapshot);
        let alone = cart_in(&atlas, &WholeMap::of(&atlas));
        assert!(alone[0] > 30 && alone[5] > 30 && alone[6] > 30, "{dimension}: {alone:?}");
        let map = &mut snapshot.maps[0];
        map.runs.push(saved_map(&round(dimension).build()));
        let mut settings = ProductSettings::default();
        settings.voxel = atlas.resolution();
        let [last, first] = [[0, 1], [1, 0]].map(|order| {
            let archive = Archive::of(order.iter().flat_map(|&run| &map.runs[run].submaps));
            let atlas = Atlas::following(&[], map, &archive, &settings);
            let whole = WholeMap::of(&atlas);
            let cart = cart_in(&atlas, &whole);
            assert!(
                (0..7).all(|product| 100 * cart[product] >= 95 * alone[product]),
                "{dimension}: {cart:?} of {alone:?}"
            );
            let is_cart = |at: Vector<3>| (at.x - 6.0).abs() < 0.8 && (at.y - 3.6).abs() < 0.7;
            assert!(
                !whole.changes.iter().any(|change| is_cart((change.bounds.min + change.bounds.max) / 2.0))
            );
            whole.grid
        });
        assert!(last == first, "{dimension}");
    }
}

#[test]
fn robots_clear_a_cart_that_only_a_later_saved_map_has() {
    let mut snapshot = true_snapshot(&round(Dimension::Two).build());
    snapshot.maps[0].runs.push(saved_map(&with_cart(Dimension::Two)));
    let [both, there] = [atlas_of(&snapshot), atlas_of(&true_snapshot(&with_cart(Dimension::Two)))]
        .map(|atlas| cart_in(&atlas, &WholeMap::of(&atlas))[0]);
    assert!(3 * both <= there, "{both} of {there} cells");
}
