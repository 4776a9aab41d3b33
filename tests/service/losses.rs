//! Nothing is called delivered that the coordinator does not hold.

use std::fs;

use fleetmap::internal::wire::pb;

use crate::support::*;

const SMALL: [&str; 2] = ["--set", "mapping.submap_keyframes=5"];

#[tokio::test(flavor = "multi_thread")]
async fn a_replay_fills_a_wiped_site_from_its_recording_and_an_edited_one_is_new() {
    let folder = tempfile::tempdir().unwrap();
    let input = recording(folder.path(), "drive", &SCANS[0][..100]);
    for (site, keep) in [("a", 0.0), ("b", 0.02), ("c", 0.02)] {
        let station = Station::start(&folder.path().join(site)).await;
        let flags = [&input, SMALL[0], SMALL[1], "--set", &format!("agent.keep_megabytes={keep}")];
        assert!(
            Process::agent(folder.path(), "r0", &station.url, &flags)
                .succeeded()
                .await
                .contains("all acknowledged")
        );
        let status = status_at(&station.url, true).await;
        assert_eq!((&scans_by_robot(&status)["r0"], status.robots[0].backlog_submaps), (&vec![100], 0));
        if site == "c" {
            fs::write(folder.path().join("drive/notes.txt"), "changes no scan").unwrap();
            Process::agent(folder.path(), "r0", &station.url, &flags).succeeded().await;
            let path = folder.path().join("drive/scans/90.ply");
            let mut bytes = fs::read(&path).unwrap();
            bytes[400] ^= 1;
            fs::write(path, bytes).unwrap();
            Process::agent(folder.path(), "r0", &station.url, &flags).succeeded().await;
            assert_eq!(scans_by_robot(&status_at(&station.url, true).await)["r0"], [100, 100]);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_live_agent_names_what_is_gone_once_and_sends_the_rest() {
    let folder = tempfile::tempdir().unwrap();
    let (station, nobody) = (Station::start(folder.path()).await, Relay::to("").await);
    let live = async |url: &str, drain: &str| {
        let flags = ["--listen", "127.0.0.1:0", SMALL[0], SMALL[1], "--set", drain];
        Process::agent(folder.path(), "r0", url, &flags).serving().await
    };
    let (agent, local) = live(&nobody.url, "agent.drain_seconds=0").await;
    push(&local, &SCANS[0][..100]).await.unwrap();
    agent.terminate();
    agent.succeeded().await;
    let spooled = files(&folder.path().join("r0-spool"), "submap");
    let last = spooled.len() - 1;
    fs::write(&spooled[1], "damaged").and(fs::remove_file(&spooled[last])).unwrap();

    let (agent, _) = live(&station.url, "agent.drain_seconds=60").await;
    eventually("the rest arrived", async || station.stored() as usize == last - 1).await;
    agent.terminate();
    let error = agent.failed().await;
    assert!(last > 3 && error.contains(&format!("lacks submaps 1, {last} of run")), "{error}");
    let (mut agent, _) = live(&station.url, "agent.drain_seconds=60").await;
    agent.says("connected to").await;
    agent.terminate();
    agent.succeeded().await;
    assert_eq!(fs::read(&spooled[1]).unwrap(), b"damaged");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_coordinator_whose_folder_is_gone_acknowledges_nothing_until_it_is_back() {
    let folder = tempfile::tempdir().unwrap();
    let (station, [site, elsewhere]) =
        (Station::start(folder.path()).await, ["site", "moved"].map(|name| folder.path().join(name)));
    let mut agent = RawAgent::deliver(&station.url, &SUBMAPS[0][..1]).await;
    fs::rename(&site, &elsewhere).unwrap();
    let refusal = agent.upload(SUBMAPS[0][1].id, &packed(&SUBMAPS[0][1])).await.unwrap_err();
    assert!(refusal.message().contains("deleted, moved or replaced"), "{refusal}");
    assert!(RawAgent::connect(&station.url, "r0", 1).await.is_err());
    assert!(status_at(&station.url, false).await.notes[0].contains("nothing is acknowledged"));
    fs::rename(&elsewhere, &site).unwrap();
    RawAgent::deliver(&station.url, &SUBMAPS[0][..2]).await;
    assert!(station.stored() == 2 && status_at(&station.url, true).await.notes.is_empty());
}

/// Only a client that waits starts the heavy stages here, so a request that overtook its input would never be answered.
#[tokio::test(flavor = "multi_thread")]
async fn waiting_for_the_optimum_covers_all_that_was_acknowledged_while_more_arrives() {
    let folder = tempfile::tempdir().unwrap();
    let never =
        ["--set=coordinator.optimise_after_seconds=3600", "--set=coordinator.optimise_within_seconds=3600"];
    let (_coordinator, url) = Process::coordinator(folder.path(), &never).await;
    let drive = async |submaps: &[fleetmap::internal::submap::Submap]| {
        for (count, submap) in (1..).zip(&submaps[..4]) {
            RawAgent::deliver(&url, std::slice::from_ref(submap)).await;
            let runs = status_at(&url, true).await.maps.into_iter().flat_map(|map| map.runs);
            assert_eq!(
                runs.filter(|run: &pb::RunStatus| run.robot == submap.robot)
                    .map(|run| run.submaps)
                    .sum::<u32>(),
                count
            );
        }
    };
    let out = text(folder.path().join("out"));
    let export = async || succeeds(&["export", "--coordinator", &url, "--wait", "--out", &out]).await;
    tokio::join!(drive(&SUBMAPS[0]), drive(&SUBMAPS[1]), async { (export().await, export().await) });
    export().await;
    let report: fleetmap::internal::output::Report =
        serde_json::from_slice(&fs::read(format!("{out}/report.json")).unwrap()).unwrap();
    assert_eq!(report.maps.iter().flat_map(|map| &map.runs).map(|run| run.submaps).sum::<usize>(), 8);
}
