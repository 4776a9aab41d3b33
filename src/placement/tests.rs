use super::kinds::Kind;
use super::*;
use crate::geometry::Vector;

/// So many pieces of each kind on both sides, with the shares that are close and that are gone.
fn evidence(kinds: &[(Kind, f32, f32, f32)]) -> Evidence {
    let mut counts = Counts { restocked: [4.0, 4.0, 2.0, 0.0, 0.0], ..Counts::default() };
    for &(kind, pieces, close, gone) in kinds {
        let rest = 1.0 - close;
        let seen =
            [close, rest * (1.0 - rest / 2.0), rest * rest / 2.0, 0.0].map(|share| share * (1.0 - gone));
        let outcomes = [seen[0], seen[1], seen[2], seen[3], gone].map(|share| share * pieces);
        counts.sides.iter_mut().for_each(|side| side[kind as usize] = outcomes);
    }
    Evidence::of(&counts)
}

#[derive(Debug, PartialEq)]
enum Verdict {
    Confirmed,
    Possible,
    Refuted,
}

fn verdict_on(evidence: &Evidence, grounds: Grounds) -> Verdict {
    match margin(evidence, &[], grounds) {
        _ if evidence.is_refuted(5.0) => Verdict::Refuted,
        5.0.. => Verdict::Confirmed,
        _ => Verdict::Possible,
    }
}

fn verdict(kinds: &[(Kind, f32, f32, f32)], grounds: Grounds) -> Verdict {
    verdict_on(&evidence(kinds), grounds)
}

#[test]
fn no_amount_of_what_repeats_confirms_a_place() {
    for pieces in [10.0, 100.0, 10_000.0] {
        let racks = [(Kind::Repeating, pieces, 0.85, 0.0)];
        assert!(evidence(&racks).identity < 1e-6);
        assert_eq!(
            [Grounds::Walls, Grounds::Mapped].map(|grounds| verdict(&racks, grounds)),
            [Verdict::Possible, Verdict::Confirmed]
        );
    }
}

#[test]
fn a_few_things_confirm_a_place_only_where_its_walls_rule_out_the_next_aisle() {
    let among_racks = |walls: f32| {
        let mut counts = Counts { places: 4, ..Counts::default() };
        for (kind, pieces) in [(Kind::Repeating, 300.0), (Kind::Wall, walls), (Kind::Thing, 3.0)] {
            let outcomes = [0.9 * pieces, 0.1 * pieces, 0.0, 0.0, 0.0];
            counts.sides.iter_mut().for_each(|side| side[kind as usize] = outcomes);
        }
        verdict_on(&Evidence::of(&counts), Grounds::Walls)
    };
    assert_eq!([0.0, 3.0].map(among_racks), [Verdict::Possible, Verdict::Confirmed]);
}

#[test]
fn contents_confirm_a_place_and_never_refute_it() {
    let with = |kind, close, gone| {
        verdict(&[(Kind::Repeating, 40.0, 0.85, 0.0), (kind, 200.0, close, gone)], Grounds::Walls)
    };
    assert_eq!(
        [0.0, 0.1, 0.5, 1.0].map(|gone| with(Kind::Thing, 0.85, gone)),
        [Verdict::Confirmed, Verdict::Confirmed, Verdict::Possible, Verdict::Possible]
    );
    assert_eq!(
        [0.85, 0.4, 0.2].map(|close| with(Kind::Stock, close, 0.0)),
        [Verdict::Confirmed, Verdict::Possible, Verdict::Possible]
    );
    assert_eq!(verdict(&[(Kind::Thing, 200.0, 0.85, 1.0)], Grounds::Mapped), Verdict::Possible);
}

#[test]
fn one_fixture_does_not_outweigh_a_hall_of_other_stock() {
    let hall = [
        (Kind::Repeating, 80.0, 0.75, 0.03),
        (Kind::Stock, 400.0, 0.42, 0.05),
        (Kind::Thing, 6.0, 0.85, 0.0),
    ];
    assert_eq!(verdict(&hall, Grounds::Walls), Verdict::Possible);
}

#[test]
fn structure_that_disagrees_refutes_it() {
    assert_eq!(verdict(&[(Kind::Wall, 40.0, 0.85, 0.5)], Grounds::Mapped), Verdict::Refuted);
}

#[test]
fn two_places_that_are_both_confirmed_by_themselves_are_only_possible() {
    let [same, twin] =
        [0.0, 0.6].map(|gone| evidence(&[(Kind::Wall, 40.0, 0.85, 0.0), (Kind::Thing, 50.0, 0.85, gone)]));
    assert!(best_of(&[twin, same], Grounds::Walls).is_some_and(|(best, margin)| best == 1 && margin > 5.0));
    assert!(best_of(&[same, twin, same], Grounds::Walls).is_some_and(|(_, margin)| margin <= 0.0));
}

#[test]
fn a_row_of_faces_that_stand_askew_is_no_wall() {
    let length = |askew: f64, ends: f64| {
        let patch = |step: i32| {
            let x = f64::from(step) * 0.08;
            let off = askew * [0.0, 1.0, -0.7, -1.0, 0.7][(x + 0.5).floor().rem_euclid(5.0) as usize];
            Patch::<2> { point: [x, off].into(), normal: [0.0, 1.0].into(), is_flat: true }
        };
        let near = |_: &_, radius: f64| {
            (-60..=60).map(patch).filter(move |patch| patch.point.norm() < radius.min(ends))
        };
        let gauge = Gauge { spacing: 0.08, noise: 0.015, up: [0.0, 0.0, 1.0].into(), height: 0.0 };
        let Shape { straight, has_end, .. } = Shape::of(patch(0), &gauge, near, |point| point.x.abs() > ends);
        (straight, has_end)
    };
    assert_eq!([length(0.0, 9.0), length(0.0, 0.6)], [(5.25, false), (1.25, true)]);
    assert!(length(0.06, 9.0).0 < 1.5);
}

#[test]
fn a_short_face_is_a_fixture_if_it_is_in_line_with_a_wall_or_taller_than_a_door() {
    // A face of 1 m, and after a gap of 1 m a wall that is set back by so much.
    let is_fixture = |set_back: f64, top: f64| {
        let patch = |(x, z): (i32, i32)| {
            let [x, z] = [x, z].map(|step| f64::from(step) * 0.1);
            let (y, is_there) = if x.abs() <= 0.5 { (0.0, z < top) } else { (-set_back, x > 1.5) };
            is_there.then_some(Patch::<3> {
                point: [x, y, z].into(),
                normal: [0.0, 1.0, 0.0].into(),
                is_flat: true,
            })
        };
        let near = |centre: &Vector<3>, radius: f64| {
            let (centre, all) = (*centre, (-40..=40).flat_map(|x| (0..35).map(move |z| (x, z))));
            all.filter_map(patch).filter(move |patch| (patch.point - centre).norm() < radius)
        };
        let gauge = Gauge { spacing: 0.1, noise: 0.015, up: Vector::z(), height: 0.0 };
        let shape = Shape::of(patch((0, 8)).unwrap(), &gauge, near, |point| point.x.abs() > 0.5);
        assert!(shape.has_end && shape.straight < 1.5, "{shape:?}");
        shape.is_fixture
    };
    assert_eq!([is_fixture(0.6, 1.8), is_fixture(0.0, 1.8), is_fixture(0.6, 3.0)], [false, true, true]);
}
