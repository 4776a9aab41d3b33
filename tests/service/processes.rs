//! Processes that are killed, stopped, started twice, or left alone for long.

use fleetmap::internal::geometry::{Scan, Stamp};
use fleetmap::internal::wire::{self, pb};

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn killing_either_side_at_random_loses_nothing() {
    crate::soak::survive(12, 3).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_kill_the_frame_stands_revisions_grow_and_the_checkpoint_spares_the_heavy_stages() {
    let folder = tempfile::tempdir().unwrap();
    let (coordinator, url) = Process::coordinator(folder.path(), &[]).await;
    for submaps in &*SUBMAPS {
        RawAgent::deliver(&url, submaps).await;
    }
    status_at(&url, true).await;
    let mut last = RawAgent::connect(&url, "r1", 2).await.unwrap().correction().await;
    coordinator.terminate();
    assert!(!coordinator.succeeded().await.contains("WARN"));

    let checkpoint = folder.path().join("site/checkpoint");
    for (damage, tolerance) in [(false, 1e-6), (false, 1e-6), (true, 0.05)] {
        if damage {
            std::fs::write(&checkpoint, "not a checkpoint").unwrap();
        }
        let (mut coordinator, url) = Process::coordinator(folder.path(), &[]).await;
        status_at(&url, true).await;
        let now = RawAgent::connect(&url, "r1", 2).await.unwrap().correction().await;
        assert!(now.revision > last.revision && (now.map, now.sequence) == (last.map, last.sequence));
        let [a, b] = [now, last].map(|correction| wire::pose(correction.map_from_odom, "").unwrap());
        let place = SCANS[1].last().unwrap().odom_from_sensor.unwrap();
        assert!((a * place).between(&(b * place)).log::<6>().norm() < tolerance);
        let mut client = pb::maps_client::MapsClient::new(remote(&url).connect().await.unwrap());
        let report = client.get_report(pb::GetReportRequest::default()).await.unwrap().into_inner().json;
        let report: fleetmap::internal::output::Report = serde_json::from_str(&report).unwrap();
        assert_eq!(report.stages.iter().any(|time| time.stage == "bundle_adjustment"), damage);
        if damage {
            coordinator.says("checkpoint: it is damaged").await;
        }
        last = now;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replay_continues_its_run_but_another_recording_starts_a_new_one() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let input = recording(folder.path(), "drive", &SCANS[0][..150]);
    let slow = Process::agent(folder.path(), "r0", &station.url, &[&input, "--rate", "10"]);
    eventually("a submap arrived", async || station.stored() > 0).await;
    slow.terminate();
    assert!(slow.failed().await.contains("the same command continues it"));
    for _ in 0..2 {
        Process::agent(folder.path(), "r0", &station.url, &[&input]).succeeded().await;
    }
    let longer = recording(folder.path(), "drive", &SCANS[0][..151]);
    Process::agent(folder.path(), "r0", &station.url, &[&longer]).succeeded().await;
    assert_eq!(scans_by_robot(&status_at(&station.url, true).await)["r0"], [150, 151]);
}

#[tokio::test(flavor = "multi_thread")]
async fn two_processes_on_one_folder_are_refused_and_so_is_another_robots_spool() {
    let folder = tempfile::tempdir().unwrap();
    let (_coordinator, url) = Process::coordinator(folder.path(), &[]).await;
    let (data, spool) = (text(folder.path().join("site")), text(folder.path().join("r-spool")));
    let error = fails(&["coordinator", "--listen", "127.0.0.1:0", "--data", &data]).await;
    assert!(error.contains(&format!("{data} is in use")), "{error}");
    let (agent, _) = Process::agent(folder.path(), "r", &url, &["--listen", "127.0.0.1:0"]).serving().await;
    let second =
        |name| ["agent", "--name", name, "--spool", &spool, "--coordinator", &url, "--listen", "127.0.0.1:0"];
    assert!(fails(&second("r")).await.contains(&format!("{spool} is in use")));
    drop(agent);
    assert!(fails(&second("other")).await.contains("belongs to robot r"));
}

/// Ten scans a second of a robot that stands still, or drives to and fro.
fn endless(parked: bool, range: std::ops::Range<usize>) -> Vec<Scan> {
    let scan = |index: usize| {
        let mut scan = SCANS[0][if parked { 0 } else { (index % 200).abs_diff(100) }].clone();
        scan.points = scan.points.into_iter().step_by(3).collect();
        Scan::new(Stamp(index as i64 * 100_000_000), scan.points, scan.odom_from_sensor)
    };
    range.map(scan).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_agent_maps_on_offline_and_parked_without_growing_and_then_catches_up() {
    let folder = tempfile::tempdir().unwrap();
    let (station, relay) = (Station::start(folder.path()).await, Relay::to("").await);
    let flags = ["--listen", "127.0.0.1:0", "--set", "agent.drain_seconds=0"];
    let (agent, local) = Process::agent(folder.path(), "r0", &relay.url, &flags).serving().await;
    push(&local, &endless(false, 0..300)).await.unwrap();
    push(&local, &endless(true, 300..4000)).await.unwrap();
    let warm = agent.resident_bytes();
    for start in (4000..20_000).step_by(500) {
        push(&local, &endless(true, start..start + 500)).await.unwrap();
    }
    // The points of those scans take 17 MB.
    let growth = agent.resident_bytes().saturating_sub(warm);
    assert!(growth < 4_000_000, "it grew by {growth} bytes");
    agent.terminate();
    assert!(agent.succeeded().await.contains("for the next start"));
    assert_eq!(station.stored(), 0);

    relay.radio().target = station.url.clone();
    let _agent = Process::agent(folder.path(), "r0", &relay.url, &flags);
    eventually("it caught up", async || files(&folder.path().join("r0-spool"), "submap").is_empty()).await;
    assert_eq!(scans_by_robot(&status_at(&station.url, true).await)["r0"], [20_000]);
}

#[tokio::test(flavor = "multi_thread")]
async fn logs_can_be_json() {
    let folder = tempfile::tempdir().unwrap();
    let (coordinator, url) = Process::coordinator(folder.path(), &["--log-format", "json"]).await;
    RawAgent::connect(&url, "r0", 1).await.unwrap();
    coordinator.terminate();
    let output = coordinator.succeeded().await;
    let lines: Vec<serde_json::Value> =
        output.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["message"] == "connected" && line["robot"] == "r0"), "{output}");
}

/// With submaps this small, either process spends most of its time in writing them.
#[tokio::test(flavor = "multi_thread")]
async fn kills_in_the_middle_of_writing_leave_the_spool_and_the_store_whole() {
    let (folder, nobody) = (tempfile::tempdir().unwrap(), Relay::to("").await);
    let (input, spool) =
        (recording(folder.path(), "drive", &endless(false, 0..200)), folder.path().join("r0-spool"));
    let tiny =
        ["mapping.submap_keyframes=1", "mapping.keyframe_distance=0.01", "mapping.scan_matching=false"];
    let flags: Vec<_> = tiny.into_iter().flat_map(|setting| ["--set", setting]).chain([&*input]).collect();
    let until_more_than = |kind, count| {
        let began = std::time::Instant::now();
        while files(&spool, kind).len() <= count {
            assert!(began.elapsed() < PATIENCE);
        }
    };
    for round in 0..8 {
        let _agent = Process::agent(folder.path(), "r0", &nobody.url, &flags);
        until_more_than("submap", 20 * round);
    }
    let no_loops = ["--set", "loops.look_alikes=0", "--set", "loops.min_overlap=1"];
    for round in 0..8 {
        let (coordinator, url) = Process::coordinator(folder.path(), &no_loops).await;
        let stored: u32 = status_at(&url, false).await.robots.iter().map(|robot| robot.submaps).sum();
        assert!(stored as usize >= files(&spool, "sent").len());
        let _agent = Process::agent(folder.path(), "r0", &url, &flags);
        until_more_than("sent", 20 * round);
        drop(coordinator);
    }
    let (_coordinator, url) = Process::coordinator(folder.path(), &no_loops).await;
    Process::agent(folder.path(), "r0", &url, &flags).succeeded().await;
    eventually("all was merged", async || scans_by_robot(&status_at(&url, false).await)["r0"] == [200]).await;
    assert_eq!(status_at(&url, false).await.robots[0].submaps as usize, files(&spool, "sent").len());
}
