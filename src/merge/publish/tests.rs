use std::sync::Arc;

use super::*;
use crate::loops::{Outcome, Rejection};
use crate::merge::fixtures::Room;
use crate::merge::state::{Past, Roster};

#[test]
fn the_largest_map_comes_first_and_what_has_not_moved_is_shared() {
    let mut room = Room::of(&[&[0.0], &[0.0, 1.0]]);
    let (keyframes, mut placements) = (room.keyframes(), Placements::default());
    let mut publish = |room: &Room| {
        placements.refresh(&room.nodes, |node| room.layout.poses()[node], &keyframes);
        let (mut roster, past) = (Roster::default(), Past::default());
        roster.follow(&room.nodes, &past);
        let (nodes, layout, rulings) = (&room.nodes, &room.layout, &room.rulings);
        let identities =
            Identities::of(SubmapIndex { nodes, layout, past: &past, rulings }, &Default::default());
        maps((nodes, &room.points), (&roster, &past), rulings, (layout, &identities), &placements, |_| {
            String::new()
        })
    };
    let apart = publish(&room);
    assert_eq!(
        apart.iter().map(|map| (map.id.0, map.apart_because.is_some())).collect::<Vec<_>>(),
        [(2, false), (1, true)]
    );
    room.tie(0, 1, 0.0);
    let joined = publish(&room);
    let poses = |map: &Map, run: usize| Arc::clone(&map.runs[run].submaps[0].map_from_keyframes);
    assert!(Arc::ptr_eq(&poses(&apart[1], 0), &poses(&joined[0], 0)));
    assert_ne!(poses(&apart[0], 0), poses(&joined[0], 1));
}

#[test]
fn a_report_is_made_again_only_when_its_loop_changes() {
    let (mut room, mut reports) = (Room::of(&[&[0.0], &[1.0], &[2.0]]), LoopReports::default());
    room.tie(0, 1, 1.0);
    room.tie(0, 2, 2.0);
    reports.refresh(&room.nodes, &room.evidence, &room.rulings);
    let before = reports.shared();
    room.evidence.withdraw((0, 2), Rejection::Inconsistent, room.layout.relative(0, 2));
    reports.refresh(&room.nodes, &room.evidence, &room.rulings);
    assert!(Arc::ptr_eq(&before[0], &reports.shared()[0]));
    assert_eq!(reports.shared()[1].outcome, Outcome::Rejected(Rejection::Inconsistent));
}
