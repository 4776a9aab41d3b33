//! The products show each spot as it was last clearly seen.

use fleetmap::geometry::{Dimension, Point};
use fleetmap::merge::Snapshot;
use fleetmap::products::{Atlas, WholeMap};
use fleetmap::sim::Fleet;
use fleetmap::submap::Receipts;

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
    let (map, mut receipts) = (&snapshot.maps[0], Receipts::default());
    map.runs
        .iter()
        .rev()
        .flat_map(|run| &run.submaps)
        .for_each(|placed| receipts.push(placed.submap.id, Vec::new()));
    assert!(cart_in(&Atlas::following(&[], map, &receipts, &Default::default()))[0] > 30);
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
