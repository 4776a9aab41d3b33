//! The maps are a function of the stored input and the decisions in force.

use std::collections::BTreeSet;
use std::sync::Arc;

use fleetmap::internal::coordinator::Order;
use fleetmap::internal::geometry::{Pose, Vector};
use fleetmap::internal::merge::{Decision, Engine, Map, Pin, Snapshot};
use fleetmap::internal::submap::{RunId, Submap};

use crate::support::halls::admin;
use crate::support::room::*;
use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn what_a_robot_had_replaced_comes_back_when_it_leaves_also_under_retention() {
    let (folder, mut brief) = (tempfile::tempdir().unwrap(), plain_settings());
    brief.storage.retention_days = 1e-5;
    let station = Station::start_with(folder.path(), &brief, Default::default(), |_| ()).await;
    for visit in &VISITS[..2] {
        RawAgent::deliver(&station.url, &visit.submaps).await;
    }
    let before = crate_cells(&station).await;
    RawAgent::deliver(&station.url, &VISITS[2].submaps).await;
    station.settled().await;
    let archive = station.site.view().archive.clone();
    assert!(before > 5 && VISITS[1].submaps.iter().all(|submap| !archive.is_whole(submap.id)));
    let submaps_of = async |run| station.settled().await.run(RunId(run)).unwrap().1.submaps.len();
    eventually("the laps are thinned", async || submaps_of(3).await < VISITS[2].submaps.len()).await;

    for leaving in [&[&["remove", "r2"][..]][..], &[&["separate", "r2", "r0"], &["separate", "r2", "r1"]]] {
        for words in leaving {
            admin(&station, words).await;
        }
        assert_eq!(submaps_of(2).await, VISITS[1].submaps.len());
        assert!(crate_cells(&station).await.abs_diff(before) <= before / 5);
        admin(&station, &["undo"]).await;
    }
}

fn runs_by_map(snapshot: &Snapshot) -> BTreeSet<Vec<RunId>> {
    snapshot.maps.iter().map(|map| map.runs.iter().map(|run| run.id).collect()).collect()
}

/// The share of the first walls that have none of the second in their cell or the next.
fn share_missing([own, other]: [&[Vector<3>]; 2], cell: f64) -> f64 {
    let is_missing = |wall: &&Vector<3>| other.iter().all(|near| (*wall - near).norm() > 1.5 * cell);
    own.iter().filter(is_missing).count() as f64 / own.len() as f64
}

/// A site to which things happen at random.
struct History {
    folder: tempfile::TempDir,
    station: Station,
    /// By run, what has yet to be sent; and what has been, in its order.
    unsent: Vec<&'static [Submap]>,
    sent: Vec<&'static Submap>,
    random: fastrand::Rng,
    steps: Vec<String>,
}

impl History {
    async fn deliver(&mut self, run: usize, most: usize) {
        let (now, later) = self.unsent[run].split_at(most.min(self.unsent[run].len()));
        if !now.is_empty() {
            RawAgent::deliver(&self.station.url, now).await;
        }
        self.unsent[run] = later;
        self.sent.extend(now);
        self.steps.push(format!("{} of r{run}", now.len()));
    }

    /// Some are refused, as one that names a run which has not come.
    async fn decide(&mut self) {
        let (snapshot, random) = (self.station.site.sketch(), &mut self.random);
        let [a, b] = [(); 2].map(|()| random.usize(0..3));
        let ([run_a, run_b], [from, to]) =
            ([a, b].map(|robot| RunId(robot as u64 + 1)), [a, b].map(|robot| VISITS[robot].submaps[0].id));
        let start = |robot: usize| VISITS[robot].fleet.truth(0)[0];
        let order: Order = match random.u8(0..8) {
            0 | 1 => Decision::RemoveRun(run_a).into(),
            2 | 3 => Decision::Separate(run_a, run_b).into(),
            4 => Decision::Hint { from, to, relative: start(a).between(&start(b)) }.into(),
            // A mistake, which is undone before the end.
            5 => Decision::Add { from, to: STRANGER[0].id, relative: Pose::planar(1.0, 0.0, 0.3) }.into(),
            6 => Order::Pin(Pin::Run(run_a)),
            _ => match random.choice(&snapshot.loops) {
                Some(found) => Decision::Reject(found.id).into(),
                None => return,
            },
        };
        if let Ok(decided) = self.station.admin().decide(order, "").await {
            self.steps.push(self.station.admin().explain(&decided.record).description);
        }
    }

