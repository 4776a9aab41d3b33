//! The operator's commands.

use fleetmap::internal::geometry::Pose;
use fleetmap::internal::loops::{LoopOrigin, Outcome, Rejection};
use fleetmap::internal::merge::{LoopReport, Snapshot};
use fleetmap::internal::submap::RunId;
use fleetmap::internal::wire::listen::Protection;

use crate::support::*;

async fn admin(station: &Station, words: &[&str]) -> String {
    succeeds(&[&["admin", "--coordinator", &station.url], words].concat()).await
}

fn between_robots(snapshot: &Snapshot) -> impl Iterator<Item = &LoopReport> {
    snapshot.loops.iter().map(|found| &**found).filter(|report| report.from.run != report.to.run)
}

pub fn pose_text(pose: Pose<3>) -> String {
    format!("{},{},{}", pose.translation.x, pose.translation.y, pose.yaw().to_degrees())
}

#[tokio::test(flavor = "multi_thread")]
async fn rejecting_the_loops_between_two_robots_splits_their_map_until_it_is_undone() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::merged(folder.path()).await;
    let mut rejected = Vec::new();
    while station.settled().await.maps.len() == 1 {
        let listed = admin(&station, &["loops", "--between", "r0", "r1"]).await;
        let in_use: Vec<_> = listed
            .lines()
            .skip(1)
            .filter(|line| !line.contains("rejected"))
            .map(|line| &line[..16])
            .collect();
        admin(&station, &[&["reject"], &in_use[..]].concat()).await;
        rejected.extend(in_use.into_iter().map(str::to_owned));
    }
    station.stop().await;

    let station = Station::start(folder.path()).await;
    let split = station.settled().await;
    assert_eq!(split.maps.len(), 2);
    assert!(between_robots(&split).any(|report| report.outcome == Outcome::Rejected(Rejection::Operator)));
    assert!(admin(&station, &["loops"]).await.contains("rejected: an operator rejected it"));
    let overruled = between_robots(&split).find(|report| rejected.contains(&report.id.to_string())).unwrap();
    admin(&station, &["accept", &overruled.id.to_string()]).await;
    assert!(error_of(&*station.settled().await) < 0.1);
    assert!(admin(&station, &["undo"]).await.contains("accept loop"));
    assert_eq!(station.settled().await.maps.len(), 2);
    for number in 1..=rejected.len() {
        station.admin().undo(Some(number as u32), "").await.unwrap();
    }
    assert!(error_of(&*station.settled().await) < 0.05);
    assert_eq!(admin(&station, &["decisions"]).await.matches("undone").count(), rejected.len() + 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn runs_are_separated_and_removed_and_both_outlast_a_restart_and_are_undone() {
    let folder = tempfile::tempdir().unwrap();
    let mut station = Station::merged(folder.path()).await;
    for (command, runs_by_map) in
        [(&["separate", "r0", "r1"][..], &[1, 1][..]), (&["remove", "0000000000000002"], &[1])]
    {
        admin(&station, command).await;
        station.stop().await;
        std::fs::remove_file(folder.path().join("site/checkpoint")).unwrap();
        station = Station::start(folder.path()).await;
        assert!(
            station.settled().await.maps.iter().map(|map| map.runs.len()).eq(runs_by_map.iter().copied())
        );
        admin(&station, &["undo"]).await;
        assert!(error_of(&*station.settled().await) < 0.05);
    }
    for (command, cause) in [
        (&["undo"][..], "no decision is in force"),
        (&["undo", "1"], "undone already"),
        (&["reject", "0123456789abcdef"], "there is no loop 0123456789abcdef"),
        (&["remove", "r9"], "no map has a robot or a run called r9"),
        (&["add", "r0/99", "r1/0", "--pose", "0,0,0"], "there is no submap"),
        (&["add", "r0/0", "r1/0", "--pose", "0,0,5,0,0,0"], "the site is 2D"),
    ] {
        let error = fails(&[&["admin", "--coordinator", &station.url], command].concat()).await;
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(station.admin().decisions().len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rough_hint_or_an_added_loop_joins_maps_that_would_stay_apart() {
    let (folder, mut blind) = (tempfile::tempdir().unwrap(), settings());
    let merged = Station::merged(&folder.path().join("merged")).await.settled().await;
    blind.loops.look_alikes = 0;
    let station = Station::start_with(folder.path(), &blind, Protection::default(), |_| ()).await;
    for submaps in &*SUBMAPS {
        RawAgent::deliver(&station.url, submaps).await;
    }
    let known = between_robots(&merged).find(|report| report.outcome.in_use()).unwrap();
    let (start, rough) =
        (merged.run(RunId(2)).unwrap().1.trajectory().next().unwrap().1, Pose::planar(0.3, -0.2, 0.05));
    for command in [
        &["hint", "r1", "--start", "--pose", &pose_text(start * rough)][..],
        &[
            "add",
            &known.from.to_string(),
            &known.to.to_string(),
            "--pose",
            &pose_text(known.relative * rough),
        ],
    ] {
        assert_eq!(station.settled().await.maps.len(), 2);
        admin(&station, command).await;
        let joined = station.settled().await;
        assert!(
            error_of(&joined) < 0.1
                && between_robots(&joined).any(|report| report.origin == LoopOrigin::Operator)
        );
        admin(&station, &["undo"]).await;
    }
}
