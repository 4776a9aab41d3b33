//! The products show each spot as it was last clearly seen.

use fleetmap::internal::geometry::{Dimension, Point};
use fleetmap::internal::merge::{Archive, Snapshot};
use fleetmap::internal::products::Atlas;
use fleetmap::internal::sim::Fleet;

use crate::common::*;

/// One round each, with or without a cart.
fn rounds(dimension: Dimension, with_cart: &[bool]) -> Snapshot {
    let run = |(seed, &with_cart): (u64, &bool)| {
        let world = if with_cart { room().block([6.0, 3.6], [1.0, 0.7, 1.2], 0.0) } else { room() };
        let fleet = Fleet::builder(dimension, world).route(&ROUND).step(0.5).seed(seed).build();
        (fleet.scans(0), fleet.truth(0))
    };
    snapshot_of(dimension, (1..).zip(with_cart).map(run))
}

/// The cart's cells in the slice, and its points in the cloud and the mesh.
fn cart_in(atlas: &Atlas) -> [usize; 3] {
    let whole = WholeMap::of(atlas);
    let is_near =
        |point: &&Point| (point[0] - 6.0).abs() < 0.8 && (point[1] - 3.6).abs() < 0.7 && point[2] > 0.2;
    let cells = centres(5.3, 6.7).flat_map(|x| centres(3.0, 4.2).map(move |y| (x, y)));
    let walls = cells.filter(|&(x, y)| cell_at(&whole.grid, x, y) == 100).count();
    [walls, whole.cloud.iter().filter(is_near).count(), whole.mesh.vertices.iter().filter(is_near).count()]
}

#[test]
fn the_last_round_outweighs_all_before_it() {
    for dimension in BOTH {
        let [there, came, went] =
            [&[true][..], &[false, false, false, false, true], &[true, true, true, true, false]]
                .map(|with_cart| cart_in(&atlas_of(&rounds(dimension, with_cart))));
        let shown =
            |product: usize| 10 * came[product] >= 8 * there[product] && 3 * went[product] <= there[product];
        assert!(there[0] > 30 && (0..3).all(shown), "{dimension}: {there:?} {came:?} {went:?}");
    }
}

#[test]
fn what_was_received_last_is_newest_whichever_run_began_first() {
    let snapshot = rounds(Dimension::Two, &[true, false, false]);
    let map = &snapshot.maps[0];
    let archive = Archive::of(map.runs.iter().rev().flat_map(|run| &run.submaps));
    assert!(cart_in(&Atlas::following(&[], map, &archive, &Default::default()))[0] > 30);
    assert!(cart_in(&atlas_of(&snapshot))[0] < 5);
}

#[test]
fn a_thing_that_is_hidden_is_not_gone() {
    let run = |world| {
        let fleet = Fleet::builder(Dimension::Two, world).route(&ROUND[..2]).step(0.5).build();
        (fleet.scans(0), fleet.truth(0))
    };
    let (cart, screen) =
        (room().block([6.0, 3.6], [1.0, 0.7, 1.2], 0.0), room().wall([0.1, 2.7], [14.0, 2.7]));
    let alone = cart_in(&atlas_of(&snapshot_of(Dimension::Two, [run(cart.clone())])));
    assert!(alone[0] > 20);
    assert_eq!(cart_in(&atlas_of(&snapshot_of(Dimension::Two, [run(cart), run(screen)]))), alone);
}

#[test]
fn what_came_or_went_is_listed_with_its_visits_and_is_no_part_of_the_structure() {
    let is_cart = |x: f64, y: f64| (x - 6.0).abs() < 0.8 && (y - 3.6).abs() < 0.7;
    for dimension in BOTH {
        let whole = |with_cart: &[bool]| WholeMap::of(&atlas_of(&rounds(dimension, with_cart)));
        let [always, came, went] =
            [[true; 3], [false, false, true], [true, true, false]].map(|days| whole(&days));
        assert!(always.changes.is_empty(), "{dimension}: {:?}", always.changes);
        for (whole, has_come) in [(&came, true), (&went, false)] {
            assert!(!whole.changes.is_empty(), "{dimension}");
            for change in
                whole.changes.iter().filter(|change| change.bounds.max.z > 0.2 || dimension == Dimension::Two)
            {
                let centre = (change.bounds.min + change.bounds.max) / 2.0;
                assert!(
                    is_cart(centre.x, centre.y) && change.has_come == has_come,
                    "{dimension}: {change:?}"
                );
                assert_eq!([&change.before.robot, &change.after.robot], ["r1", "r2"]);
            }
        }
        let walls = |grid, of_cart: bool| {
            let cells = centres(0.0, 14.0).flat_map(|x| centres(0.0, 10.0).map(move |y| (x, y)));
            cells.filter(|&(x, y)| is_cart(x, y) == of_cart && cell_at(grid, x, y) == 100).count()
        };
        let cart = [&came.grid, &came.structure, &always.structure].map(|grid| walls(grid, true));
        assert!(5 * cart[1] < cart[0] && 10 * cart[2] > 8 * cart[0], "{dimension}: {cart:?}");
        assert!(100 * walls(&came.structure, false) >= 99 * walls(&came.grid, false));
        let points = |cloud: &[Point]| {
            cloud.iter().filter(|point| is_cart(point[0].into(), point[1].into()) && point[2] > 0.2).count()
        };
        assert!(3 * points(&came.lasting_cloud) <= points(&came.cloud), "{dimension}");
    }
}
