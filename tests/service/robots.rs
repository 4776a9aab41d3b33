//! Agents: corrections, the `Robot` service, reboots, names and clocks.

use fleetmap::internal::geometry::{Dimension, Pose, Scan, Stamp, vector_of};
use fleetmap::internal::loops::LoopOrigin;
use fleetmap::internal::wire::pb::robot_client::RobotClient;
use fleetmap::internal::wire::{self, Slice, pb};
use tonic::Code;

use crate::support::*;

const LIVE: [&str; 2] = ["--listen", "127.0.0.1:0"];

#[tokio::test(flavor = "multi_thread")]
async fn a_driving_robots_correction_puts_its_scans_on_the_served_walls() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    finished(replay("r0", &folder.path().join("spool"), &station.url, SCANS[0].clone(), &settings())).await;
    let first_map = station.settled().await.maps[0].id.0;
    let (_agent, local) = Process::agent(folder.path(), "r1", &station.url, &LIVE).serving().await;
    let mut client = RobotClient::new(remote(&local).connect().await.unwrap());
    let mut poses = client.watch_pose(pb::WatchPoseRequest::default()).await.unwrap().into_inner();
    assert_eq!(push(&local, &SCANS[1]).await.unwrap(), SCANS[1].len() as u64);

    // The last scan is in the open submap, so the coordinator has never seen it.
    let (last, closed) = (SCANS[1].last().unwrap(), SUBMAPS[0].len() + SUBMAPS[1].len() - 1);
    eventually("the others are stored", async || station.stored() as usize == closed).await;
    station.settled().await;
    let located = loop {
        let pose = soon(poses.message()).await.unwrap().unwrap();
        if (pose.map, pose.stamp_ns) == (first_map, last.stamp.0) {
            break pose;
        }
    };
    let map_from_sensor = wire::pose(located.map_from_odom, "").unwrap() * last.odom_from_sensor.unwrap();
    assert!(
        map_from_sensor.between(&wire::pose(located.map_from_sensor, "").unwrap()).log::<6>().norm() < 1e-6
    );
    let request =
        pb::TilesRequest { map: located.map, product: pb::Product::Slice.into(), ..Default::default() };
    let (mut tiles, mut slice) =
        (station.maps().await.get_tiles(request).await.unwrap().into_inner(), Slice::default());
    while let Some(tile) = tiles.message().await.unwrap() {
        slice.apply(tile).unwrap();
    }
    let grid = slice.grid();
    let share_on_walls = |map_from_sensor: Pose<3>| {
        let on_wall = |point: &&[f32; 3]| {
            let cell =
                grid.submap_from_grid.between(&map_from_sensor).apply(&vector_of(point)) / grid.resolution;
            let mut near =
                (-1..=1).flat_map(|x| (-1..=1).map(move |y| (cell.x as i64 + x, cell.y as i64 + y)));
            near.any(|(x, y)| grid.cells.get((y * i64::from(grid.width) + x) as usize) == Some(&100))
        };
        last.points.iter().filter(on_wall).count() as f64 / last.points.len() as f64
    };
    let (right, shifted) =
        (share_on_walls(map_from_sensor), share_on_walls(map_from_sensor * Pose::planar(0.3, 0.3, 0.05)));
    assert!(right > 0.9 && shifted < 0.5, "{right} on walls, and {shifted} when shifted");
    let link = station.site.robots().remove(1);
    assert!(link.connected && link.bytes_per_second > 0.0 && link.correction_metres > 0.0, "{link:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outside_detectors_candidate_waits_in_the_spool_and_is_verified() {
    let folder = tempfile::tempdir().unwrap();
    let (station, relay) = (Station::start(folder.path()).await, Relay::to("").await);
    let truth = [FLEET.truth(0), FLEET.truth(1)];
    let pairs = (0..truth[0].len()).flat_map(|a| (0..truth[1].len()).map(move |b| (a, b)));
    let (a, b) = pairs
        .min_by_key(|&(a, b)| ((truth[0][a].translation - truth[1][b].translation).norm() * 1e3) as u64)
        .unwrap();
    let place = |robot: &str, scan: &Scan| {
        Some(pb::Place {
            place: Some(pb::place::Place::Scan(pb::ScanId {
                robot: robot.to_owned(),
                stamp_ns: scan.stamp.0,
            })),
        })
    };
    let a_from_b = Some(truth[0][a].between(&truth[1][b]).into());
    let candidate = pb::LoopCandidate { a: place("r0", &SCANS[0][a]), b: place("", &SCANS[1][b]), a_from_b };
    let (agent, local) = Process::agent(folder.path(), "r1", &relay.url, &LIVE).serving().await;
    let mut client = RobotClient::new(remote(&local).connect().await.unwrap());
    client.push_candidate(candidate.clone()).await.unwrap();
    let foreign =
        client.push_candidate(pb::LoopCandidate { b: place("r7", &SCANS[1][b]), ..candidate }).await;
    assert_eq!(foreign.unwrap_err().code(), Code::InvalidArgument);
    drop(agent);

    relay.radio().target = station.url.clone();
    let (agent, local) = Process::agent(folder.path(), "r1", &relay.url, &LIVE).serving().await;
    push(&local, &SCANS[1]).await.unwrap();
    agent.terminate();
    agent.succeeded().await;
    RawAgent::deliver(&station.url, &SUBMAPS[0]).await;
    let snapshot = station.settled().await;
    let between_robots = snapshot.loops.iter().filter(|report| report.from.run != report.to.run);
    assert_eq!(
        between_robots.filter(|report| report.origin == LoopOrigin::Agent && report.outcome.in_use()).count(),
        1
    );
    assert!(files(&folder.path().join("r1-spool"), "candidate").is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn bad_scans_are_refused_and_3d_scans_are_flattened_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let (agent, local) =
        Process::agent(folder.path(), "r", &station.url, &[LIVE, ["--set", "input.flatten=true"]].concat())
            .serving()
            .await;
    let mut client = RobotClient::new(remote(&local).connect().await.unwrap());
    let mut good: Vec<_> = scans_in_3d().iter().map(|scan| scan_message(scan, Dimension::Three)).collect();
    good[3].points.fill(f32::NAN);
    client.push_scans(tokio_stream::iter(good.clone())).await.unwrap();
    for (bad, cause) in [
        (pb::Scan { points: vec![1.0; 4], ..good[0].clone() }, "scan 0: 4 numbers do not make 3D points"),
        (pb::Scan { odom_from_sensor: Some(Default::default()), ..good[0].clone() }, "zero quaternion"),
        (scan_message(&SCANS[0][0], Dimension::Two), "this run is 3D"),
    ] {
        let status = client.push_scans(tokio_stream::once(bad)).await.unwrap_err();
        assert!(status.code() == Code::InvalidArgument && status.message().contains(cause), "{status}");
    }
    agent.terminate();
    agent.succeeded().await;
    let status = status_at(&station.url, true).await;
    let run = &status.maps[0].runs[0];
    assert_eq!(
        (status.dimension(), run.scans, run.counts.unwrap().empty_scans),
        (pb::Dimension::Dimension2d, 8, 1)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flattened_robots_correction_is_for_its_own_tilted_odometry_frame() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let flags = [LIVE, ["--set", "input.flatten=true"], ["--set", "agent.flush_after_seconds=0.2"]].concat();
    let (_agent, local) = Process::agent(folder.path(), "r", &station.url, &flags).serving().await;
    let mut client = RobotClient::new(remote(&local).connect().await.unwrap());
    let mut poses = client.watch_pose(pb::WatchPoseRequest::default()).await.unwrap().into_inner();
    let (mut scans, tilt) = (scans_in_3d(), Pose::<3>::exp(&[0.0, 0.0, 0.0, 0.3, -0.2, 0.0].into()));
    scans.iter_mut().for_each(|scan| scan.odom_from_sensor = Some(tilt * scan.odom_from_sensor.unwrap()));
    let messages: Vec<_> = scans.iter().map(|scan| scan_message(scan, Dimension::Three)).collect();
    client.push_scans(tokio_stream::iter(messages)).await.unwrap();

    let last = scans.last().unwrap();
    let located = loop {
        let pose = soon(poses.message()).await.unwrap().unwrap();
        if pose.stamp_ns == last.stamp.0 {
            break pose;
        }
    };
    let corrected = wire::pose(located.map_from_odom, "").unwrap() * last.odom_from_sensor.unwrap();
    let error = wire::pose(located.map_from_sensor, "").unwrap().between(&corrected);
    assert!(error.angle() < 0.03 && error.translation.xy().norm() < 0.05, "{error:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rebooted_robot_becomes_a_new_run_and_merges_again() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    for scans in &*SCANS {
        let (agent, local) = Process::agent(folder.path(), "r", &station.url, &LIVE).serving().await;
        push(&local, scans).await.unwrap();
        agent.terminate();
        assert!(agent.succeeded().await.contains("all acknowledged"));
    }
    let status = status_at(&station.url, true).await;
    assert_eq!(
        (status.maps.len(), &scans_by_robot(&status)["r"]),
        (1, &vec![SCANS[0].len(), SCANS[1].len()])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_second_live_robot_with_the_same_name_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let mut first = RawAgent::connect(&station.url, "r0", 1).await.unwrap();
    let second =
        replay("r0", &folder.path().join("spool"), &station.url, SCANS[1][..10].to_vec(), &settings());
    let error = soon(second).await.unwrap().unwrap_err().to_string();
    assert!(error.contains("another agent is connected as r0"), "{error}");
    first.upload(SUBMAPS[0][0].id, &packed(&SUBMAPS[0][0])).await.unwrap();
    // With a copy of the first one's spool, it cannot be told from a reconnection; the first one is told.
    let _twin = RawAgent::connect(&station.url, "r0", 1).await.unwrap();
    assert_eq!(first.refusal().await.code(), Code::Aborted);
    assert!(station.site.robots()[0].connected);
}

#[tokio::test(flavor = "multi_thread")]
async fn clocks_in_1970_ahead_or_stepping_back_change_nothing() {
    let clocks: [fn(i64) -> i64; 3] = [
        |index| index * 300_000_000,
        |index| 1_900_003_600_000_000_000 + index * 300_000_000,
        |index| 1_900_000_000_000_000_000 + index * 300_000_000 - index / 40 * 3_600_000_000_000,
    ];
    let (folder, mut trajectories) = (tempfile::tempdir().unwrap(), Vec::new());
    for (number, clock) in clocks.into_iter().enumerate() {
        let (folder, stamps) =
            (folder.path().join(number.to_string()), (0..100).map(clock).map(Stamp).collect::<Vec<_>>());
        let station = Station::start(&folder).await;
        let scans: Vec<_> = SCANS[0]
            .iter()
            .zip(&stamps)
            .map(|(scan, &stamp)| Scan::new(stamp, scan.points.clone(), scan.odom_from_sensor))
            .collect();
        finished(replay("r0", &folder.join("spool"), &station.url, scans, &settings())).await;
        let (carried, poses): (Vec<_>, Vec<_>) = station.settled().await.maps[0].runs[0].trajectory().unzip();
        assert_eq!(carried, stamps);
        trajectories.push(poses);
    }
    for other in &trajectories[1..] {
        assert!(other.iter().zip(&trajectories[0]).all(|(a, b)| a.between(b).log::<6>().norm() < 0.01));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_odometry_jump_is_bridged_and_reported() {
    let folder = tempfile::tempdir().unwrap();
    let (station, mut scans) = (Station::start(folder.path()).await, SCANS[0][..100].to_vec());
    for scan in &mut scans[50..] {
        scan.odom_from_sensor = scan.odom_from_sensor.map(|pose| Pose::planar(40.0, -25.0, 2.0) * pose);
    }
    finished(replay("r0", &folder.path().join("spool"), &station.url, scans, &settings())).await;
    let poses: Vec<_> = station.settled().await.maps[0].runs[0].trajectory().map(|row| row.1).collect();
    assert!(poses.len() == 100 && FLEET.error([(0, poses)]).worst < 0.1);
    assert_eq!(status_at(&station.url, true).await.maps[0].runs[0].counts.unwrap().odometry_jumps, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_loss_of_track_is_reported_and_each_part_is_exported_with_its_own_map() {
    let folder = tempfile::tempdir().unwrap();
    let (station, mut scans) = (Station::start(folder.path()).await, SCANS[0][..100].to_vec());
    let end = scans[99].clone();
    let round_room =
        (0..360).map(|beam| (beam as f32).to_radians().sin_cos()).map(|(y, x)| [1.2 * x, 0.8 * y, 0.0]);
    let later = |index: i64| Stamp(end.stamp.0 + 60_000_000_000 + index * 200_000_000);
    scans.extend(
        (0..120).map(|index| Scan::new(later(index), round_room.clone().collect(), end.odom_from_sensor)),
    );
    finished(replay("r0", &folder.path().join("spool"), &station.url, scans, &settings())).await;
    let out = folder.path().join("out");
    succeeds(&["export", "--coordinator", &station.url, "--wait", "--out", &text(&out)]).await;
    let read = |file: &str| std::fs::read_to_string(out.join(file)).unwrap();
    assert_eq!(
        ["map-0", "map-1"].map(|map| read(&format!("{map}/trajectories/r0.tum")).lines().count()),
        [100, 120]
    );
    let report: serde_json::Value = serde_json::from_str(&read("report.json")).unwrap();
    assert_eq!(report["tracking"]["r0"]["tracking_losses"], 1);
    let status = succeeds(&["status", "--coordinator", &station.url]).await;
    assert!(status.contains("r0: tracking was lost once"), "{status}");
    let metrics = fleetmap::internal::coordinator::scrape(&station.site);
    assert!(metrics.contains(r#"robot_tracking_faults_total{robot="r0",kind="loss"} 1"#), "{metrics}");
}

#[tokio::test(flavor = "multi_thread")]
async fn scans_before_a_pause_are_sent_without_waiting_for_more() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let flags = [LIVE, ["--set", "agent.flush_after_seconds=0.2"]].concat();
    let (_agent, local) = Process::agent(folder.path(), "r0", &station.url, &flags).serving().await;
    for end in [10, 20] {
        push(&local, &SCANS[0][end - 10..end]).await.unwrap();
        let merged = async || scans_by_robot(&status_at(&station.url, true).await).remove("r0");
        eventually("they were merged", async || merged().await == Some(vec![end])).await;
    }
    let poses: Vec<_> = station.settled().await.maps[0].runs[0].trajectory().map(|row| row.1).collect();
    assert!(FLEET.error([(0, poses)]).worst < 0.05);
}