    async fn step(mut self) -> Self {
        match self.random.u8(0..10) {
            0..3 => {
                let (run, most) = (self.random.usize(0..4), self.random.usize(3..12));
                self.deliver(run, most).await;
            }
            3..7 => self.decide().await,
            7 | 8 => {
                let number = self.random.u32(1..=1.max(self.station.admin().decisions().len() as u32));
                let undone = self.station.admin().undo(Some(number), "").await;
                self.steps.extend(undone.map(|_| format!("undo {number}")));
            }
            _ => {
                self.station.stop().await;
                let is_lost = self.random.bool()
                    && std::fs::remove_file(self.folder.path().join("site/checkpoint")).is_ok();
                self.station = plain_station(self.folder.path()).await;
                self.steps.push(format!("restart, checkpoint lost: {is_lost}"));
            }
        }
        // Otherwise the next step meets a coordinator that is still at work.
        if self.random.u8(0..3) > 0 {
            self.station.settled().await;
        }
        self
    }
}

/// `HISTORIES=200` tries more.
#[tokio::test(flavor = "multi_thread")]
async fn after_any_history_the_maps_are_those_of_a_fresh_merge() {
    for seed in 0..std::env::var("HISTORIES").map_or(5, |count| count.parse().unwrap()) {
        let folder = tempfile::tempdir().unwrap();
        let unsent = VISITS.iter().map(|visit| &visit.submaps[..]).chain([&STRANGER[..3]]).collect();
        let (station, random) = (plain_station(folder.path()).await, fastrand::Rng::with_seed(seed));
        let mut history = History { folder, station, unsent, sent: Vec::new(), random, steps: Vec::new() };
        for run in 0..2 {
            history.deliver(run, 3).await;
        }
        for step in 0..16 {
            if step == 8 {
                for run in 0..4 {
                    history.deliver(run, usize::MAX).await;
                }
                history.station.settled().await;
            }
            history = history.step().await;
        }
        let (operator, mut in_force) = (history.station.admin(), Vec::new());
        for record in operator.decisions().into_iter().filter(|record| !record.undone) {
            match record.order {
                Order::Overrule(Decision::Add { .. }) => {
                    _ = operator.undo(Some(record.number), "").await.unwrap()
                }
                Order::Overrule(decision) => in_force.push(decision),
                _ => {}
            }
        }
        let mut fresh = Engine::new(&plain_settings());
        history.sent.iter().for_each(|&submap| fresh.add_submap(Arc::new(submap.clone())).unwrap());
        fresh.set_decisions(in_force);
        fresh.optimise(&mut |_| {});
        let (whole, view, expected) =
            (history.station.settled().await, history.station.site.view(), fresh.snapshot());
        let story = format!("seed {seed}: {:#?}", history.steps);
        assert_eq!(runs_by_map(&whole), runs_by_map(&expected), "{story}");
        for (number, map) in whole.maps.iter().enumerate() {
            let twin = expected.maps.iter().position(|twin| twin.runs[0].id == map.runs[0].id).unwrap();
            let start = |map: &Map| map.runs[0].trajectory().next().unwrap().1;
            let map_from_twin = start(map) * start(&expected.maps[twin]).inverse();
            let (walls, cell) = walls_of(&view.snapshot.maps[number], &view.archive);
            let (twin_walls, _) = walls_of(&fresh.sketch().maps[twin], &fresh.archive());
            let twin_walls: Vec<_> = twin_walls.iter().map(|wall| map_from_twin.apply(wall)).collect();
            let missing =
                [[&walls[..], &twin_walls], [&twin_walls, &walls]].map(|pair| share_missing(pair, cell));
            assert!(missing.iter().all(|&share| share < 0.01), "{missing:?} in map {number}, {story}");
        }
    }
}

pub async fn reject_until_apart(station: &Station) {
    while let snapshot = station.settled().await
        && snapshot.maps.len() == 1
    {
        for found in
            snapshot.loops.iter().filter(|found| found.from.run != found.to.run && found.outcome.in_use())
        {
            station.admin().decide(Decision::Reject(found.id), "").await.unwrap();
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn maps_that_rejections_have_parted_stay_apart_in_every_new_merge() {
    let folder = tempfile::tempdir().unwrap();
    let station = plain_station(folder.path()).await;
    RawAgent::deliver(&station.url, &VISITS[0].submaps[..2]).await;
    RawAgent::deliver(&station.url, &VISITS[2].submaps[..2]).await;
    reject_until_apart(&station).await;
    RawAgent::deliver(&station.url, &VISITS[0].submaps[2..]).await;
    RawAgent::deliver(&station.url, &VISITS[2].submaps[2..]).await;
    assert_eq!(station.settled().await.maps.len(), 2);
    station.stop().await;
    std::fs::remove_file(folder.path().join("site/checkpoint")).unwrap();
    let station = plain_station(folder.path()).await;
    assert_eq!(station.settled().await.maps.len(), 2);
    while station.admin().undo(None, "").await.is_ok() {}
    assert_eq!(station.settled().await.maps.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_checkpoint_does_not_outlast_the_settings_of_refinement() {
    let folder = tempfile::tempdir().unwrap();
    Station::merged(folder.path()).await.stop().await;
    let (mut coordinator, _) = Process::coordinator(folder.path(), &["--set", "refine.fleet_2d=none"]).await;
    coordinator.says("with other settings").await;
}
