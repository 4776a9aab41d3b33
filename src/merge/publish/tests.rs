use std::sync::Arc;

use super::*;
use crate::loops::{Outcome, Rejection};
use crate::merge::fixtures::{Room, pair};
use crate::merge::pose_graph::Edit;

fn publish(publisher: &mut Publisher<2>, room: &Room) -> Snapshot {
    publisher.refresh(&Default::default(), &room.submaps, &room.graph);
    publisher.sketch(5.0, &room.submaps, &room.graph)
}

#[test]
fn the_largest_map_comes_first_and_what_has_not_moved_is_shared() {
    let (mut room, mut publisher) = (Room::of(&[&[0.0], &[0.0, 1.0]]), Publisher::default());
    let apart = publish(&mut publisher, &room).maps;
    assert_eq!(
        apart.iter().map(|map| (map.id.0, map.apart_because.is_some())).collect::<Vec<_>>(),
        [(2, false), (1, true)]
    );
    room.tie(0, 1, 0.0);
    let joined = publish(&mut publisher, &room).maps;
    let poses = |map: &Map, run: usize| Arc::clone(&map.runs[run].submaps[0].map_from_keyframes);
    assert!(Arc::ptr_eq(&poses(&apart[1], 0), &poses(&joined[0], 0)));
    assert_ne!(poses(&apart[0], 0), poses(&joined[0], 1));
}

#[test]
fn a_report_is_made_again_only_when_its_loop_changes() {
    let (mut room, mut publisher) = (Room::of(&[&[0.0], &[1.0], &[2.0]]), Publisher::default());
    room.tie(0, 1, 1.0);
    room.tie(0, 2, 2.0);
    let before = publish(&mut publisher, &room).loops;
    room.apply(Edit::Withdraw(pair(0, 2), Rejection::Inconsistent));
    let after = publish(&mut publisher, &room).loops;
    assert!(Arc::ptr_eq(&before[0], &after[0]));
    assert_eq!(after[1].outcome, Outcome::Rejected(Rejection::Inconsistent));
}
