use super::*;
use crate::geometry::Stamp;
use crate::submap::RunId;

const SITE: Edition = Edition { map: RunId(1), revision: 10, pin: 0 };

fn at(x: f64, y: f64) -> Pose<3> {
    Pose::planar(x, y, 0.0)
}

/// Drives along x, with odometry that agrees.
fn drive(estimate: &mut PoseEstimate, x: f64, stretch: Option<u32>) {
    estimate.advance(Step {
        stamp: Stamp(0),
        dimension: Dimension::Two,
        tracked: at(x, 0.0),
        odom: at(x, 0.0),
        stretch,
    });
}

fn close(estimate: &mut PoseEstimate, sequence: u32) {
    let last = estimate.latest.unwrap().tracked;
    let (keyframes, scans) = (Vec::new(), Vec::new());
    estimate.close(&Draft {
        openings: Vec::new(),
        fixes: Vec::new(),
        up: None,
        sequence,
        entry: last,
        keyframes,
        scans,
        odom_from_last: last,
        tracked_from_last: last,
    });
}

fn correction(map: u64, sequence: u32, y: f64) -> Correction {
    Correction {
        edition: Edition { map: RunId(map), revision: 20, pin: 0 },
        apart: map != 1,
        sequence,
        map_from_odom: at(0.0, y),
    }
}

/// The state, and the map with y in centimetres.
fn shown(estimate: &PoseEstimate) -> (State, Option<(u64, f64)>) {
    let PoseStatus { state, located, .. } = estimate.pose_status();
    (
        state,
        located.map(|located| (located.map.0, (100.0 * located.map_from_sensor.pose.translation.y).round())),
    )
}

/// Found at y = 5.
fn found() -> PoseEstimate {
    let mut estimate = PoseEstimate::default();
    drive(&mut estimate, 0.0, Some(0));
    assert!(shown(&estimate) == (State::Searching, None) && estimate.wants_search());
    estimate.place(SITE, Estimate::certain(at(0.0, 5.0)), &at(0.0, 0.0), None);
    assert!(shown(&estimate) == (State::InMap, Some((1, 500.0))) && !estimate.wants_search());
    estimate
}

#[test]
fn a_found_robot_stays_in_the_site_until_the_coordinator_says_otherwise() {
    let mut estimate = found();
    close(&mut estimate, 0);
    estimate.correct(correction(2, 0, 0.0));
    assert_eq!(shown(&estimate), (State::InMap, Some((1, 500.0))), "its run has only not joined yet");
    estimate.correct(correction(1, 0, 9.0));
    assert_eq!(shown(&estimate), (State::InMap, Some((1, 900.0))));
    assert!(!estimate.fits(SITE), "that localisation map may have the old frame");
    estimate.correct(correction(2, 0, 0.0));
    assert!(shown(&estimate) == (State::Searching, Some((2, 0.0))) && !estimate.wants_search());
}

#[test]
fn a_correction_waits_for_its_submap_and_none_from_before_a_loss_counts() {
    let mut estimate = PoseEstimate::default();
    drive(&mut estimate, 0.0, Some(0));
    estimate.correct(correction(1, 0, 2.0));
    assert_eq!(shown(&estimate).1, None);
    close(&mut estimate, 0);
    assert_eq!(shown(&estimate), (State::InMap, Some((1, 200.0))));
    for (stretch, expected) in [(None, State::Lost), (Some(0), State::InMap), (Some(1), State::Lost)] {
        drive(&mut estimate, 1.0, stretch);
        estimate.correct(correction(1, 0, 2.0));
        assert_eq!((shown(&estimate).0, shown(&estimate).1.is_some()), (expected, expected == State::InMap));
    }
}

#[test]
fn checks_pull_the_pose_and_contradictions_lose_it_once_they_outnumber_them() {
    let (mut estimate, agrees) = (found(), |y| Check::Agrees(Estimate::certain(at(0.0, y))));
    let mut check = |check| {
        estimate.check(SITE, check, &at(0.0, 0.0));
        shown(&estimate).1.map(|(_, y)| y)
    };
    assert_eq!(
        [5.04, 5.4, 5.02, 5.4, 5.4].map(|y| check(agrees(y)).unwrap()),
        [502.0, 502.0, 502.0, 502.0, 540.0]
    );
    let no = Check::Contradicts;
    assert_eq!([no, no, agrees(5.4), no, Check::Unknown, no].map(&mut check), [Some(540.0); 6]);
    assert_eq!([no, no].map(&mut check), [Some(540.0); 2]);
    assert_eq!(check(no), None);
    assert!(shown(&estimate).0 == State::Lost && estimate.wants_search());
}

#[test]
fn a_pose_that_has_tracked_well_outlasts_passing_traffic_but_not_for_ever() {
    for (agreements, outlasted) in [(0, 2), (4, 6), (1000, 11)] {
        let mut estimate = found();
        let mut check = |check| {
            estimate.check(SITE, check, &at(0.0, 0.0));
            shown(&estimate).0 == State::InMap
        };
        assert!((0..agreements).all(|_| check(Check::Agrees(Estimate::certain(at(0.0, 5.0))))));
        assert_eq!((0..100).take_while(|_| check(Check::Contradicts)).count(), outlasted);
    }
}

