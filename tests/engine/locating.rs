//! Finding a robot from its latest scans.

use fleetmap::internal::geometry::Vector;
use fleetmap::internal::locate::{Doubt, Finding, Leads, Prior, WallIndex};
use fleetmap::internal::merge::SiteLocalisationMap;
use fleetmap::internal::sim::{Fleet, Repeating, Sensor, World};
use fleetmap::{Dimension, Keyframe, Pose, Settings};

use crate::common::*;

/// The map of a fleet's robot 0.
pub struct Mapped {
    pub localisation_map: SiteLocalisationMap,
    index: WallIndex,
    pub map_from_world: Pose<3>,
}

impl Mapped {
    pub fn of(fleet: &Fleet) -> Self {
        let run = submaps_of(0, fleet.dimension(), fleet.scans(0), &Settings::default());
        let mut engine = engine_with(&[run], &Settings::default());
        let poses: Vec<_> = optimised(&mut engine).maps[0].runs[0].trajectory().map(|row| row.1).collect();
        let localisation_map = engine.localisation_map().unwrap();
        Self {
            index: localisation_map.localisation_map.wall_index(),
            localisation_map,
            map_from_world: fleet.error([(0, poses)]).world_from_map.inverse(),
        }
    }

    pub fn locate(&self, query: &[Keyframe], priors: &[Prior]) -> Finding {
        let leads = Leads { priors: priors.to_vec(), rivals: Vec::new() };
        self.localisation_map.localisation_map.locate(
            &self.index,
            query,
            &Vector::z(),
            &leads,
            &Settings::default().loops,
        )
    }

    /// The metres by which a finding is off.
    pub fn error(&self, finding: &Finding, world_from_query: &Pose<3>) -> Result<f64, Doubt> {
        let off = finding.outcome?.map_from_query.pose.between(&(self.map_from_world * *world_from_query));
        Ok(off.translation.norm() + off.angle())
    }
}

/// Every other one of `count` scans up to `last`, in the frame of that one.
pub fn query(fleet: &Fleet, robot: usize, last: usize, count: usize) -> Vec<Keyframe> {
    let truth = fleet.truth(robot);
    let keyframe =
        |index: usize| Keyframe::new(truth[last].between(&truth[index]), fleet.scan(robot, index).points);
    (last + 1 - count..=last).step_by(2).map(keyframe).collect()
}

pub fn there_and_back(dimension: Dimension, world: World) -> Fleet {
    let fleet =
        Fleet::builder(dimension, world).route(&[[2.0, 0.0], [48.0, 0.0]]).route(&[[45.0, 0.8], [5.0, -0.6]]);
    fleet.step(0.5).build()
}

#[test]
fn one_scan_places_a_robot_in_a_hall_and_none_from_another_hall_does() {
    for dimension in [Dimension::Two, Dimension::Three] {
        let fleet = there_and_back(dimension, hall());
        let other = there_and_back(
            dimension,
            cluttered(World::new().room([0.0, -8.0], [50.0, 8.0]), [1.0, 48.0], 0.0, 2),
        );
        let (mapped, truth) = (Mapped::of(&fleet), fleet.truth(1));
        for index in (0..truth.len()).step_by(16) {
            let error = mapped.error(&mapped.locate(&query(&fleet, 1, index, 1), &[]), &truth[index]);
            assert!(error.is_ok_and(|error| error < 0.1), "{dimension}, scan {index}: {error:?}");
            assert!(mapped.locate(&query(&other, 1, index, 1), &[]).outcome.is_err());
        }
        let blank = Keyframe::new(Pose::identity(), Vec::new());
        assert_eq!(mapped.locate(&[blank], &[]).outcome.err(), Some(Doubt::Blank));
    }
}

/// Two halls that are furnished alike, and a third that is not.
#[test]
fn a_prior_chooses_between_twins_and_one_in_the_wrong_place_is_refuted() {
    let furnished = |world: World, (x, seed): (f64, u64)| cluttered(world, [x, x + 24.0], 0.0, seed);
    let world = [(0.0, 1), (24.0, 1), (48.0, 2)].into_iter().fold(World::new(), furnished);
    let fleet = Fleet::builder(Dimension::Two, world)
        .route(&[[0.0, 0.0], [72.0, 0.0]])
        .route(&[[36.0, 0.3], [60.0, 0.3]]);
    let fleet = fleet.sensor(Sensor::planar().range(10.0)).step(0.5).build();
    let (mapped, truth, scan) = (Mapped::of(&fleet), fleet.truth(1), query(&fleet, 1, 0, 1));
    let prior = |x: f64| Prior {
        map_from_query: mapped.map_from_world
            * Pose::planar(x, 0.2, 0.0)
            * truth[0]
            * Pose::planar(0.0, 0.0, 0.1),
        sigma: 0.5,
        has_height: false,
    };
    assert_eq!(mapped.locate(&scan, &[]).outcome.err(), Some(Doubt::Rivals(2)));

    let chosen = mapped.locate(&scan, &[prior(20.0), prior(0.3)]);
    assert!(mapped.error(&chosen, &truth[0]).unwrap() < 0.1);
    assert_eq!((chosen.outcome.unwrap().prior, chosen.refuted), (Some(1), vec![true, false]));
    assert!(mapped.locate(&scan, &[prior(20.0)]).outcome.is_err());
    assert!(mapped.locate(&scan, &[prior(0.0), prior(-24.0)]).outcome.is_err(), "they contradict each other");

    let driven = mapped.locate(&query(&fleet, 1, 36, 37), &[]);
    assert!(mapped.error(&driven, &truth[36]).unwrap() < 0.1);
}

/// Robot 0 has mapped two of five lanes. The others ask at every `stride`th scan, standing or after 2.4 or 12 m.
/// Gives the right answers, the wrong ones and the questions: on mapped lanes, and on others.
fn survey(kind: Repeating, seed: u64, stride: usize) -> [[usize; 3]; 2] {
    let fleet = kind.fleet(4, seed);
    let (mapped, path, mut counts) = (Mapped::of(&fleet), fleet.truth(0), [[0; 3]; 2]);
    for (robot, count) in [(1, 1), (2, 7), (3, 31)] {
        for (last, truth) in fleet.truth(robot).iter().enumerate().skip(count).step_by(stride) {
            let error = mapped.error(&mapped.locate(&query(&fleet, robot, last, count), &[]), truth);
            let is_new = path.iter().all(|pose| (pose.translation - truth.translation).norm() > 1.0);
            error.iter().for_each(|&error| counts[usize::from(is_new)][usize::from(error > 0.5)] += 1);
            counts[usize::from(is_new)][2] += 1;
        }
    }
    counts
}

fn summed(surveys: impl Iterator<Item = [[usize; 3]; 2]>) -> [[usize; 3]; 2] {
    surveys.fold([[0; 3]; 2], |sum, more| {
        [0, 1].map(|row| [0, 1, 2].map(|column| sum[row][column] + more[row][column]))
    })
}

/// No wrong pose on a mapped lane, and one in at most 1.6 % of the searches elsewhere.
fn assert_seldom_wrong([mapped, new]: [[usize; 3]; 2]) {
    assert!(
        2 * mapped[0] > mapped[2] && mapped[1] == 0 && 1000 * new[1] <= 16 * new[2],
        "{mapped:?} {new:?}"
    );
}

#[test]
fn in_a_half_mapped_site_that_repeats_likenesses_are_seldom_taken_for_the_place() {
    assert_seldom_wrong(summed(Repeating::ALL.into_iter().map(|kind| survey(kind, 1, 20))));
}
