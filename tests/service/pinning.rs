//! Maps that are pinned, frozen or placed on the Earth.

use fleetmap::internal::geometry::{Dimension, Geodetic, Vector};
use fleetmap::internal::wire::pb::robot_client::RobotClient;
use fleetmap::internal::wire::{self, pb};
use tonic::Code;

use crate::support::halls::*;
use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn merge_takes_control_points_or_a_robots_frame_and_keeps_the_map_if_they_are_bad() {
    let folder = tempfile::tempdir().unwrap();
    let inputs = [0, 1].map(|robot| recording(folder.path(), &format!("r{robot}"), &SCANS[robot]));
    let out = text(folder.path().join("out"));
    let words = |more: &[&str]| {
        Vec::from_iter(
            ["merge", &inputs[0], &inputs[1], "--out", &out].iter().chain(more).map(|word| word.to_string()),
        )
    };
    let run = |more: &[&str]| Process::start(&Vec::from_iter(words(more).iter().map(String::as_str)));
    let path = |robot: &str| {
        let rows = std::fs::read_to_string(format!("{out}/map-0/trajectories/{robot}.tum")).unwrap();
        Vec::from_iter(
            rows.lines()
                .map(|row| [1, 2].map(|column| row.split(' ').nth(column).unwrap().parse::<f64>().unwrap())),
        )
    };
    let is_near = |a: [f64; 2], b: [f64; 2]| f64::hypot(a[0] - b[0], a[1] - b[1]) < 0.05;

    assert!(run(&["--control-point=1,1=0,0"]).failed().await.contains("the map is written, but not pinned"));
    let (before, truth) = (path("r0"), |robot| {
        Vec::from_iter(FLEET.truth(robot).iter().map(|pose| [pose.translation.x, pose.translation.y]))
    });
    let point = |scan: usize| {
        format!(
            "--control-point={},{}={},{}",
            before[scan][0],
            before[scan][1],
            truth(0)[scan][0],
            truth(0)[scan][1]
        )
    };
    run(&[&point(0), &point(before.len() / 3)]).succeeded().await;
    assert!(path("r1").into_iter().zip(truth(1)).all(|(found, truth)| is_near(found, truth)));

    run(&["--pin-to", "r1"]).succeeded().await;
    assert!(is_near(path("r1")[0], SCANS[1][0].odom_from_sensor.unwrap().translation.xy().into()));
    assert!(run(&["--pin-to", "r9"]).failed().await.contains("r9"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_frozen_map_stays_as_it_is_across_a_restart_and_takes_in_what_waited_when_it_thaws() {
    let folder = tempfile::tempdir().unwrap();
    let station = mapped(folder.path()).await;
    assert!(admin(&station, &["freeze"]).await.contains("freeze the maps"));
    assert!(admin(&station, &["freeze"]).await.contains("says so already"));
    let late = submaps_of(1, Dimension::Two, &HALLS.scans(1));
    RawAgent::deliver(&station.url, &late).await;
    station.settled().await;
    station.stop().await;

    let station = Station::start(folder.path()).await;
    let status = status_at(&station.url, true).await;
    assert!(status.frozen && status.maps[0].pinned && scans_by_robot(&status).len() == 1);
    assert!(
        status
            .notes
            .contains(&format!("the maps are frozen; submaps that wait for the thaw: {}", late.len()))
    );
    let contradiction = fails(&[
        "admin",
        "--coordinator",
        &station.url,
        "pin",
        "--control-point=0,0=0,0",
        "--control-point=9,0=5,0",
    ])
    .await;
    assert!(contradiction.contains("9.00 m apart in the map, and 5.00 m as given"), "{contradiction}");
    admin(&station, &["thaw"]).await;
    let snapshot = station.settled().await;
    let found: Vec<_> = snapshot.maps[0].runs[1].trajectory().collect();
    assert_eq!(found.len(), HALLS.scan_count(1));
    assert!(
        found
            .iter()
            .zip(HALLS.truth(1))
            .all(|((_, pose), truth)| pose.between(&truth).translation.norm() < 0.1)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn pushed_fixes_place_the_served_map_on_the_earth() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let more = ["--listen", "127.0.0.1:0", "--set", "input.antenna=0,1,0"];
    let (_agent, local) = Process::agent(folder.path(), "r0", &station.url, &more).serving().await;
    let mut client = RobotClient::new(remote(&local).connect().await.unwrap());
    let earth_from_world = Geodetic { latitude: 60.0, longitude: -20.0, altitude: 5.0 }.earth_from_local();
    let (scans, truth) = (HALLS.scans(0), HALLS.truth(0));
    let fix = |index: usize| {
        let Geodetic { latitude, longitude, altitude } =
            Geodetic::of(&(earth_from_world * truth[index]).apply(&Vector::y()));
        pb::Fix {
            stamp_ns: scans[index].stamp.0,
            latitude,
            longitude,
            altitude,
            sigma: 0.1,
            ..Default::default()
        }
    };
    let bad = pb::Fix { latitude: 91.0, ..fix(0) };
    let refusal = client
        .push_fixes(tokio_stream::iter(Vec::from_iter((0..100).map(fix).chain([bad]))))
        .await
        .unwrap_err();
    assert!(
        refusal.code() == Code::InvalidArgument && refusal.message().starts_with("fix 100: the latitude"),
        "{refusal}"
    );
    push(&local, &scans[..100]).await.unwrap();
    eventually("it is on the Earth", async || {
        let Some(map) = status_at(&station.url, true).await.maps.pop() else { return false };
        let Ok(earth_from_map) = wire::pose(map.earth_from_map, "") else { return false };
        let (_, first) = station.settled().await.maps[0].runs[0].trajectory().next().unwrap();
        assert!(map.used_fixes > 10 && map.rejected_fixes == 0);
        (earth_from_map * first).between(&(earth_from_world * truth[0])).translation.norm() < 0.05
    })
    .await;
}