#[test]
fn a_robot_that_maps_keeps_a_contradicted_pose_and_is_lost_until_the_loop_closes() {
    type End = fn(&mut PoseEstimate);
    let ends: [(End, f64); 4] = [
        (|estimate| estimate.correct(correction(1, 1, 8.0)), 800.0),
        (
            |estimate| estimate.check(SITE, Check::Agrees(Estimate::certain(at(0.0, 5.0))), &at(0.0, 0.0)),
            500.0,
        ),
        (|estimate| estimate.check(SITE, Check::Unknown, &at(0.0, 0.0)), 500.0),
        (|estimate| estimate.place(SITE, Estimate::certain(at(0.0, 5.0)), &at(0.0, 0.0), None), 500.0),
    ];
    for (end, y) in ends {
        let mut estimate = found();
        for sequence in 0..2 {
            close(&mut estimate, sequence);
            estimate.correct(correction(1, sequence, 5.0));
            assert_eq!(shown(&estimate).0, [State::InMap, State::Lost][sequence as usize]);
            (0..3).for_each(|_| estimate.check(SITE, Check::Contradicts, &at(0.0, 0.0)));
        }
        assert_eq!((shown(&estimate), estimate.losses), ((State::Lost, Some((1, 500.0))), 1));
        assert!(estimate.wants_search());
        end(&mut estimate);
        assert!(shown(&estimate) == (State::InMap, Some((1, y))) && !estimate.wants_search());
    }
}

#[test]
fn in_a_crowd_it_keeps_its_pose_and_says_that_nothing_confirms_it() {
    let (mut estimate, crowd) = (found(), Check::Obscured);
    let mut is_said = |check| {
        estimate.check(SITE, check, &at(0.0, 0.0));
        assert_eq!(shown(&estimate), (State::InMap, Some((1, 500.0))));
        estimate.pose_status().reason == OBSCURED
    };
    for end in [Check::Agrees(Estimate::certain(at(0.0, 5.0))), Check::Unknown] {
        assert_eq!([crowd, crowd, crowd, crowd, end].map(&mut is_said), [false, false, true, true, false]);
    }
}

#[test]
fn far_from_any_check_it_searches_and_then_is_lost() {
    let mut estimate = found();
    let states = (1..=150).map(|x| {
        drive(&mut estimate, f64::from(x), Some(0));
        (shown(&estimate).0, estimate.wants_search())
    });
    let mut states: Vec<_> = states.collect();
    states.dedup();
    assert_eq!(states, [(State::InMap, false), (State::InMap, true), (State::Lost, true)]);
}

#[test]
fn a_robot_that_gets_no_corrections_moves_with_the_places_around_it() {
    let (mut estimate, joined) = (found(), Edition { map: RunId(7), revision: 11, pin: 0 });
    estimate.follow(joined, Some((SITE, at(0.0, 100.0))));
    assert_eq!(shown(&estimate), (State::InMap, Some((7, 10_500.0))));
    estimate.follow(Edition { map: RunId(8), revision: 12, pin: 0 }, None);
    assert_eq!(shown(&estimate), (State::Lost, None));
}

#[test]
fn a_pose_of_an_old_frame_is_withheld_until_it_has_moved_with_its_places() {
    let (mut estimate, pinned) = (found(), Edition { revision: 11, pin: 4, ..SITE });
    estimate.site = Some(SiteFrame { map: SITE.map, fixed: true, pin: 4 });
    close(&mut estimate, 0);
    estimate.correct(correction(1, 0, 5.0));
    assert!(shown(&estimate) == (State::Lost, None) && estimate.wants_search());
    estimate.follow(Edition { revision: 21, ..pinned }, Some((SITE, at(0.0, 0.02))));
    assert!(shown(&estimate) == (State::InMap, Some((1, 502.0))) && !estimate.wants_search());
}

#[test]
fn a_robot_that_is_lost_steers_only_if_it_explores_and_nothing_contradicts_it() {
    for (joined, fixed, contradicted, can_steer) in [
        (true, false, false, true),
        (false, false, false, false),
        (true, true, false, false),
        (true, false, true, false),
    ] {
        let mut estimate = found();
        estimate.site = Some(SiteFrame { map: SITE.map, fixed, pin: 0 });
        close(&mut estimate, 0);
        if joined {
            estimate.correct(correction(1, 0, 5.0));
        }
        drive(&mut estimate, 300.0, Some(0));
        (0..3).filter(|_| contradicted).for_each(|_| estimate.check(SITE, Check::Contradicts, &at(0.0, 0.0)));
        assert_eq!((shown(&estimate).0, estimate.pose_status().can_steer), (State::Lost, can_steer));
    }
}

#[test]
fn travel_runs_from_the_corrected_submap_until_track_is_lost() {
    let mut estimate = found();
    drive(&mut estimate, 2.0, Some(0));
    close(&mut estimate, 0);
    assert!(estimate.travel().is_none());
    estimate.correct(correction(2, 0, 0.0));
    for (stretch, expected) in [(Some(0), Some(at(3.0, 0.0))), (None, None), (Some(1), None)] {
        drive(&mut estimate, 5.0, stretch);
        assert_eq!(estimate.travel().unwrap().keyframe_from_sensor, expected);
    }
}

#[test]
fn with_no_place_to_move_with_it_searches_again_once_the_map_has_changed() {
    let (mut estimate, pinned) = (found(), Edition { revision: 11, ..SITE });
    estimate.follow(SITE, None);
    assert!(!estimate.wants_search());
    estimate.follow(pinned, None);
    assert!(estimate.wants_search());
    estimate.place(pinned, Estimate::certain(at(0.0, 9.0)), &at(0.0, 0.0), None);
    assert!(shown(&estimate) == (State::InMap, Some((1, 900.0))) && !estimate.wants_search());
}
